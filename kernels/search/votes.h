// When enough solutions agree. One that predicts as the best does adds to a score, the more the nearer its run of BP
// came to converging. A near rival takes from it, unless there are no observables, when every other solution is one.
#pragma once

#include "shot.h"

namespace bpsf {
namespace {

struct VotingRules {
    int enough_votes, enough_converged, min_vote;
};

struct Ballot {
    u32 nearest;      // What `take_cheaper` said of the solution.
    u32 unsatisfied;  // The checks that its BP left so.
    bool is_repeat;   // Whether a trial came by itself to just the best cost so far, which earns one more vote.
};

// Returns whether the score is enough, or enough runs have converged.
BPSF_INLINE bool add_vote(const Shot& shot, Votes& votes, Ballot ballot, VotingRules rules) {
    const SearchParams& params = shot.params;
    votes.converged += !ballot.unsatisfied;
    if (!ballot.nearest) {
        votes.score = votes.converged = 0;
    } else if (ballot.nearest == kNone || !shot.graph.has_classes) {
        votes.score += max(params.converged_vote - int(ballot.unsatisfied + 1) / 2, rules.min_vote) + ballot.is_repeat;
    } else if (ballot.nearest <= u32(params.far_rival_cost)) {
        votes.score = max(votes.score - 1, 0);
    }
    return votes.score >= rules.enough_votes || votes.converged >= rules.enough_converged;
}

}  // namespace
}  // namespace bpsf
