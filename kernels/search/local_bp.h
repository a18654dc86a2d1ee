// Local BP takes over where the predecoder leaves detectors unresolved. It runs on parts, and sweeps only the *active*
// detectors.
//
// An inactive detector sends all its parts one weak message: for them if it fired, and else against them. A part is
// *low* once its posterior falls below that message, and then all its detectors become active.
#pragma once

#include "reroute.h"

namespace bpsf {
namespace {

constexpr u8 kLow = kSeen;  // Local BP's use of `Shot::marks`.

struct LocalBp {
    Shot& shot;
    i16 *posteriors, *incoming;  // For each part, and for each edge of a detector.
    u32 *active, *low;           // `shot.scratch` has where an active detector's messages are.
    u32 num_active = 0, num_low = 0;

    BPSF_INLINE Span parts_at(u32 detector) const { return shot.graph.checks[shot.graph.check_of[detector]]; }

    // A part that makes one error with any of the predecoder's is cheaper from the start. BP would learn that too late.
    BPSF_INLINE void start(Span fired, Span own, Span others) {
        const SearchGraph& graph = shot.graph;
        const SearchParams& params = shot.params;
        i16* const posterior = posteriors;
        each(graph.num_parts, [posterior, inactive_posteriors = graph.inactive_posteriors](u32 part) {
            posterior[part] = inactive_posteriors[part];
        });
        for (u32 detector : fired) add_to_each(posterior, parts_at(detector), -2 * params.inactive_message);
        const u32 count = collect(low, shot.counter(), own.size + others.size, [&](u32 i, auto push_if) {
            for_each_discount(
                shot, i < own.size ? own[i] : others[i - own.size], shot.params.partner_eighths,
                [&](u32 part, u32 discount) { push_if(!raise_to(shot.part_scratch[part], discount), part); });
        });
        each(count, [&](u32 i) {
            const int beyond = max(shot.own_cost(low[i]) - params.max_prior, 0);
            posterior[low[i]] -= max(int(shot.part_scratch[low[i]]) - beyond, 0);
            shot.part_scratch[low[i]] = 0;
        });
    }

    BPSF_INLINE void activate(u32 detector) {
        if (shot.scratch[detector]) return;
        const u32 size = parts_at(detector).size, place = u32(shot.arena.used / 64);
        i16* const messages = shot.arena.take<i16>(size + kOverrun);
        if (shot.is_abandoned()) return;
        fill(messages, size,
             i16(shot.unsatisfied[detector] ? -shot.params.inactive_message : shot.params.inactive_message));
        once([&] { shot.scratch[active[num_active] = detector] = place; });
        ++num_active;
    }

    BPSF_INLINE void update(u32 detector, int scaling) {
        const Span parts = parts_at(detector);
        i16* const messages = reinterpret_cast<i16*>(shot.arena.memory + 64 * u64(shot.scratch[detector]));
        u8* const marks = shot.marks;
        const u32 first = num_low;
        const LocalCheck check{parts, messages, bool(shot.unsatisfied[detector]), shot.params.chain_limit, scaling};
        num_low += update_check(check, posteriors, incoming, shot.params.inactive_message, low + first,
                                [&](u32 part) { return !marks[part]; });
        for (u32 i = first; i < num_low; ++i) {
            once([&] { marks[low[i]] = kLow; });
            for (u32 d : shot.graph.detectors[low[i]]) activate(d);
        }
    }

    BPSF_INLINE bool is_set(u32 part) const { return posteriors[part] < 0 && shot.own_cost(part) != kRuledOut; }

    // What a part adds to its cluster's cost, unless BP is firm about it. Two parts share a hidden detector's.
    BPSF_INLINE int cluster_cost_of(u32 part) const {
        if (!is_set(part) || posteriors[part] <= -shot.params.firm_belief) return 0;
        int quarters = 4;
        for (u32 d : shot.graph.detectors[part]) quarters += !shot.unsatisfied[d];
        return shot.capped_own_cost(part) * quarters / 4;
    }

    // Returns whether BP explains all that this detector activates, by parts too light to be half of a logical error.
    BPSF_INLINE bool decode_around(u32 detector) {
        const SearchGraph& graph = shot.graph;
        const SearchParams& params = shot.params;
        const u32 first_active = num_active, first_low = num_low;
        activate(detector);
        for (u32 done = 0; done < u32(params.local_iterations); ++done) {
            for (u32 i = first_active; i < num_active; ++i) update(active[i], params.chain_scaling[done]);
            const Span detectors{active + first_active, num_active - first_active},
                parts{low + first_low, num_low - first_low};
            const u64 fired = xor_of(detectors.size, [&](u32 i) {
                return shot.unsatisfied[detectors[i]] ? graph.detector_hashes[detectors[i]] : 0;
            });
            if (fired != xor_of(parts.size, [&](u32 i) { return is_set(parts[i]) ? graph.hashes[parts[i]] : 0; }))
                continue;
            return sum_of(parts.size, [&](u32 i) { return cluster_cost_of(parts[i]); }) < params.max_cluster_cost;
        }
        return false;
    }
};

// Whether the parts give the fired detectors, apart from careless ones.
BPSF_INLINE bool explains(const Shot& shot, Span parts, Span fired) {
    const SearchGraph& graph = shot.graph;
    if (xor_of(parts.size, [&](u32 i) { return graph.hashes[parts[i]]; }) == shot.hash_of(fired)) return true;
    if (!graph.has_careless) return false;
    const auto toggle_parts = [&] {
        each(parts.size, [&](u32 i) {
            for (u32 d : graph.detectors[parts[i]]) xor_into(shot.unsatisfied[d], 1);
        });
    };
    const auto count_wrong = [&](Span detectors) {
        u32 count = 0;
        for (u32 d : detectors) count += shot.unsatisfied[d] && !shot.is(d, kCareless);
        return count;
    };
    toggle_parts();
    const i64 wrong = sum_of(fired.size, [&](u32 i) { return count_wrong({fired.items + i, 1}); }) +
                      sum_of(parts.size, [&](u32 i) { return count_wrong(graph.detectors[parts[i]]); });
    toggle_parts();
    return !wrong;
}

// Replaces the parts near the unresolved detectors by BP's. Returns the new size, or kNone if the shot needs a first
// pass.
BPSF_STAGE u32 run_local_bp(Shot& shot, Span fired, Span unresolved, u32* parts, u32 size, Span others) {
    const SearchGraph& graph = shot.graph;
    Arena& arena = shot.arena;
    const u64 before = arena.used;
    LocalBp pass{shot, arena.take<i16>(graph.num_parts), arena.take<i16>(graph.num_parts + kOverrun),
                 arena.take<u32>(graph.num_detectors), shot.spare};
    if (shot.is_abandoned()) return kNone;
    pass.start(fired, {parts, size}, others);
    bool is_safe = true;
    for (u32 i = 0; i < unresolved.size && is_safe; ++i)
        is_safe = shot.scratch[unresolved[i]] || pass.decode_around(unresolved[i]);

    if (is_safe) {
        size = keep_if(parts, size, [&](u32 part) {
            u32 is_active = 0;
            for (u32 d : graph.detectors[part]) is_active |= shot.scratch[d];
            return !is_active;
        });
        size = append_if(
            parts, size, pass.num_low, [&](u32 i) { return pass.is_set(pass.low[i]); },
            [&](u32 i) { return pass.low[i]; });
        is_safe = explains(shot, {parts, size}, fired);
    }
    set_each(shot.marks, {pass.low, pass.num_low}, 0);
    each(pass.num_active, [&](u32 i) { shot.scratch[pass.active[i]] = 0; });
    arena.rewind(before);
    return is_safe && !shot.is_abandoned() ? size : kNone;
}

}  // namespace
}  // namespace bpsf
