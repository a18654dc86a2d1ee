// The low-weight lookup: finds every way in which one or two errors give the syndrome.
#pragma once

#include "shot.h"

namespace bpsf {
namespace {

BPSF_INLINE bool may_be_low_weight(const Shot& shot) {
    return shot.num_fired && shot.num_fired <= 2u * shot.graph.max_error_degree;
}

// The error with this hash of its detectors, if it can happen.
BPSF_INLINE u32 look_up(const Shot& shot, u64 hash) {
    const SearchGraph& graph = shot.graph;
    // The filter has 8 bits for each slot, and stays in a nearer cache.
    const u32 last = graph.num_slots - 1, bit = u32(hash >> 32) & (8 * last + 7);
    if (!(graph.filter[bit / 32] >> bit % 32 & 1)) return kNone;
    for (u32 slot = u32(hash);; ++slot) {
        const u32 error = graph.slots[slot & last];
        if (error == kNone) return kNone;
        if (graph.hashes[error] == hash) return shot.costs[error] == kRuledOut ? kNone : error;
    }
}

// Takes the cheapest of them, if the correction is costlier or leaves some unsatisfied.
BPSF_STAGE void try_low_weight(Shot& shot, bool leaves_unsatisfied) {
    const SearchGraph& graph = shot.graph;
    const u64 hash = shot.hash_of({shot.fired, shot.num_fired});
    const i64 cost = leaves_unsatisfied ? 2 * kRuledOut : min(shot.cost(), i64(2 * kRuledOut));
    // One of two errors flips the first fired detector. With the model's costs, they come cheapest first.
    const Span firsts = graph.errors_at[shot.fired[0]];
    const bool is_hopeless = !shot.input.changed.size && firsts.size && shot.costs[firsts[0]] + graph.min_cost >= cost;
    const auto ranked = [](i64 sum, u32 error) { return sum << 32 | error; };
    const u32 single = look_up(shot, hash);
    const i64 to_beat = ranked(single == kNone ? cost : min(cost, i64(shot.costs[single])), 0);
    const i64 pair = min_of(is_hopeless ? 0 : firsts.size, to_beat, [&](u32 i) {
        const u32 first = firsts[i], second = look_up(shot, hash ^ graph.hashes[first]);
        if (second == kNone || shot.costs[first] == kRuledOut) return to_beat;
        return ranked(shot.costs[first] + shot.costs[second], first);
    });
    if (pair < to_beat) {
        const u32 errors[2] = {u32(pair), look_up(shot, hash ^ graph.hashes[u32(pair)])};
        shot.replace_correction({errors, 2});
    } else if (to_beat < ranked(cost, 0)) {
        shot.replace_correction({&single, 1});
    }
}

}  // namespace
}  // namespace bpsf
