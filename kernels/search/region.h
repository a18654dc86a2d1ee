// A region is some errors near a place where the correction is in doubt, numbered on their own as *columns*. All
// outside it keep their values. Its detectors are *rows*. Each unsatisfied one among them is a further column, which is
// set and very costly.
#pragma once

#include "shot.h"

namespace bpsf {
namespace {

constexpr int kUnsatisfiedCost = 1 << 20;  // Above any sum of errors' costs that a component can hold.

// A region takes `min` variables, and more for each uncertain error that it meets, up to `max`.
struct Sizes {
    int min, for_uncertain, max;
    BPSF_INLINE Sizes times(int factor) const { return {factor * min, factor * for_uncertain, factor * max}; }
};

// The variables that a region has taken.
struct Growth {
    u32* taken;
    u32 size;
    int uncertain_cost;  // What its uncertain errors cost.
    bool is_everything;  // Whether no more can be reached.
};

// Takes variables around some detectors, likeliest first.
// A variable's *level* is its lowest posterior in steps, plus a share of the level at which it was met, so the nearer
// come first.
BPSF_STAGE Growth grow(Shot& shot, Span detectors, Sizes sizes) {
    const SearchGraph& graph = shot.graph;
    const SearchParams& params = shot.params;
    u32* const taken = shot.arena.take<u32>(graph.num_variables + graph.num_detectors);
    const u64 before = shot.arena.used;
    u32 *const seen = shot.spare, *const checks = shot.arena.take<u32>(graph.num_checks);
    u8* const levels = shot.arena.take<u8>(graph.num_variables);
    if (!shot.keeps_going()) return {taken, 0, 0, true};
    u8 *const marks = shot.marks, *const joined = shot.joined;
    const i16* const costs = shot.costs;
    const Lists variables_of = graph.checks, checks_of = graph.checks_of;
    const Beliefs beliefs = shot.input.beliefs;
    const int per_level = 65536 / max(params.level_step, 2);
    const bool has_beliefs = shot.input.iterations, has_own_costs = shot.input.changed.size;
    u32 size = 0, next = 0, num_seen = 0, num_checks = 0, wanted = min(sizes.min, sizes.max);
    int level = 0, uncertain_cost = 0;

    const auto join = [&](u32 check) {
        if (joined[check]) return;
        once([&] { joined[checks[num_checks] = check] = 1; });
        ++num_checks;
    };
    // Meets the variables of the checks that have just joined. Many at once let the waits for their beliefs overlap.
    const auto meet = [&](u32 first_check) {
        const u32 first = num_seen;
        for (u32 k = first_check; k < num_checks; ++k) {
            const Span fresh =
                those_of(variables_of[checks[k]], seen + num_seen, [=](u32 v) { return !(marks[v] & kSeen); });
            each(fresh.size, [=](u32 i) { marks[fresh[i]] |= kSeen; });
            num_seen += fresh.size;
        }
        const int age = 1 + (level * params.ageing >> 4);
        const u32* const met = seen + first;
        u8* const own = levels + first;
        each(num_seen - first, [=](u32 i) {
            const u32 v = met[i];
            const int belief = has_beliefs ? beliefs.min_posterior(v) : 0;
            const bool is_first = marks[v] & (kSet | kHeld) || (has_own_costs && !costs[v]);
            own[i] = u8(min(max((belief * per_level >> 16) + age, 0), 255) & -int(!is_first));
        });
        size = append_if(
            taken, size, num_seen - first, [=](u32 i) { return own[i] <= level; }, [=](u32 i) { return met[i]; });
    };
    for (u32 d : detectors) join(graph.check_of[d]);
    meet(0);
    // A variable's checks join only when the queue runs short, so the last layer's never do.
    for (u32 spread = 0; next < wanted;) {
        if (next < size) {
            const u32 v = taken[next++];
            if (marks[v] & kUncertain)
                uncertain_cost += shot.capped_cost(v), wanted = min(wanted + sizes.for_uncertain, u32(sizes.max));
        } else if (spread < size) {
            // How many spread at once changes no result.
            const u32 first_check = num_checks;
            for (const u32 last = min(size, spread + 1 + size / 8); spread < last; ++spread) {
                for (u32 check : checks_of[taken[spread]]) join(check);
            }
            meet(first_check);
        } else if (size < num_seen) {
            size = append_where(taken, size, seen, levels, num_seen, u8(++level));
        } else {
            break;
        }
    }
    each(num_seen, [=](u32 i) { marks[seen[i]] &= ~kSeen; });
    set_each(joined, {checks, num_checks}, 0);
    shot.arena.rewind(before);
    return {taken, next, uncertain_cost, next < wanted};
}

struct Region {
    u32 size, num_errors, rows;
    u32 *errors, *detectors;  // After the errors come the unsatisfied detectors.
    u32 *start, *row, *class_hashes;
    int *costs, *min_posteriors;
    u8* best;  // For each column, whether it is set.

    BPSF_INLINE Span rows_of(u32 column) const { return {row + start[column], start[column + 1] - start[column]}; }
};

// An error that is alone on a detector, where there is nothing unsatisfied, cannot change. Returns how many others are
// left.
BPSF_INLINE u32 peel(Shot& shot, u32* errors, u32 count) {
    const Lists detectors_of = shot.graph.detectors;
    u32 *const degree = shot.scratch, *const lone = shot.spare;
    each(count, [&](u32 i) {
        bool is_alone = false;
        for (u32 d : detectors_of[errors[i]]) is_alone |= degree[d] + shot.unsatisfied[d] == 1;
        lone[i] = is_alone;
    });
    each(count, [&](u32 i) {
        if (!lone[i]) return;
        for (u32 d : detectors_of[errors[i]]) add_to(degree[d], ~0u);
    });
    return append_if(errors, 0, count, [&](u32 i) { return !lone[i]; }, [&](u32 i) { return errors[i]; });
}

// Until `commit`, `shot.scratch` has each of its detectors' rows. With `spares_required`, it holds only errors that
// flip no required detector.
BPSF_STAGE Region make_region(Shot& shot, Growth growth, bool spares_required) {
    const SearchGraph& graph = shot.graph;
    const SearchParams& params = shot.params;
    const Lists detectors_of = graph.detectors;
    Arena& arena = shot.arena;
    Region region{};
    u32 *const errors = region.errors = growth.taken, *const place = shot.scratch;
    u32* const detectors = region.detectors = arena.take<u32>(graph.num_detectors);
    if (shot.is_abandoned()) return {};
    u32 count = keep_if(errors, growth.size, [&](u32 v) {
        bool is_allowed = shot.costs[v] != kRuledOut;
        for (u32 i = 0; spares_required && i < detectors_of[v].size; ++i)
            is_allowed &= !shot.is(detectors_of[v][i], kRequired);
        return is_allowed;
    });
    u32 rows = collect(detectors, shot.counter(), count, [&](u32 i, auto push_if) {
        for (u32 d : detectors_of[errors[i]]) push_if(!add_to(place[d], 1), d);
    });
    count = peel(shot, errors, count);
    rows = keep_if(detectors, rows, [&](u32 d) { return place[d] != 0; });
    sort_items(detectors, rows, shot.spare, 0);
    each(rows, [&](u32 row) { place[detectors[row]] = row; });
    region.rows = rows;
    if (rows > u32(params.max_rows) || count + rows > kIndexMask) return region;

    region.num_errors = count;
    const u32 size = region.size = append_if(
        errors, count, rows, [&](u32 i) { return shot.unsatisfied[detectors[i]]; },
        [&](u32 i) { return detectors[i]; });
    region.start = arena.take<u32>(size), region.class_hashes = arena.take<u32>(size),
    region.best = arena.take<u8>(size);
    region.costs = arena.take<int>(size), region.min_posteriors = arena.take<int>(size);
    if (shot.is_abandoned()) return {};
    region.row = arena.take<u32>(
        lay_out(region.start, size, [&](u32 i) { return i < count ? detectors_of[errors[i]].size : 1; }));
    if (shot.is_abandoned()) return {};
    each(count, [&](u32 i) {
        const u32 error = errors[i];
        u32* row = region.row + region.start[i];
        for (u32 d : detectors_of[error]) *row++ = place[d];
        region.costs[i] = shot.costs[error], region.class_hashes[i] = graph.class_hashes[error];
        region.min_posteriors[i] = shot.min_posterior(error);
    });
    each(count, [&](u32 i) { region.best[i] = shot.has(errors[i], kSet); });
    each(size - count, [&](u32 j) {
        const u32 i = count + j;
        region.row[region.start[i]] = place[errors[i]];
        region.costs[i] = kUnsatisfiedCost, region.class_hashes[i] = 0, region.best[i] = 1;
    });
    return region;
}

BPSF_INLINE void commit(Shot& shot, const Region& region) {
    if (shot.is_abandoned()) return;
    const auto differs = [&](u32 i) { return bool(region.best[i]) != shot.has(region.errors[i], kSet); };
    const u32 count = append_if(shot.spare, 0, region.num_errors, differs, [&](u32 i) { return region.errors[i]; });
    shot.toggle({shot.spare, count});
    each(region.rows, [&](u32 row) { shot.scratch[region.detectors[row]] = 0; });
}

// Marks the seeds as uncertain and calls work(region, whether it is all that can be reached) for each that no earlier
// region has covered, unless its uncertain errors cost less than `uncertain_cost`. Keeps the seeds for which that
// returns false.
template <typename Work>
BPSF_INLINE u32 for_each_region(Shot& shot, u32* seeds, u32 count, Sizes sizes, int uncertain_cost, Work work) {
    const SearchGraph& graph = shot.graph;
    const u64 before = shot.arena.used;
    u32 kept = 0;
    for (u32 i = 0; i < count && !shot.is_abandoned(); ++i) {
        const u32 seed = seeds[i];
        if (shot.has(seed, kCovered)) continue;
        const Growth growth = grow(shot, graph.detectors[seed], sizes);
        // Those taken last are too near the edge to count.
        each(growth.is_everything ? growth.size : growth.size - growth.size / shot.params.rim_divisor, [&](u32 j) {
            if (shot.has(growth.taken[j], kUncertain)) shot.marks[growth.taken[j]] |= kCovered;
        });
        if (growth.uncertain_cost >= uncertain_cost) {
            const Region region = make_region(shot, growth, false);
            if (region.size && !work(region, growth.is_everything)) {
                once([&] { seeds[kept] = seed; });
                ++kept;
            }
            commit(shot, region);
        }
        shot.arena.rewind(before);
    }
    return kept;
}

}  // namespace
}  // namespace bpsf
