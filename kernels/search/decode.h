// The two ways to a correction: through the predecoder, or from a first pass. Start reading here.
#pragma once

#include "local_bp.h"
#include "low_weight.h"
#include "predecoder.h"
#include "relay.h"
#include "trials.h"

namespace bpsf {
namespace {

// The other detectors cannot change the prediction now, so they are repaired only for what needs the whole cost.
BPSF_INLINE StageResult finish(Shot& shot, Span unsatisfied, Status status = Status::kSolved) {
    const bool is_low_weight = may_be_low_weight(shot);
    const bool is_whole = (is_low_weight || shot.input.wants_all) && repair_all(shot, unsatisfied, false, true);
    if (is_low_weight && !shot.is_abandoned()) try_low_weight(shot, !is_whole);
    return end(shot, status);
}

// Unless it `kRedecodes`, it abandons a shot that needs redecoding. That leaves a GPU a far smaller kernel for most
// shots.
template <bool kRedecodes>
BPSF_INLINE StageResult search(const SearchPlan& plan, const StageInput& input, Arena arena) {
    const SearchGraph& graph = plan.graph;
    auto&& shot = stored_once<Place::kShot>(Shot(plan, input, arena));
    u32* const open = shot.arena.take<u32>(graph.num_detectors);
    if (!begin(shot)) return end(shot, Status::kAbandoned);
    add_parts(shot, input.set);
    if (shot.is_abandoned()) return end(shot, Status::kAbandoned);
    const Span unsatisfied{open, list_unsatisfied(shot, open)};
    if (!repair_all(shot, unsatisfied, true, false)) return end(shot, Status::kImpossible);
    set_for_all(shot.is_distrusted, !shot.is_abandoned() && should_distrust(shot));
    if (!shot.is_abandoned() && is_worth_redecoding(shot)) {
        if constexpr (!kRedecodes) return {Status::kAbandoned, {}, 0, {}};
        repair_all(shot, unsatisfied, false, false);
        const bool is_settled = shot.is_abandoned() || redecode_uncertain(shot);
        if (shot.is_abandoned() || !is_settled || is_suspect(shot)) return end(shot, Status::kUnsettled);
    }
    if (!shot.is_abandoned()) try_reroute(shot, unsatisfied);
    return shot.is_abandoned() ? end(shot, Status::kAbandoned) : finish(shot, unsatisfied);
}

// Goes on with an unsettled shot, once a round of its trials has run.
BPSF_INLINE StageResult resume(const SearchPlan& plan, const StageInput& input, Arena arena) {
    auto&& shot = stored_once<Place::kShot>(Shot(plan, input, arena));
    u32* const open = shot.arena.take<u32>(plan.graph.num_detectors);
    if (!begin(shot)) return end(shot, Status::kAbandoned);
    shot.toggle(input.set);
    Votes votes = input.votes;
    const Status status = judge_round(shot, input.set, input.trials, votes);
    if (status == Status::kUnsettled) {
        StageResult result = end(shot, Status::kUnsettled);
        result.votes = votes;
        return result;
    }
    if (shot.is_abandoned()) return end(shot, Status::kAbandoned);
    const Span unsatisfied{open, list_unsatisfied(shot, open)};
    try_reroute(shot, unsatisfied);
    return shot.is_abandoned() ? end(shot, Status::kAbandoned) : finish(shot, unsatisfied, status);
}

// The predecoder's limit rests on the model's own costs, so it refuses a shot that has others.
BPSF_INLINE StageResult predecode(const SearchPlan& plan, const StageInput& input, Arena arena) {
    const SearchGraph& graph = plan.graph;
    const SearchParams& params = plan.params;
    auto&& shot = stored_once<Place::kShot>(Shot(plan, input, arena));
    u32* const chosen = shot.arena.take<u32>(graph.num_detectors);
    u32* const unresolved = shot.arena.take<u32>(graph.num_detectors);
    u32* const parts = shot.arena.take<u32>(room_to_reroute(shot));
    u32* const others = shot.arena.take<u32>(graph.num_parts);
    if (!begin(shot)) return end(shot, Status::kAbandoned);
    if (!shot.num_fired) return end(shot, Status::kSolved);
    if (input.changed.size || !params.trusted_iterations || !params.max_cluster_cost)
        return end(shot, Status::kRefused);
    const Span fired{shot.fired, shot.num_fired};
    const auto is_required = [roles = graph.roles](u32 d) { return roles[d] & kPredecoded; };
    const Span required = those_of(fired, chosen, is_required);
    const bool is_low_weight = may_be_low_weight(shot);
    if (!is_low_weight && is_too_dense(plan, required.size)) return end(shot, Status::kRefused);
    const GreedyResult greedy = explain_greedily(shot, required, params.max_cluster_cost, parts, unresolved);
    if (greedy.unresolved == kNone) return end(shot, Status::kRefused);

    // Parts of the other detectors may make one error with those so far.
    const bool wants_rest =
        (required.size < shot.num_fired || graph.has_careless) && (input.wants_all || is_low_weight);
    const Span rest = those_of(wants_rest || greedy.unresolved ? fired : Span{}, chosen + required.size,
                               [=](u32 d) { return !is_required(d); });
    const u32 num_others =
        rest.size ? explain_greedily(shot, rest, kUnlimitedCost, others, unresolved + required.size).parts : 0;
    u32 size = greedy.parts;
    if (greedy.unresolved)
        size = run_local_bp(shot, required, {unresolved, greedy.unresolved}, parts, size, {others, num_others});
    if (size == kNone || finds_rival(shot, parts, size)) return end(shot, Status::kRefused);
    if (params.min_suspect_cost <= params.max_suspect_cost &&
        is_suspect_cost(params, sum_of(size, [&](u32 i) { return shot.own_cost(parts[i]); })))
        return end(shot, Status::kRefused);
    if (!wants_rest && !is_low_weight) return end_with_parts(shot, {parts, size});
    each(num_others, [&](u32 i) { parts[size + i] = others[i]; });
    add_parts(shot, {parts, size + num_others});
    if (shot.is_abandoned()) return end(shot, Status::kAbandoned);
    return finish(shot, graph.has_careless ? Span{unresolved, list_unsatisfied(shot, unresolved)} : rest);
}

}  // namespace
}  // namespace bpsf
