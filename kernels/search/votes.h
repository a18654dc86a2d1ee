// When enough solutions agree. One that predicts as the best does adds to a score, the more the nearer its run of BP
// came to converging. A rival takes from it, unless there are no observables, when every other solution is one.
#pragma once

#include "shot.h"

namespace bpsf {
namespace {

struct VotingRules {
    int enough_converged, min_vote;
};

// `nearest` is what `take_cheaper` said of the solution. Returns whether the score is enough, or enough runs have
// converged.
BPSF_INLINE bool add_vote(const Shot& shot, Votes& votes, u32 nearest, u32 unsatisfied, VotingRules rules) {
    const SearchParams& params = shot.params;
    const int enough = params.agreement * params.converged_vote;
    votes.converged += !unsatisfied;
    if (!nearest) {
        votes.score = votes.converged = 0;
    } else if (nearest == kNone || !shot.graph.has_classes) {
        votes.score += max(params.converged_vote - int(unsatisfied + 1) / 2, rules.min_vote);
    } else {
        votes.score = max(votes.score - 1, -enough);
    }
    return votes.score >= enough || votes.converged >= rules.enough_converged;
}

}  // namespace
}  // namespace bpsf
