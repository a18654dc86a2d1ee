// Decodes a region again: an ensemble of Relay-BP chains orders OSDs, until their solutions agree on the prediction.
#pragma once

#include "osd.h"
#include "uncertainty.h"

namespace bpsf {
namespace {

BPSF_STAGE RegionGraph build_region_graph(Shot& shot, const Region& region) {
    const SearchGraph& graph = shot.graph;
    const SearchParams& params = shot.params;
    const Lists parts_of = graph.parts, detectors_of = graph.detectors;
    Arena& arena = shot.arena;
    const u32 errors = region.num_errors;
    u32 *const shared = arena.take<u32>(graph.num_parts), *const place = shot.part_scratch,
               *const row_of = shot.scratch;
    if (shot.is_abandoned()) return {};
    const u32 shared_parts = collect(shared, shot.counter(), errors, [&](u32 i, auto push_if) {
        for (u32 part : parts_of[region.errors[i]]) push_if(add_to(place[part], 1) == 1, part);
    });
    sort_items(shared, shared_parts, shot.spare, 0);
    each(shared_parts, [&](u32 i) { place[shared[i]] = 2 + i; });

    RegionGraph local{
        errors + shared_parts, shared_parts, shared_parts + region.rows, nullptr, nullptr, nullptr, nullptr, nullptr};
    local.start = arena.take<u32>(local.checks), local.fired = arena.take<u32>(local.checks);
    local.priors = arena.take<i16>(local.variables), local.starts = arena.take<i16>(local.variables);
    u32* const next = arena.take<u32>(local.checks);
    if (shot.is_abandoned()) return {};
    const auto each_edge = [&](auto visit) {
        each(local.variables, [&](u32 v) {
            const auto to_rows = [&](u32 part) {
                for (u32 d : detectors_of[part]) visit(shared_parts + row_of[d], v);
            };
            if (v >= errors) return visit(v - errors, v), to_rows(shared[v - errors]);
            for (u32 part : parts_of[region.errors[v]]) place[part] == 1 ? to_rows(part) : visit(place[part] - 2, v);
        });
    };
    each(local.checks, [&](u32 check) { next[check] = local.fired[check] = 0; });
    each_edge([&](u32 check, u32) { add_to(next[check], 1); });
    local.variable = arena.take<u32>(lay_out(local.start, local.checks, [&](u32 check) { return next[check]; }));
    if (shot.is_abandoned()) return {};
    each(local.checks, [&](u32 check) { next[check] = local.start[check]; });
    each_edge([&](u32 check, u32 v) { local.variable[add_to(next[check], 1)] = v; });
    each(errors, [&](u32 i) {
        for (u32 part : parts_of[region.errors[i]]) clear(place[part]);
    });

    each(region.size, [&](u32 column) {
        if (!region.best[column]) return;
        for (u32 row : region.rows_of(column)) xor_into(local.fired[shared_parts + row], 1);
    });
    each(local.variables, [&](u32 v) {
        // From a prior of 0, min-sum has nothing to pass on.
        local.priors[v] = i16(v < errors ? min(max(region.costs[v], (params.scale + 7) / 8), params.max_prior) : 0);
        const int belief = !params.chains_resume ? local.priors[v]
                           : v < errors          ? region.min_posteriors[v]
                                                 : shot.min_posterior(shared[v - errors]);
        local.starts[v] = i16(min(max(belief, -params.max_prior), params.max_prior));
    });
    return local;
}

// Calls offer(its chain's unsatisfied checks) after each OSD, until that returns true.
// After each leg, every chain that has converged orders an OSD and ends, and so do the few nearest to it, and go on.
template <typename Offer>
BPSF_INLINE bool solve_by_ensemble(Shot& shot, const Region& region, Osd& osd, u32 legs, Offer offer) {
    const SearchParams& params = shot.params;
    const RegionGraph local = build_region_graph(shot, region);
    if (shot.is_abandoned()) return true;
    Ensemble chains(params, local, shot.arena);
    u32 *const ranks = shot.arena.take<u32>(params.chains), *const spare = shot.arena.take<u32>(params.chains);
    if (shot.is_abandoned()) return true;
    chains.start();
    u32 running = params.chains, solves = 0;
    each(running, [&](u32 chain) { ranks[chain] = chain; });
    for (u32 leg = 0; leg < legs && running; ++leg) {
        if (!chains.run_leg(leg)) return !shot.keeps_going();
        shot.iterations += params.leg_iterations;
        each(running, [&](u32 i) { ranks[i] &= kIndexMask; });
        sort_items(ranks, running, spare, 0);
        each(running, [&](u32 i) { ranks[i] = keyed(chains.unsatisfied[ranks[i]], ranks[i]); });
        sort_items(ranks, running, spare, kIndexBits);
        for (u32 i = 0; i < running; ++i) {
            const u32 chain = ranks[i] & kIndexMask;
            const bool has_converged = !chains.unsatisfied[chain];
            if (!has_converged && i >= u32(params.solves_a_leg)) break;
            if (solves++ == u32(params.solves) || !shot.keeps_going()) return shot.is_abandoned();
            each(region.num_errors,
                 [&](u32 v) { osd.keys[v] = has_converged ? chains.last(chain, v) : chains.mean(chain, v); });
            // A converged chain's errors all come early, so its solve can stop soon after them.
            osd.solve(params.solve_depth *
                      (has_converged ? count_ones(region.best, region.num_errors) : region.rows / 2));
            if (offer(chains.unsatisfied[chain])) return true;
        }
        running = keep_if(ranks, running, [&](u32 rank) { return rank >> kIndexBits; });
    }
    return false;
}

// Returns whether it is settled: by `solutions` from converged chains since the prediction last changed, or by a score.
// A solution that predicts as the best does adds to that, the more the nearer its chain came to converging. A rival
// takes from it, unless there are no observables, when every other solution is one.
// A region that is too small misleads chains that take long. So unless it `is_last`, it gets a single leg.
BPSF_STAGE bool redecode_region(Shot& shot, const Region& region, bool is_last) {
    const SearchGraph& graph = shot.graph;
    const SearchParams& params = shot.params;
    Osd osd(shot, region);
    Components components(shot.arena, region);
    if (shot.is_abandoned()) return true;
    const int enough = params.agreement * params.converged_vote;
    int score = 0, solutions = 0;
    const auto vote = [&](u32 unsatisfied) {
        const u32 nearest = take_cheaper(region, components, osd.solution);
        solutions = nearest ? solutions + !unsatisfied : 0;
        if (!nearest) score = 0;
        else if (nearest == kNone || !graph.has_classes)
            score += max(params.converged_vote - int(unsatisfied + 1) / 2, int(is_last));
        else score = max(score - (nearest <= u32(params.near_rival) ? params.near_penalty : 1), -enough);
        return score >= enough || solutions >= params.solutions;
    };
    each(region.num_errors, [&](u32 i) { osd.keys[i] = region.min_posteriors[i]; });
    osd.solve(kNone);
    return vote(2 * params.converged_vote - 2) || solve_by_ensemble(shot, region, osd, is_last ? params.legs : 1, vote);
}

// A region around each uncertain error, and a wider one where its solutions do not agree.
BPSF_STAGE void redecode_uncertain(Shot& shot) {
    const SearchParams& params = shot.params;
    const Span correction = shot.tidy();
    u32* const seeds = shot.arena.take<u32>(correction.size);
    if (shot.is_abandoned()) return;
    u32 count = append_if(
        seeds, 0, correction.size, [&](u32 i) { return is_uncertain(shot, correction[i]); },
        [&](u32 i) { return correction[i]; });
    each(count, [&](u32 i) { shot.marks[seeds[i]] |= kUncertain; });
    for (u32 is_wide = 0; is_wide < 2; ++is_wide) {
        const auto work = [&](const Region& region, bool is_everything) {
            const bool is_last = is_wide || is_everything;
            return redecode_region(shot, region, is_last) || is_last;
        };
        const Sizes sizes{params.min_region_size, params.size_for_uncertain, params.max_region_size};
        count = for_each_region(shot, seeds, count, sizes.times(is_wide ? params.widening : 1),
                                min_uncertain_cost(shot), work);
        if (shot.is_abandoned()) return;
        each(*shot.listed, [&](u32 i) { shot.marks[shot.correction[i]] &= ~kCovered; });
    }
}

}  // namespace
}  // namespace bpsf
