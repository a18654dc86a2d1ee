// Reroutes strings. A part is *graphlike* if it has at most two detectors, and a *string* is a run of those in use.
//
// BP and OSD both miss a cheaper path that passes far from anything fired. So a walk leaves one end of a string with
// the string's cost as its budget, pays for each part that it takes, and earns each one in use that it gives up. If it
// reaches the other end with something left, the parts get cheaper. By Lin and Kernighan's gain criterion, every cycle
// that pays has a start from which the budget never runs out.
//
// A walk for another class goes by *rough* costs, those of any error that has the part, since the rest of the
// correction would change with it. A walk that keeps the class goes by each part's own error, less a *discount* for a
// partner.
#pragma once

#include "lsd.h"

namespace bpsf {
namespace {

// Whether a part has a detector that did not fire, and so lies in a longer string.
BPSF_INLINE bool is_inner(const Shot& shot, u32 part) {
    const Span ends = shot.graph.detectors[part];
    return !shot.did_fire(ends[0]) || !shot.did_fire(ends[ends.size - 1]);
}

// Where every detector along a cycle fired, BP compares its two halves well. So only inner graphlike parts look for
// another class.
BPSF_INLINE bool is_start(const Shot& shot, u32 part, bool keeps_class) {
    return shot.graph.detectors[part].size <= 2 && (keeps_class || is_inner(shot, part));
}

// Calls visit(part, discount) for each part that makes one error with `partner`, of whose cost some eighths are paid.
// Never all are, since a partner that two graphlike parts counted on can serve only one.
template <typename Visit>
BPSF_INLINE void for_each_discount(const Shot& shot, u32 partner, int eighths, Visit visit) {
    const SearchGraph& graph = shot.graph;
    const int paid = shot.capped_own_cost(partner) * eighths / 8;
    for (u32 j = graph.composites.start[partner]; j < graph.composites.start[partner + 1]; ++j) {
        const u32 error = graph.composites.index[j], part = graph.partners[j];
        const int discount = shot.own_cost(part) - max(shot.costs[error] - paid, 0);
        if (discount > 0 && graph.parts[error].size == 2 && shot.costs[error] != kRuledOut) visit(part, u32(discount));
    }
}

// Each step ends a path, which `previous` leads back along.
struct Step {
    u32 at, part, previous;
    int budget;
};

// A path that has just given up a string, and where it must arrive.
struct Source {
    u32 step, goal;
};

// All SERIAL. `shot.part_scratch` has each part's discount.
struct PathFinder {
    const Shot& shot;
    Step* steps;
    Source* sources;
    u32 *parts, count;  // Every part that is in use, or has been.
    bool keeps_class, is_rough;
    u32 num_steps = 0, num_sources = 0, flips = 0;  // The last is the class hash of all changes.
    u32 origin = 0;                                 // A detector of the part that the walk started from.

    BPSF_INLINE u32 boundary() const { return shot.graph.num_detectors; }
    BPSF_INLINE u32 across(u32 part, u32 at) const {
        const Span ends = shot.graph.detectors[part];
        return ends.size == 1 ? boundary() : ends[0] ^ ends[1] ^ at;
    }
    BPSF_INLINE int cost(u32 part) const {
        return is_rough ? shot.graph.part_costs[part] : shot.own_cost(part) - int(shot.part_scratch[part]);
    }
    BPSF_INLINE bool has_room() const { return num_steps < u32(shot.params.max_steps); }
    BPSF_INLINE u32 add(u32 at, u32 part, u32 previous, int budget) {
        steps[num_steps] = {at, part, previous, budget};
        return num_steps++;
    }
    BPSF_INLINE void mark_path(u32 step, u32 until, u8 set, u8 cleared) const {
        for (; step != until; step = steps[step].previous) {
            if (const u32 part = steps[step].part; part != kNone)
                shot.marks[part] = (shot.marks[part] | set) & ~cleared;
        }
    }
    BPSF_INLINE bool can_give_up(u32 part) const { return (shot.marks[part] & (kUsed | kSeen)) == kUsed && has_room(); }
    BPSF_INLINE u32 give_up(u32 step, u32 part, u32 to) {
        shot.marks[part] |= kSeen;
        return add(to, part, step, (step == kNone ? 0 : steps[step].budget) + min(cost(part), shot.params.max_prior));
    }

    // Gives up the rest of a string, from a detector on.
    BPSF_INLINE u32 follow(u32 step, u32& at) {
        const Lists graphlike_at = shot.graph.graphlike_at;
        for (u32 i = 0; at != boundary() && i < graphlike_at[at].size;) {
            const u32 place = graphlike_at.start[at] + i++;
            if (can_give_up(graphlike_at.index[place]))
                step = give_up(step, graphlike_at.index[place], at = shot.graph.graphlike_ends[place]), i = 0;
        }
        return step;
    }

    // Keeps a path for later, unless an earlier one got there with as much.
    BPSF_INLINE void keep(u32 step, u32 at, u32 goal) {
        for (u32 i = 0; i < num_sources; ++i) {
            const Step& other = steps[sources[i].step];
            if (other.at == at && sources[i].goal == goal && other.budget >= steps[step].budget) return;
        }
        if (has_room()) sources[num_sources++] = {add(at, kNone, step, steps[step].budget), goal};
    }

    // Spreads as far as the budget lasts, and returns a path that arrives, or kNone.
    BPSF_INLINE u32 flood(Source source) {
        const SearchGraph& graph = shot.graph;
        const SearchParams& params = shot.params;
        u32 *const best = shot.scratch, size = num_steps, arrival = kNone;
        const u32 first = size, most = params.max_steps, origin = steps[source.step].at;
        best[origin] = steps[source.step].budget;
        for (u32 i = source.step, next = first; i < size; i = next++) {
            const Step here = steps[i];
            if (here.at == boundary() || u32(here.budget) < best[here.at]) continue;
            for (u32 j = graph.graphlike_at.start[here.at], stop = graph.graphlike_at.start[here.at + 1]; j < stop;
                 ++j) {
                const u32 part = graph.graphlike_at.index[j], to = graph.graphlike_ends[j];
                const int left = here.budget - (is_rough ? int(graph.graphlike_costs[j]) : cost(part));
                if (left > int(best[to]) && size < most) {
                    steps[size++] = {to, part, i, left};
                    best[to] = left;
                }
            }
        }
        num_steps = size;
        best[origin] = 0;
        for (u32 i = first; i < size; ++i) {
            u32 at = steps[i].at;
            if (u32(steps[i].budget) != best[at]) continue;
            best[at] = 0;
            if (at == source.goal) arrival = i;
            if (at != boundary() && !shot.did_fire(at)) continue;
            const u32 end = follow(i, at);
            mark_path(end, i, 0, kSeen);
            if (end != i || at == boundary()) keep(end, at, source.goal);
        }
        return arrival;
    }

    // Whether a lightest logical error could hold both this detector and the origin, going by their numbers.
    BPSF_INLINE bool is_near(u32 detector) const {
        const SearchGraph& graph = shot.graph;
        const SearchParams& params = shot.params;
        const u64 apart = max(detector, origin) - min(detector, origin);
        return !params.trusted_cost || apart * graph.min_cost <= 2 * u64(params.trusted_cost) * graph.part_span;
    }

    // From the boundary a path goes on by a string that ends there, or by the shortest path to a fired detector.
    // Only those nearby count, or a long experiment's would use up the steps.
    BPSF_INLINE void leave_boundary(Source source) {
        const SearchGraph& graph = shot.graph;
        const auto go_on = [&](u32 step, u32 at) {
            const u32 end = at == source.goal ? step : follow(step, at);
            mark_path(end, step, 0, kSeen);
            keep(end, at, source.goal);
        };
        for (u32 part : Span{parts, count}) {
            if (graph.detectors[part].size != 1 || !is_near(graph.detectors[part][0]) || !can_give_up(part)) continue;
            go_on(give_up(source.step, part, kNone), graph.detectors[part][0]);
            shot.marks[part] &= ~kSeen;
        }
        for (u32 detector : Span{shot.fired, shot.num_fired}) {
            if (!is_near(detector) || graph.boundary_costs[detector] >= u32(steps[source.step].budget) ||
                !shot.is(detector, kObserved))
                continue;
            u32 step = source.step, at = detector;
            for (; at != boundary() && has_room(); at = across(graph.boundary_paths[at], at)) {
                step = add(kNone, graph.boundary_paths[at], step, steps[step].budget - cost(graph.boundary_paths[at]));
            }
            if (at == boundary() && steps[step].budget > 0) go_on(step, detector);
        }
    }

    // A path that gives up the part's string, and is cheaper; or kNone.
    BPSF_INLINE u32 find_cycle(u32 part) {
        u32 left = origin = shot.graph.detectors[part][0], right = across(part, left);
        num_steps = num_sources = 0;
        const u32 half = follow(give_up(kNone, part, left), left), string = follow(half, right);
        mark_path(string, kNone, kWalked, kSeen);
        keep(string, left, right);
        keep(string, right, left);
        u32 arrival = kNone;
        for (u32 i = 0; i < num_sources && arrival == kNone; ++i) {
            const Source source = sources[i];
            const Step here = steps[source.step];
            mark_path(source.step, kNone, kSeen, 0);
            if (here.at == source.goal) arrival = here.budget ? source.step : kNone;
            else if (here.at != boundary()) arrival = flood(source);
            else if (!keeps_class) leave_boundary(source);
            mark_path(source.step, kNone, 0, kSeen);
        }
        return arrival;
    }

    // Walks from each string that has a start, until none gains. Every change lowers the cost.
    BPSF_INLINE void reroute_all() {
        const u32 most = count + shot.params.max_steps;
        for (bool again = true; again;) {
            again = false;
            for (u32 i = 0; i < count && count <= most; ++i) {
                if ((shot.marks[parts[i]] & (kUsed | kWalked)) != kUsed || !is_start(shot, parts[i], keeps_class))
                    continue;
                const u32 path = find_cycle(parts[i]);
                u32 change = 0;
                for (u32 k = path; k != kNone; k = steps[k].previous) {
                    if (steps[k].part != kNone)
                        change ^= shot.graph.class_hashes[shot.graph.error_of_part[steps[k].part]];
                }
                if (path == kNone || (change && keeps_class)) continue;
                again = true;
                flips ^= change;
                for (u32 k = path; k != kNone; k = steps[k].previous) {
                    if (steps[k].part != kNone && (shot.marks[steps[k].part] ^= kUsed) & kUsed)
                        parts[count++] = steps[k].part;
                }
            }
            for (u32 part : Span{parts, count}) shot.marks[part] &= ~kWalked;
        }
    }
};

// A list of parts needs this much room to be rerouted.
BPSF_INLINE u32 room_to_reroute(const Shot& shot) { return shot.graph.num_parts + 2 * shot.params.max_steps; }

// Reroutes distinct parts in place, and returns whether that changes their prediction.
// `each_discount(visit)` goes through the discounts, and may do so from all members of the team.
template <typename Discounts>
BPSF_STAGE bool reroute(Shot& shot, u32* parts, u32& count, bool keeps_class, Discounts each_discount) {
    const SearchParams& params = shot.params;
    if (first_of(0, count, [&](u32 i) { return is_start(shot, parts[i], keeps_class); }) == count) return false;
    const u64 before = shot.arena.used;
    Step* const steps = shot.arena.take<Step>(params.max_steps);
    Source* const sources = shot.arena.take<Source>(params.max_steps);
    if (shot.is_abandoned()) return false;
    each(count, [&](u32 i) { shot.marks[parts[i]] |= kUsed; });
    each_discount([&](u32 part, u32 discount) { raise_to(shot.part_scratch[part], discount); });
    const u32 result = from_one([&] {
        PathFinder paths{shot, steps, sources, parts, count, keeps_class, !keeps_class && !shot.input.changed.size};
        paths.reroute_all();
        u32 kept = 0;
        for (u32 i = 0; i < paths.count; ++i) {
            const u32 part = parts[kept] = parts[i];
            kept += shot.has(part, kUsed);
            shot.marks[part] &= ~kUsed;
        }
        return 2 * kept + (paths.flips != 0);
    });
    each_discount([&](u32 part, u32) { clear(shot.part_scratch[part]); });
    shot.arena.rewind(before);
    count = result / 2;
    return result % 2;
}

BPSF_INLINE bool finds_rival(Shot& shot, u32* parts, u32& count) {
    return reroute(shot, parts, count, false, [](auto) {});
}

// Takes each cheaper component of the errors that hold these parts, which must give what the correction does.
BPSF_INLINE void take_cheaper_parts(Shot& shot, Span parts) {
    u32* const errors = shot.arena.take<u32>(parts.size);
    if (shot.is_abandoned()) return;
    const FoundErrors found = errors_from_parts(shot, parts, errors);
    if (found.is_whole) take_cheaper_errors(shot, {errors, found.size});
}

// Reroutes the other bases to suit these observed parts, and takes each component of the result that is truly cheaper.
BPSF_STAGE void try_parts(Shot& shot, u32* parts, u32 observed) {
    u32 others = append_held(shot, parts, observed, false) - observed;
    reroute(shot, parts + observed, others, true, [&](auto visit) {
        each(observed, [&](u32 i) { for_each_discount(shot, parts[i], shot.params.partner_eighths, visit); });
    });
    // In a window, observed parts lie next to others of their basis. So a part may be in both lists, and then cancels.
    u32* const odd = shot.arena.take<u32>(observed + others);
    if (shot.is_abandoned()) return;
    each(observed, [&](u32 i) { shot.marks[parts[i]] ^= kSeen; });
    each(others, [&](u32 i) { shot.marks[parts[observed + i]] ^= kSeen; });
    const Span kept = those_of({parts, observed + others}, odd, [&](u32 part) { return shot.has(part, kSeen); });
    each(kept.size, [&](u32 i) { shot.marks[kept[i]] &= ~kSeen; });
    take_cheaper_parts(shot, kept);
}

// If rough costs favour another prediction, it is offered as it is, and again after it has been drawn towards the fired
// detectors of the other bases.
BPSF_STAGE void try_reroute(Shot& shot, Span unsatisfied) {
    const SearchGraph& graph = shot.graph;
    const u64 before = shot.arena.used;
    u32* const parts = shot.arena.take<u32>(room_to_reroute(shot));
    if (shot.is_abandoned()) return;
    u32 observed = append_held(shot, parts, 0, true);
    if (finds_rival(shot, parts, observed)) {
        repair_all(shot, unsatisfied, false, true);
        if (!shot.is_abandoned()) try_parts(shot, parts, observed);
        if (shot.is_abandoned()) return;
        reroute(shot, parts, observed, true, [&](auto visit) {
            each(shot.num_fired, [&](u32 i) {
                if (shot.is(shot.fired[i], kObserved)) return;
                for (u32 partner : graph.graphlike_at[shot.fired[i]])
                    for_each_discount(shot, partner, shot.params.partner_eighths, visit);
            });
        });
        if (!shot.is_abandoned()) try_parts(shot, parts, observed);
    }
    shot.arena.rewind(before);
}

}  // namespace
}  // namespace bpsf
