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
// A variable's *level* is its lowest posterior in steps.
BPSF_STAGE Growth grow(Shot& shot, Span detectors, Sizes sizes) {
    const SearchGraph& graph = shot.graph;
    const SearchParams& params = shot.params;
    u32* const taken = shot.arena.take<u32>(graph.num_variables + graph.num_detectors);
    const u64 before = shot.arena.used;
    u32* const seen = shot.spare;
    u32* const checks = shot.arena.take<u32>(graph.num_checks);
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
        prefetch_lists(variables_of, {checks + first_check, num_checks - first_check});
        for (u32 k = first_check; k < num_checks; ++k) {
            const Span variables = variables_of[checks[k]];
            const auto is_new = [=](u32 i) {
                const u8 old = marks[variables[i]];
                marks[variables[i]] = old | kSeen;
                return !(old & kSeen);
            };
            num_seen = append_if(seen, num_seen, variables.size, is_new, [=](u32 i) { return variables[i]; });
        }
        const u32* const met = seen + first;
        u8* const own = levels + first;
        each(num_seen - first, [=](u32 i) {
            const u32 v = met[i];
            const int belief = has_beliefs ? beliefs.min_posterior(v) : 0;
            const bool is_first = marks[v] & (kSet | kHeld) || (has_own_costs && !costs[v]);
            own[i] = u8(min(max((belief * per_level >> 16) + 1, 0), 255) & -int(!is_first));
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
            const u32 last = min(size, spread + 1 + size / 8);
            prefetch_lists(checks_of, {taken + spread, last - spread});
            for (; spread < last; ++spread) {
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
    int* costs;
    u8* best;  // For each column, whether it is set.

    BPSF_INLINE Span rows_of(u32 column) const { return {row + start[column], start[column + 1] - start[column]}; }
};

// Lists the errors' detectors one after another, and returns how many. Loops over that have no branch to mispredict.
BPSF_INLINE u32 list_edges(Shot& shot, const u32* errors, u32 count, u32* start, u32*& edges, u32 spare_edges) {
    const Lists detectors_of = shot.graph.detectors;
    const u32 size = lay_out(start, count, [=](u32 i) { return detectors_of[errors[i]].size; });
    edges = shot.arena.take<u32>(size + spare_edges + kOverrun);
    if (!shot.is_abandoned()) gather_lists(detectors_of, errors, count, start, edges);
    return size;
}

// An error that is alone on a satisfied detector cannot change. Returns how many others are left.
BPSF_INLINE u32 peel(Shot& shot, u32* errors, u32 count) {
    const u64 before = shot.arena.used;
    u32* const degree = shot.scratch;
    u32* const start = shot.arena.take<u32>(count);
    u32* edges;
    if (shot.is_abandoned()) return 0;
    const u32 size = list_edges(shot, errors, count, start, edges, 0);
    u32* const lone_before = shot.arena.take<u32>(size);
    if (shot.is_abandoned()) return 0;
    const u8* const unsatisfied = shot.unsatisfied;
    each(size, [=](u32 e) { add_to(degree[edges[e]], 1); });
    lay_out(lone_before, size, [=](u32 e) { return degree[edges[e]] + unsatisfied[edges[e]] == 1; });
    each(size, [=](u32 e) { clear(degree[edges[e]]); });
    count = append_if(
        errors, 0, count, [=](u32 i) { return lone_before[start[i]] == lone_before[start[i + 1]]; },
        [=](u32 i) { return errors[i]; });
    shot.arena.rewind(before);
    return count;
}

// Until `release` or `commit`, `shot.scratch` has each of its detectors' rows. With `spares_required`, it holds only
// errors that flip no required detector.
BPSF_STAGE Region make_region(Shot& shot, Growth growth, bool spares_required) {
    const SearchGraph& graph = shot.graph;
    Arena& arena = shot.arena;
    Region region{};
    u32 *const errors = region.errors = growth.taken, *const place = shot.scratch, *edges;
    u32* const detectors = region.detectors = arena.take<u32>(graph.num_detectors);
    if (shot.is_abandoned()) return {};
    u32 count = keep_if(errors, growth.size, [costs = shot.costs](u32 v) { return costs[v] != kRuledOut; });
    if (spares_required) {
        count = keep_if(errors, count, [&](u32 error) {
            bool is_allowed = true;
            for (u32 d : graph.detectors[error]) is_allowed &= !shot.is(d, kRequired);
            return is_allowed;
        });
    }
    count = peel(shot, errors, count);
    u32* const start = region.start = arena.take<u32>(count + graph.num_detectors);
    if (shot.is_abandoned()) return {};
    const u32 num_edges = list_edges(shot, errors, count, start, edges, graph.num_detectors);
    if (shot.is_abandoned()) return {};
    const u32 rows = region.rows = collect(detectors, shot.counter(), num_edges, [=](u32 e, auto push_if) {
        push_if(!add_to(place[edges[e]], 1), edges[e]);
    });
    sort_items(detectors, rows, shot.spare, 0);
    each(rows, [=](u32 row) { place[detectors[row]] = row; });
    if (rows > u32(shot.params.max_rows) || count + rows > kIndexMask) return region;

    const u32 size =
        count + those_of({detectors, rows}, errors + count, [&](u32 d) { return shot.unsatisfied[d]; }).size;
    region.num_errors = count;
    region.size = size;
    region.row = edges;
    region.class_hashes = arena.take<u32>(size);
    region.best = arena.take<u8>(size);
    region.costs = arena.take<int>(size);
    if (shot.is_abandoned()) return {};
    each(num_edges, [=](u32 e) { edges[e] = place[edges[e]]; });
    each(count, [&](u32 i) {
        region.costs[i] = shot.costs[errors[i]];
        region.class_hashes[i] = graph.class_hashes[errors[i]];
    });
    each(count, [=, best = region.best, marks = shot.marks](u32 i) { best[i] = marks[errors[i]] & kSet; });
    each(size - count, [&](u32 j) {
        const u32 i = count + j;
        edges[num_edges + j] = place[errors[i]];
        start[i + 1] = num_edges + j + 1;
        region.costs[i] = kUnsatisfiedCost;
        region.class_hashes[i] = 0;
        region.best[i] = 1;
    });
    return region;
}

BPSF_INLINE void release(Shot& shot, const Region& region) {
    each(region.rows, [&](u32 row) { shot.scratch[region.detectors[row]] = 0; });
}

BPSF_INLINE void commit(Shot& shot, const Region& region) {
    if (shot.is_abandoned()) return;
    const auto differs = [&](u32 i) { return bool(region.best[i]) != shot.has(region.errors[i], kSet); };
    const u32 count = append_if(shot.spare, 0, region.num_errors, differs, [&](u32 i) { return region.errors[i]; });
    shot.toggle({shot.spare, count});
    release(shot, region);
}

// Calls work(region) round each seed that no earlier region has covered, unless its uncertain errors cost less than
// `uncertain_cost`. Stops as soon as that returns false, and returns whether it never did.
template <typename Work>
BPSF_INLINE bool for_each_region(Shot& shot, Span seeds, Sizes sizes, int uncertain_cost, Work work) {
    const u64 before = shot.arena.used;
    bool goes_on = true;
    for (u32 i = 0; i < seeds.size && goes_on && !shot.is_abandoned(); ++i) {
        if (shot.has(seeds[i], kCovered)) continue;
        const Growth growth = grow(shot, shot.graph.detectors[seeds[i]], sizes);
        each(growth.size, [&](u32 j) {
            if (shot.has(growth.taken[j], kUncertain)) shot.marks[growth.taken[j]] |= kCovered;
        });
        if (growth.uncertain_cost >= uncertain_cost) {
            const Region& region = stored_once<Place::kRegion>(make_region(shot, growth, false));
            goes_on = !region.size || work(region);
            commit(shot, region);
        }
        shot.arena.rewind(before);
    }
    return goes_on;
}

}  // namespace
}  // namespace bpsf
