// The sieve explains a shot of separate faults without BP, in a time that follows its fired detectors.
//
// Parts that could stand in for each other join their detectors into a *cluster*. A wrong answer holds about half of a
// logical error, strung together by the true one. So the shot is refused once a cluster costs that much.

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
    template <u32 kLeft>
    BPSF_INLINE void extend(u32 own, u32 at, u32 length, int gain) {
        const Atlas& atlas = shot.atlas;
        u8* const lit = this->lit;
        const Span ranks = atlas.cards_at[at];
        const auto fits = [&](u32 i) {
            const Card card(atlas, ranks[i]);
            return (kLeft == 1 ? card.is_lit(lit) : 2 * card.count_lit(lit) >= card.size()) && !(length && ranks[i] == move[length - 1]);
        };
        each_that(ranks.size, fits, [&](u32 place) {
            const Card card(atlas, move[length] = ranks[place]);
            const u32 on = card.count_lit(lit);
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
                if (next != kNone) extend<kLeft - 1>(own, next, length + 1, now);
            }
            each(card.size(), [&](u32 i) { lit[card.detectors()[i]] ^= kLit | kMoved; });
        });
    }

    // Returns whether that leaves its cluster under the limit. Parts after a move's first hide a detector between
    // them, and count double.
    BPSF_INLINE bool put_out(u32 detector, int limit) {
        const u32 own = from_one([&] { return root(detector); });
        best_length = 0;
        extend<kLongestMove - 1>(own, detector, 0, 0);
        if (!best_length || best_gain < 0) extend<kLongestMove>(own, detector, 0, 0);
        return from_one([&] {
            for (u32 i = 0; i < best_length; ++i) {
                const Card card(shot.atlas, best[i]);
                burden[own] += sign_of(best[i]) * card.weight() * (i ? 2 : 1), flip(best[i]);
                for (u32 d : card.detectors()) lit[d] ^= kLit;
            }
            return best_length && burden[own] < limit;
        });
    }
};

// Appends parts that give these fired detectors. Returns the new size, or kNone.
BPSF_STAGE u32 sift(Shot& shot, Span fired, int limit, u32* parts, u32 size) {
    const Atlas& atlas = shot.atlas;
    const Lists from = atlas.cards_from;
    const u64 before = shot.arena.used;
    u32 *const cluster = shot.arena.take<u32>(atlas.num_detectors), *const found = shot.arena.take<u32>(atlas.num_parts);
    int* const burden = shot.arena.take<int>(atlas.num_detectors);
    if (shot.is_abandoned()) return kNone;
    u8* const lit = shot.defects;
    const u32* const probes = atlas.probes;
    each(fired.size, [&](u32 i) { lit[fired[i]] = kLit | kFired, cluster[fired[i]] = fired[i], burden[fired[i]] = 0; });

    u32 count = collect(found, shot.counter(), fired.size, [&](u32 i, auto push_if) {
        for (u64 j = from.start[fired[i]], stop = from.start[fired[i] + 1]; j < stop; ++j) {
            push_if(lit[probes[2 * j]] & lit[probes[2 * j + 1]] & kLit, u32(j));
        }
    });
    each(count, [&](u32 i) { found[i] = from.index[found[i]]; });
    count = keep_if(found, count, [&](u32 rank) { return Card(atlas, rank).is_lit(lit); });
    sort_items(found, count, shot.spare, 0);

    Sieve sieve{shot, lit, cluster, burden, parts + size};
    bool is_safe = sieve.offer({found, count}) < limit;
    const auto is_lit = [&](u32 i) { return lit[fired[i]] & kLit; };
    for (u32 i = 0; is_safe && (i = first_of(i, fired.size, is_lit)) < fired.size; ++i) is_safe = sieve.put_out(fired[i], limit);

    const Span ranks{sieve.taken, from_one([&] { return sieve.count; })};
    const u32 kept = append_if(found, 0, is_safe ? ranks.size : 0, [&](u32 i) { return shot.has(ranks[i], kSeen); }, [&](u32 i) { return ranks[i]; });
    each(ranks.size, [&](u32 i) { shot.marks[ranks[i]] = 0; });
    each(kept, [&](u32 i) { parts[size + i] = Card(atlas, found[i]).part(); });
    each(fired.size, [&](u32 i) { lit[fired[i]] = 1; });
    shot.arena.rewind(before);
    return is_safe ? size + kept : kNone;
}
