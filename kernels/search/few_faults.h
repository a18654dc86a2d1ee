// Looks up every way in which one or two errors give the syndrome.

BPSF_INLINE bool may_be_few_faults(const Shot& shot) { return shot.num_fired && shot.num_fired <= 2u * shot.atlas.widest; }

// The error with this hash of its detectors, if it can happen.
BPSF_INLINE u32 look_up(const Shot& shot, u64 hash) {
    const Atlas& atlas = shot.atlas;
    // The filter has 8 bits for each slot, and stays in a nearer cache.
    const u32 last = atlas.num_slots - 1, bit = u32(hash >> 32) & (8 * last + 7);
    if (!(atlas.filter[bit / 32] >> bit % 32 & 1)) return kNone;
    for (u32 slot = u32(hash);; ++slot) {
        const u32 error = atlas.slots[slot & last];
        if (error == kNone) return kNone;
        if (atlas.hashes[error] == hash) return shot.costs[error] == kRuledOut ? kNone : error;
    }
}

// Takes the cheapest of them, if the answer is dearer or has defects.
BPSF_STAGE void try_few_faults(Shot& shot, bool has_defects) {
    const Atlas& atlas = shot.atlas;
    const u64 hash = xor_of(shot.num_fired, [&](u32 i) { return atlas.detector_hashes[shot.fired[i]]; });
    const i64 cost = has_defects ? 2 * kRuledOut : min(shot.cost(), i64(2 * kRuledOut));
    // One of two errors flips the first fired detector. With the model's costs, they come cheapest first.
    const Span firsts = atlas.errors_at[shot.fired[0]];
    const bool is_hopeless = !shot.task.changed.size && firsts.size && shot.costs[firsts[0]] + atlas.cheapest >= cost;
    const auto ranked = [](i64 sum, u32 error) { return sum << 32 | error; };
    const u32 single = look_up(shot, hash);
    const i64 to_beat = ranked(single == kNone ? cost : min(cost, i64(shot.costs[single])), 0);
    const i64 pair = least_of(is_hopeless ? 0 : firsts.size, to_beat, [&](u32 i) {
        const u32 first = firsts[i], second = look_up(shot, hash ^ atlas.hashes[first]);
        if (second == kNone || shot.costs[first] == kRuledOut) return to_beat;
        return ranked(shot.costs[first] + shot.costs[second], first);
    });
    if (pair < to_beat) {
        const u32 errors[2] = {u32(pair), look_up(shot, hash ^ atlas.hashes[u32(pair)])};
        shot.replace_answer({errors, 2});
    } else if (to_beat < ranked(cost, 0)) {
        shot.replace_answer({&single, 1});
    }
}
