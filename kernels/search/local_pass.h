// The local pass decodes the sieve's troubles by BP on parts, and sweeps only the detectors that they *wake*.
//
// A sleeping detector sends all its parts one weak message: for them if it fired, and else against them. A part is *low*
// once its posterior falls below that message, and then all its detectors wake.

struct LocalPass {
    Shot& shot;
    i16 *posteriors, *incoming;  // For each part, and for each edge of a detector.
    u32 *awake, *low;            // `shot.scratch` has where a woken detector's messages are. A low part is kSeen.
    u32 num_awake = 0, num_low = 0;

    BPSF_INLINE Span parts_at(u32 detector) const { return shot.atlas.checks[shot.atlas.check_of[detector]]; }

    // A part that makes one error with any of the sieve's is cheaper from the start. BP would learn that too late.
    BPSF_INLINE void start(Span fired, Span own, Span others) {
        const Atlas& atlas = shot.atlas;
        i16* const posterior = posteriors;
        each(atlas.num_parts, [posterior, resting = atlas.resting](u32 part) { posterior[part] = resting[part]; });
        for (u32 detector : fired) add_to_each(posterior, parts_at(detector), -2 * atlas.sleeping_message);
        const u32 count = collect(low, shot.counter(), own.size + others.size, [&](u32 i, auto push_if) {
            for_each_discount(shot, i < own.size ? own[i] : others[i - own.size], 7, [&](u32 part, u32 discount) {
                push_if(!raise_to(shot.part_scratch[part], discount), part);
            });
        });
        each(count, [&](u32 i) {
            const int beyond = max(full_cost(shot, low[i]) - atlas.largest_prior, 0);
            posterior[low[i]] -= max(int(shot.part_scratch[low[i]]) - beyond, 0), shot.part_scratch[low[i]] = 0;
        });
    }

    BPSF_INLINE void wake(u32 detector) {
        if (shot.scratch[detector]) return;
        const u32 size = parts_at(detector).size, place = u32(shot.arena.used / 64);
        i16* const messages = shot.arena.take<i16>(size + kOverrun);
        if (shot.is_abandoned()) return;
        fill(messages, size, i16(shot.defects[detector] ? -shot.atlas.sleeping_message : shot.atlas.sleeping_message));
        once([&] { shot.scratch[awake[num_awake] = detector] = place; });
        ++num_awake;
    }

    BPSF_INLINE void update(u32 detector, int scaling) {
        const Span parts = parts_at(detector);
        i16 *const messages = reinterpret_cast<i16*>(shot.arena.memory + 64 * u64(shot.scratch[detector]));
        u8* const marks = shot.marks;
        const u32 first = num_low;
        const LocalCheck check{parts, messages, bool(shot.defects[detector]), shot.atlas.chain_limit, scaling};
        num_low += check.update(posteriors, incoming, shot.atlas.sleeping_message, low + first, [&](u32 part) { return !marks[part]; });
        for (u32 i = first; i < num_low; ++i) {
            once([&] { marks[low[i]] = kSeen; });
            for (u32 d : shot.atlas.detectors[low[i]]) wake(d);
        }
    }

    BPSF_INLINE bool is_set(u32 part) const { return posteriors[part] < 0 && full_cost(shot, part) != kRuledOut; }

    // What a part adds to its trouble's burden, unless BP is firm about it. Two parts share a hidden detector's.
    BPSF_INLINE int burden_of(u32 part) const {
        if (!is_set(part) || posteriors[part] <= -shot.atlas.firm_belief) return 0;
        int quarters = 4;
        for (u32 d : shot.atlas.detectors[part]) quarters += !shot.defects[d];
        return min(full_cost(shot, part), shot.atlas.largest_prior) * quarters / 4;
    }

    // Returns whether BP explains all that this detector wakes, by parts too light to be half of a logical error.
    BPSF_INLINE bool decode_around(u32 detector) {
        const Atlas& atlas = shot.atlas;
        const u32 first_awake = num_awake, first_low = num_low;
        wake(detector);
        for (u32 done = 0; done < u32(atlas.local_iterations); ++done) {
            for (u32 i = first_awake; i < num_awake; ++i) update(awake[i], atlas.chain_scaling[done]);
            const Span detectors{awake + first_awake, num_awake - first_awake}, parts{low + first_low, num_low - first_low};
            const u64 fired = xor_of(detectors.size, [&](u32 i) { return shot.defects[detectors[i]] ? atlas.detector_hashes[detectors[i]] : 0; });
            if (fired != xor_of(parts.size, [&](u32 i) { return is_set(parts[i]) ? atlas.hashes[parts[i]] : 0; })) continue;
            return sum_of(parts.size, [&](u32 i) { return burden_of(parts[i]); }) < atlas.sieved_cost;
        }
        return false;
    }
};

// Replaces the parts near the troubled detectors by BP's. Returns the new size, or kNone if the shot needs a first pass.
BPSF_STAGE u32 pass_locally(Shot& shot, Span fired, Span troubled, u32* parts, u32 size, Span others) {
    const Atlas& atlas = shot.atlas;
    Arena& arena = shot.arena;
    const u64 before = arena.used;
    LocalPass pass{shot, arena.take<i16>(atlas.num_parts), arena.take<i16>(atlas.num_parts + kOverrun), arena.take<u32>(atlas.num_detectors), shot.spare};
    if (shot.is_abandoned()) return kNone;
    pass.start(fired, {parts, size}, others);
    bool is_safe = true;
    for (u32 i = 0; i < troubled.size && is_safe; ++i) is_safe = shot.scratch[troubled[i]] || pass.decode_around(troubled[i]);

    size = keep_if(parts, size, [&](u32 part) {
        u32 is_awake = 0;
        for (u32 d : atlas.detectors[part]) is_awake |= shot.scratch[d];
        return !is_awake;
    });
    const Span low{pass.low, pass.num_low};
    size = append_if(parts, size, low.size, [&](u32 i) { return pass.is_set(low[i]); }, [&](u32 i) { return low[i]; });
    const u64 given = xor_of(size, [&](u32 i) { return atlas.hashes[parts[i]]; });
    is_safe &= given == xor_of(fired.size, [&](u32 i) { return atlas.detector_hashes[fired[i]]; });
    set_each(shot.marks, low, 0);
    each(pass.num_awake, [&](u32 i) { shot.scratch[pass.awake[i]] = 0; });
    arena.rewind(before);
    return is_safe && !shot.is_abandoned() ? size : kNone;
}
