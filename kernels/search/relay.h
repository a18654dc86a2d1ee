// Decodes a region again: an ensemble of Relay-BP chains orders OSDs, whose solutions vote on the prediction.
#pragma once

#include "osd.h"
#include "uncertainty.h"
#include "votes.h"

namespace bpsf {
namespace {

BPSF_STAGE RegionGraph build_region_graph(Shot& shot, const Region& region) {
    const SearchGraph& graph = shot.graph;
    const SearchParams& params = shot.params;
    const Lists parts_of = graph.parts, detectors_of = graph.detectors;
    Arena& arena = shot.arena;
    const u32 errors = region.num_errors;
    u32* const shared = arena.take<u32>(graph.num_parts);
    u32* const place = shot.part_scratch;
    u32* const row_of = shot.scratch;
    if (shot.is_abandoned()) return {};
    const u32 shared_parts = collect(shared, shot.counter(), errors, [&](u32 i, auto push_if) {
        for (u32 part : parts_of[region.errors[i]]) push_if(add_to(place[part], 1) == 1, part);
    });
    sort_items(shared, shared_parts, shot.spare, 0);
    each(shared_parts, [&](u32 i) { place[shared[i]] = 2 + i; });

    RegionGraph local{
        errors + shared_parts, shared_parts, shared_parts + region.rows, nullptr, nullptr, nullptr, nullptr, nullptr};
    local.start = arena.take<u32>(local.checks);
    local.fired = arena.take<u32>(local.checks);
    local.priors = arena.take<i16>(local.variables);
    local.starts = arena.take<i16>(local.variables);
    u32* const next = arena.take<u32>(local.checks);
    if (shot.is_abandoned()) return {};
    const auto each_edge = [&](auto visit) {
        each(local.variables, [&](u32 v) {
            const auto to_rows = [&](u32 part) {
                for (u32 d : detectors_of[part]) visit(shared_parts + row_of[d], v);
            };
            if (v >= errors) {
                visit(v - errors, v);
                to_rows(shared[v - errors]);
                return;
            }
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
                           : v < errors          ? shot.min_posterior(region.errors[v])
                                                 : shot.min_posterior(shared[v - errors]);
        local.starts[v] = i16(min(max(belief, -params.max_prior), params.max_prior));
    });
    return local;
}

// Returns whether the region is settled. The first pass orders the first OSD. Then the chains run one leg, and each
// that has converged orders another, as do the few nearest to it. Enough votes do not end it: the chains have run by
// then, so another OSD costs little, and may still find a rival.
BPSF_STAGE bool redecode_region(Shot& shot, const Region& region) {
    const SearchParams& params = shot.params;
    auto&& osd = stored_once<Place::kOsd>(Osd(shot, region));
    Components components(shot.arena, region);
    if (shot.is_abandoned()) return true;
    Votes votes{};
    const VotingRules rules{params.agreement * params.converged_vote, params.solutions, 0};
    const auto vote = [&](u32 unsatisfied) {
        const u32 nearest = take_cheaper(region, components, osd.solution);
        return add_vote(shot, votes, {nearest, unsatisfied, false}, rules);
    };
    each(region.num_errors, [&](u32 i) { osd.keys[i] = shot.min_posterior(region.errors[i]); });
    osd.solve(kNone);
    bool is_settled = vote(2 * params.converged_vote - 2);

    const RegionGraph& local = stored_once<Place::kRegionGraph>(build_region_graph(shot, region));
    if (shot.is_abandoned()) return true;
    auto&& chains = stored_once<Place::kEnsemble>(Ensemble(params, local, shot.arena));
    u32* const ranks = shot.arena.take<u32>(params.chains);
    u32* const spare = shot.arena.take<u32>(params.chains);
    if (shot.is_abandoned()) return true;
    if (!chains.run()) return !shot.keeps_going();
    set_for_all(shot.iterations, shot.iterations + params.leg_iterations);
    each(params.chains, [&](u32 chain) { ranks[chain] = keyed(chains.unsatisfied[chain], chain); });
    sort_items(ranks, params.chains, spare, kIndexBits);
    for (u32 i = 0; i < u32(min(params.chains, params.solves)) && shot.keeps_going(); ++i) {
        const u32 chain = ranks[i] & kIndexMask;
        const bool has_converged = !chains.unsatisfied[chain];
        if (!has_converged && i >= u32(params.solves_a_leg)) break;
        each(region.num_errors,
             [&](u32 v) { osd.keys[v] = has_converged ? chains.last(chain, v) : chains.mean(chain, v); });
        // A converged chain's errors all come early, so its OSD can stop soon after them.
        osd.solve(params.solve_depth * (has_converged ? count_ones(region.best, region.num_errors) : region.rows / 2));
        is_settled = vote(chains.unsatisfied[chain]);
        if (votes.converged >= rules.enough_converged) break;
    }
    return is_settled;
}

// Decodes a region around each uncertain error. Returns false at the first that is not settled.
BPSF_STAGE bool redecode_uncertain(Shot& shot) {
    const SearchParams& params = shot.params;
    const Span correction = shot.tidy();
    u32* const seeds = shot.arena.take<u32>(correction.size);
    if (shot.is_abandoned()) return true;
    const u32 count = those_of(correction, seeds, [&](u32 error) { return is_uncertain(shot, error); }).size;
    each(count, [&](u32 i) { shot.marks[seeds[i]] |= kUncertain; });
    const Sizes sizes{params.min_region_size, params.size_for_uncertain, params.max_region_size};
    const auto work = [&](const Region& region) { return redecode_region(shot, region); };
    return for_each_region(shot, {seeds, count}, sizes, min_uncertain_cost(shot), work);
}

}  // namespace
}  // namespace bpsf
