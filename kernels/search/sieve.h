// The sieve explains a shot of separate faults without BP, in a time that follows its fired detectors.
//
// Parts that could stand in for each other join their detectors into a *cluster*. A wrong answer holds about half of a
// logical error, strung together by the true one. So the shot is refused once a cluster costs that much.

constexpr u8 kLit = 1, kFired = 2, kMoved = 4;  // The sieve's use of `Shot::defects`.
constexpr u32 kLongestMove = 3;

// All SERIAL.
struct Sieve {
    const Shot& shot;
    u32* cluster;  // For each fired detector, another of its cluster, or itself.
    int* burden;   // For each of the latter.
    int limit;
    u32 *parts, count = 0;
    u32 move[kLongestMove] = {}, best[kLongestMove] = {}, best_length = 0;
    int best_gain = 0;

    BPSF_INLINE u32 root(u32 d) const {
        while (cluster[d] != d) d = cluster[d] = cluster[cluster[d]];
        return d;
    }
    BPSF_INLINE void join(u32 detector, u32 to_root) const {
        const u32 other = root(detector);
        if (other != to_root) burden[to_root] += burden[other], cluster[other] = to_root;
    }
    BPSF_INLINE int change_of(u32 part) const {
        return shot.has(part, kSeen) ? -shot.atlas.part_costs[part] : shot.atlas.part_costs[part];
    }
    // What flipping it adds to a burden. A logical error's cost is in errors, so this is too.
    BPSF_INLINE int weight_of(u32 part) const {
        const int cost = min(int(shot.costs[shot.atlas.alone[part]]), shot.atlas.largest_prior);
        return shot.has(part, kSeen) ? -cost : cost;
    }
    BPSF_INLINE void flip(u32 part) {
        u8* const lit = shot.defects;
        for (u32 d : shot.atlas.detectors[part]) lit[d] ^= kLit;
        if (!shot.has(part, kWalked)) parts[count++] = part;
        shot.marks[part] = (shot.marks[part] ^ kSeen) | kWalked;
    }

    // Takes a part whose detectors all fired, if they are all still lit.
    BPSF_INLINE bool offer(u32 part) {
        const Span detectors = shot.atlas.detectors[part];
        const u32 own = root(detectors[0]);
        u8 all = shot.defects[detectors[0]];
        for (u32 i = 1; i < detectors.size; ++i) all &= shot.defects[detectors[i]], join(detectors[i], own);
        if (all & kLit) burden[own] += weight_of(part), flip(part);
        return burden[own] < limit;
    }

    // Tries each way to go on with a move: a few parts that together put out lit detectors, and light none.
    template <u32 kLeft>
    BPSF_INLINE void extend(u32 own, u32 at, u32 length, int gain) {
        const Atlas& atlas = shot.atlas;
        const Lists detectors_of = atlas.detectors;
        u8* const lit = shot.defects;
        for (u32 part : atlas.parts_at[at]) {
            const Span detectors = detectors_of[part];
            u32 on = 0;
            for (u32 d : detectors) on += lit[d] & kLit;
            if ((kLeft == 1 ? on : 2 * on) < detectors.size || (length && part == move[length - 1])) continue;
            if (atlas.part_costs[part] == kRuledOut) continue;
            for (u32 d : detectors) {
                if (on == detectors.size && lit[d] & kFired) join(d, own);
                lit[d] ^= kLit | kMoved;
            }
            move[length] = part;
            const int now = gain + atlas.detector_worth * int(2 * on - detectors.size) - change_of(part);
            u32 next = kNone;
            for (u32 i = 0; i <= length; ++i) {
                for (u32 d : detectors_of[move[i]]) next = (lit[d] & (kLit | kMoved)) == (kLit | kMoved) ? d : next;
            }
            if (next == kNone && (!best_length || now > best_gain)) {
                best_gain = now, best_length = length + 1;
                for (u32 i = 0; i <= length; ++i) best[i] = move[i];
            }
            if constexpr (kLeft > 1) {
                if (next != kNone) extend<kLeft - 1>(own, next, length + 1, now);
            }
            for (u32 d : detectors) lit[d] ^= kLit | kMoved;
        }
    }

    // Parts after a move's first hide a detector between them, and count double.
    BPSF_INLINE bool put_out(u32 detector) {
        const u32 own = root(detector);
        best_length = 0;
        extend<kLongestMove - 1>(own, detector, 0, 0);
        if (!best_length || best_gain < 0) extend<kLongestMove>(own, detector, 0, 0);
        for (u32 i = 0; i < best_length; ++i) burden[own] += weight_of(best[i]) * (i ? 2 : 1), flip(best[i]);
        return best_length && burden[own] < limit;
    }
};

// Appends parts that give these fired detectors. Returns the new size, or kNone.
BPSF_STAGE u32 sift(Shot& shot, Span fired, int limit, u32* parts, u32 size) {
    const Atlas& atlas = shot.atlas;
    const Lists from = atlas.parts_from, detectors_of = atlas.detectors;
    const u64 before = shot.arena.used;
    u32 *const cluster = shot.arena.take<u32>(atlas.num_detectors), *const found = shot.arena.take<u32>(atlas.num_parts);
    u32* const order = shot.arena.take<u32>(atlas.num_parts);
    int* const burden = shot.arena.take<int>(atlas.num_detectors);
    if (shot.is_abandoned()) return kNone;
    u8* const lit = shot.defects;
    const u32* const probes = atlas.probes;
    each(fired.size, [&](u32 i) { lit[fired[i]] = kLit | kFired, cluster[fired[i]] = fired[i], burden[fired[i]] = 0; });

    u32 count = 0;
    for (u32 detector : fired) {
        const u32 first = from.start[detector];
        const auto is_likely = [&](u32 j) { return lit[probes[2 * (first + j)]] & lit[probes[2 * (first + j) + 1]]; };
        count = append_if(found, count, from.start[detector + 1] - first, is_likely, [&](u32 j) { return first + j; });
    }
    each(count, [&](u32 i) { found[i] = from.index[found[i]]; });
    count = keep_if(found, count, [&](u32 part) {
        const Span detectors = detectors_of[part];
        u8 all = atlas.part_costs[part] != kRuledOut;
        for (u32 i = 2; i + 1 < detectors.size; ++i) all &= lit[detectors[i]];
        return all;
    });
    count = min(count, kIndexMask);
    each(count, [&](u32 i) {
        const int loss = atlas.part_costs[found[i]] - atlas.detector_worth * int(detectors_of[found[i]].size);
        order[i] = keyed(kLargestKey / 2 + in_eighths(atlas, loss), i);
    });
    sort_items(order, count, shot.spare, kIndexBits);

    size = from_one([&] {
        Sieve sieve{shot, cluster, burden, limit, parts + size};
        bool is_safe = true;
        for (u32 i = 0; i < count && is_safe; ++i) is_safe = sieve.offer(found[order[i] & kIndexMask]);
        for (u32 i = 0; i < fired.size && is_safe; ++i) is_safe = !(lit[fired[i]] & kLit) || sieve.put_out(fired[i]);
        u32 kept = size;
        for (u32 i = 0; i < sieve.count; ++i) {
            const u32 part = parts[kept] = sieve.parts[i];
            kept += shot.has(part, kSeen), shot.marks[part] = 0;
        }
        return is_safe ? kept : kNone;
    });
    each(fired.size, [&](u32 i) { lit[fired[i]] = 1; });
    shot.arena.rewind(before);
    return size;
}
