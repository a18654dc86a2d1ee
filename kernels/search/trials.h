// Judges a round of trials. A *trial* is a run of BP on the whole graph, from the priors, with its own random memory
// strengths. The errors that it came nearest to believing in are its *shortlist*, on which one OSD finds a solution.
//
// Each engine runs the BP in its own way. A solution depends only on the shot, the trial's number, and the correction
// at the start of its round, so any number of trials can run at once.
#pragma once

#include "osd.h"
#include "uncertainty.h"
#include "votes.h"

namespace bpsf {
namespace {

// Lists the correction that OSD makes of a shortlist and the shot's own errors. The shot is left as it was.
BPSF_STAGE Span solve_shortlist(Shot& shot, Span shortlist, u32* errors) {
    const u64 before = shot.arena.used;
    const Span correction = shot.tidy();
    u32* const columns = shot.arena.take<u32>(shortlist.size + correction.size + shot.graph.num_detectors);
    if (shot.is_abandoned()) return {};
    each(shortlist.size, [&](u32 i) { shot.marks[columns[i] = shortlist[i]] |= kSeen; });
    const Span rest =
        those_of(correction, columns + shortlist.size, [&](u32 error) { return !shot.has(error, kSeen); });
    each(shortlist.size, [&](u32 i) { shot.marks[shortlist[i]] &= ~kSeen; });

    const Region& region =
        stored_once<Place::kRegion>(make_region(shot, {columns, shortlist.size + rest.size, 0, false}, false));
    auto&& osd = stored_once<Place::kOsd>(Osd(shot, region));
    if (shot.is_abandoned()) return {};
    each(region.num_errors, [&](u32 i) { osd.keys[i] = 0, shot.marks[region.errors[i]] |= kSeen; });
    if (region.size) osd.solve(kNone);
    u32 size = those_of(correction, errors, [&](u32 error) { return !shot.has(error, kSeen); }).size;
    size = append_if(
        errors, size, region.num_errors, [&](u32 i) { return osd.solution[i]; },
        [&](u32 i) { return region.errors[i]; });
    each(region.num_errors, [&](u32 i) { shot.marks[region.errors[i]] &= ~kSeen; });
    release(shot, region);
    shot.arena.rewind(before);
    return {errors, size};
}

// Takes what is cheaper of each trial's solution, in turn. A suspect correction gets every trial.
BPSF_INLINE Status judge_round(Shot& shot, Span at_start, const Trial* trials, Votes& votes) {
    const SearchParams& params = shot.params;
    u32* const errors = shot.arena.take<u32>(shot.graph.num_variables);
    u32* const best = shot.arena.take<u32>(shot.graph.num_variables);
    const VotingRules rules{params.agreement * (params.converged_vote + 1), params.trial_solutions, 1};
    set_for_all(shot.iterations, shot.iterations + params.trial_iterations);
    for (u32 i = 0; i < kTrialsARound && shot.keeps_going(); ++i) {
        Span solution = trials[i].solution;
        if (!solution.items) {
            const Span so_far = those_of(shot.tidy(), best, [](u32) { return true; });
            if (i) shot.replace_correction(at_start);
            solution = solve_shortlist(shot, trials[i].shortlist, errors);
            if (shot.is_abandoned()) break;
            if (i) shot.replace_correction(so_far);
        }
        const bool is_repeat = sum_of(solution.size, [&](u32 j) { return shot.costs[solution[j]]; }) == shot.cost();
        const u32 nearest = take_cheaper_errors(shot, solution);
        if (shot.is_abandoned()) break;
        const bool is_settled = add_vote(shot, votes, {nearest, trials[i].unsatisfied, is_repeat}, rules);
        const bool is_last = ++votes.trials == u32(params.max_trials);
        if (is_settled && (is_last || !is_suspect(shot))) return Status::kSolved;
        if (is_last) return Status::kGaveUp;
    }
    return Status::kUnsettled;
}

}  // namespace
}  // namespace bpsf
