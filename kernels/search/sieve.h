// The sieve explains a shot of separate faults without BP, in a time that follows its fired detectors.
//
// Parts that could stand in for each other join their detectors into a *cluster*. A wrong answer holds about half of a
// logical error, strung together by the true one. So a cluster that costs that much is *troubled*, and so is
// a detector that stays lit.

constexpr u8 kLit = 1, kFired = 2, kMoved = 4;  // The sieve's use of `Shot::defects`.
constexpr u32 kLongestMove = 3;

// The sieve knows a part by its rank among the `cards`. All cards are of one width, so no loop over one is mispredicted.
struct Card {
    const u32* words;
    u32 width;

    BPSF_INLINE Card(const Atlas& atlas, u32 rank) : words(atlas.cards + u64(rank) * (atlas.card_width + 2)), width(atlas.card_width) {}
    BPSF_INLINE u32 part() const { return words[0] >> 4; }
    BPSF_INLINE u32 size() const { return words[0] & 15; }
    BPSF_INLINE int cost() const { return int(words[1] & 0xffff); }
    BPSF_INLINE int weight() const { return int(words[1] >> 16); }  // What it adds to a cluster's burden.
    BPSF_INLINE Span detectors() const { return {words + 2, size()}; }
    BPSF_INLINE Span padded() const { return {words + 2, width}; }  // The last one repeats.
    BPSF_INLINE bool is_lit(const u8* lit) const {
        u8 all = kLit;
        for (u32 d : padded()) all &= lit[d];
        return all;
    }
    BPSF_INLINE u32 count_lit(const u8* lit) const {
        u32 count = 0;
        for (u32 d : padded()) count += lit[d] & kLit;
        return count - (width - size()) * (lit[words[width + 1]] & kLit);
    }
};

// A set of detectors can hold a card only if its signature, the OR of these, holds the card's.
BPSF_INLINE u64 signature_of(u32 detector) { return u64(1) << detector % 64; }

struct Sieve {
    const Shot& shot;
    u8* lit;
    u32* cluster;  // For each fired detector, another of its cluster, or itself.
    int* burden;   // For each of the latter.
    u32 *taken, count = 0;  // Only the member that runs SERIAL code knows the count.
    u32 move[kLongestMove] = {}, best[kLongestMove] = {}, best_length = 0;
    int best_gain = 0;

    // These three are SERIAL.
    BPSF_INLINE u32 root(u32 d) const {
        while (cluster[d] != d) d = cluster[d] = cluster[cluster[d]];
        return d;
    }
    BPSF_INLINE void join(u32 detector, u32 to_root) const {
        const u32 other = root(detector);
        if (other != to_root) burden[to_root] += burden[other], cluster[other] = to_root;
    }
    BPSF_INLINE void flip(u32 rank) {
        taken[count] = rank, count += !shot.has(rank, kWalked);
        shot.marks[rank] = (shot.marks[rank] ^ kSeen) | kWalked;
    }
    BPSF_INLINE int sign_of(u32 rank) const { return shot.has(rank, kSeen) ? -1 : 1; }

    // The detectors of these cards all fired. It takes each that is still lit, and the others join clusters.
    // Returns the heaviest burden.
    BPSF_INLINE int offer(Span ranks) {
        int heaviest = 0;
        u8* const lit = this->lit;
        u32* const cluster = this->cluster;
        const auto is_lit = [&](u32 i) { return Card(shot.atlas, ranks[i]).is_lit(lit); };
        for (u32 i = 0; (i = first_of(i, ranks.size, is_lit)) < ranks.size; ++i) {
            once([&] {
                const Card card(shot.atlas, ranks[i]);
                const u32 own = card.padded()[0];
                for (u32 d : card.padded()) lit[d] = kFired, cluster[d] = own;
                heaviest = max(heaviest, burden[own] = card.weight()), flip(ranks[i]);
            });
        }
        const auto links_clusters = [&](u32 i) {
            if (shot.has(ranks[i], kSeen)) return false;
            const Span detectors = Card(shot.atlas, ranks[i]).padded();
            u32 differ = 0;
            for (u32 d : detectors) differ |= cluster[d] ^ cluster[detectors[0]];
            return differ != 0;
        };
        each_that(ranks.size, links_clusters, [&](u32 i) {
            once([&] {
                const Span detectors = Card(shot.atlas, ranks[i]).padded();
                const u32 own = root(detectors[0]);
                for (u32 d : detectors) join(d, own);
                heaviest = max(heaviest, burden[own]);
            });
        });
        return from_one([&] { return heaviest; });
    }

    // Tries each way to go on with a move: a few parts that together put out lit detectors, and light none.
    // The longest moves are strings of links. `near` holds the signature of every lit detector that they can reach.
    template <u32 kLeft, bool kIsString>
    BPSF_INLINE void extend(u32 own, u32 at, u32 length, int gain, u64 near) {
        const Atlas& atlas = shot.atlas;
        u8* const lit = this->lit;
        const Span ranks = atlas.cards_at[at];
        const u64* const signatures = atlas.signatures + atlas.cards_at.start[at];
        const auto try_card = [&](u32 place) {
            const Card card(atlas, move[length] = ranks[place]);
            if ((kIsString && card.size() > 2) || (kLeft == 1 && !card.is_lit(lit))) return;
            const u32 on = kLeft == 1 ? card.size() : card.count_lit(lit);
            if (2 * on < card.size() || (length && move[length] == move[length - 1])) return;
            once([&] {
                for (u32 d : card.detectors()) {
                    if (on == card.size() && lit[d] & kFired) join(d, own);
                    lit[d] ^= kLit | kMoved;
                }
            });
            const int now = gain + atlas.detector_worth * int(2 * on - card.size()) - sign_of(move[length]) * card.cost();
            u32 next = kNone;
            for (u32 i = 0; i <= length; ++i) {
                for (u32 d : Card(atlas, move[i]).padded()) next = (lit[d] & (kLit | kMoved)) == (kLit | kMoved) ? d : next;
            }
            if (next == kNone && (!best_length || now > best_gain)) {
                best_gain = now, best_length = length + 1;
                for (u32 i = 0; i <= length; ++i) best[i] = move[i];
            }
            if constexpr (kLeft > 1) {
                u64 nearer = near;
                for (u32 d : card.padded()) nearer |= signature_of(d);
                if (next != kNone) extend<kLeft - 1, kIsString>(own, next, length + 1, now, nearer);
            }
            each(card.size(), [&](u32 i) { lit[card.detectors()[i]] ^= kLit | kMoved; });
        };
        const auto may_fit = [&](u32 i) { return count_bits(signatures[i]) <= 2 * (kIsString ? 1 : count_bits(signatures[i] & near)); };
        if constexpr (kLeft == 1) each_within(signatures, ranks.size, near, try_card);
        else each_that(ranks.size, may_fit, try_card);
    }

    // Takes the best move from one of the detectors that the offer left lit, unless its cluster is troubled.
    // Parts after a move's first hide a detector between them, which counts as half a part.
    // Returns whether that leaves no trouble.
    BPSF_INLINE bool put_out(Span left, u32 place, int limit) {
        const u32 detector = left[place], reach = kLongestMove * shot.atlas.card_span;
        const u32 own = from_one([&] { return burden[root(detector)] < limit ? root(detector) : kNone; });
        if (own == kNone) return false;
        u64 near = 0;
        for (u32 i = place; i < left.size && left[i] - detector <= reach; ++i) near |= signature_of(left[i]);
        for (u32 i = place; i-- && detector - left[i] <= reach;) near |= signature_of(left[i]);
        best_length = 0;
        extend<kLongestMove - 1, false>(own, detector, 0, 0, near);
        if (!best_length || best_gain < 0) extend<kLongestMove, true>(own, detector, 0, 0, near);
        return from_one([&] {
            for (u32 i = 0; i < best_length; ++i) {
                const Card card(shot.atlas, best[i]);
                burden[own] += sign_of(best[i]) * (card.weight() * (i ? 3 : 2) / 2), flip(best[i]);
                for (u32 d : card.detectors()) lit[d] ^= kLit;
            }
            return best_length && burden[own] < limit;
        });
    }

    // Returns kNone if they are so many that a first pass is quicker, or that the local pass would hardly clear them all.
    BPSF_INLINE u32 list_troubled(Span fired, int limit, u32* troubled) const {
        return from_one([&] {
            u32 size = 0;
            int room = shot.atlas.most_heavy;
            for (u32 d : fired) {
                const bool is_heavy = burden[root(d)] >= limit;
                troubled[size] = d, size += is_heavy | (lit[d] & kLit);
                if ((room -= is_heavy) < 0 || is_too_dense(shot.atlas, 2 * size)) return kNone;
            }
            return size;
        });
    }
};

// Lists in order the cards whose detectors are all among these, which are the ones marked kFired.
BPSF_INLINE u32 list_fired_cards(Shot& shot, Span fired, u32* ranks) {
    const Atlas& atlas = shot.atlas;
    const u8* const lit = shot.defects;
    if (const Span known = shot.task.fired_cards; known.items) {
        const auto is_own = [&](u32 i) { return fired.size == shot.num_fired || lit[Card(atlas, known[i]).padded()[0]] & kFired; };
        return append_if(ranks, 0, known.size, is_own, [&](u32 i) { return known[i]; });
    }
    const Lists from = atlas.cards_from;
    const u32* const probes = atlas.probes;
    u32 count = collect(ranks, shot.counter(), fired.size, [&](u32 i, auto push_if) {
        for (u64 j = from.start[fired[i]], stop = from.start[fired[i] + 1]; j < stop; ++j) {
            push_if(lit[probes[2 * j]] & lit[probes[2 * j + 1]] & kLit, u32(j));
        }
    });
    each(count, [&](u32 i) { ranks[i] = from.index[ranks[i]]; });
    count = keep_if(ranks, count, [&](u32 rank) { return Card(atlas, rank).is_lit(lit); });
    sort_items(ranks, count, shot.spare, 0);
    return count;
}

struct Sifted {
    u32 parts, troubled;  // How many of each. The latter is kNone if the shot needs a first pass.
};

// Lists parts that give these fired detectors, apart from some of those that it lists as troubled.
BPSF_STAGE Sifted sift(Shot& shot, Span fired, int limit, u32* parts, u32* troubled) {
    const Atlas& atlas = shot.atlas;
    const u64 before = shot.arena.used;
    u32 *const cluster = shot.arena.take<u32>(atlas.num_detectors), *const found = shot.arena.take<u32>(max(atlas.num_parts, atlas.num_detectors));
    int* const burden = shot.arena.take<int>(atlas.num_detectors);
    if (shot.is_abandoned()) return {0, kNone};
    u8* const lit = shot.defects;
    each(fired.size, [=](u32 i) {
        const u32 d = fired[i];
        lit[d] = kLit | kFired, cluster[d] = d, burden[d] = 0;
    });

    const u32 count = list_fired_cards(shot, fired, found);
    Sieve sieve{shot, lit, cluster, burden, parts};
    // The first trouble is reason enough to ask whether the rest is worth the work.
    bool is_safe = sieve.offer({found, count}) < limit;
    u32 num_troubled = is_safe ? 0 : sieve.list_troubled(fired, limit, troubled);
    const Span left = num_troubled == kNone ? Span{} : those_of(fired, found, [=](u32 d) { return lit[d] & kLit; });
    const auto is_lit = [&](u32 i) { return lit[left[i]] & kLit; };
    for (u32 i = 0; num_troubled != kNone && (i = first_of(i, left.size, is_lit)) < left.size; ++i) {
        if (!sieve.put_out(left, i, limit) && is_safe) is_safe = false, num_troubled = sieve.list_troubled(fired, limit, troubled);
    }
    if (num_troubled && num_troubled != kNone) num_troubled = sieve.list_troubled(fired, limit, troubled);

    const Span ranks{sieve.taken, from_one([&] { return sieve.count; })};
    const Span kept = those_of(ranks, found, [marks = shot.marks](u32 rank) { return marks[rank] & kSeen; });
    set_each(shot.marks, ranks, 0), set_each(lit, fired, 1);
    each(kept.size, [&](u32 i) { parts[i] = Card(atlas, kept[i]).part(); });
    shot.arena.rewind(before);
    return {kept.size, num_troubled};
}
