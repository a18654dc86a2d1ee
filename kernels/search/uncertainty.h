// Which of a correction's errors the first pass leaves in doubt.
#pragma once

#include "shot.h"

namespace bpsf {
namespace {

BPSF_INLINE bool is_slow(const Shot& shot) { return shot.input.iterations > u32(shot.params.trusted_iterations); }

// What the correction's errors cost, of those that bear on the prediction. Only such as cost more than `above` count.
BPSF_INLINE i64 observed_cost(const Shot& shot, int above) {
    return sum_of(*shot.listed, [&](u32 i) {
        const u32 error = shot.correction[i];
        if (!shot.has(error, kSet) || shot.costs[error] <= above) return 0;
        bool is_observed = false;
        for (u32 part : shot.graph.parts[error]) is_observed |= shot.part_is(part, kObserved);
        return is_observed ? int(shot.costs[error]) : 0;
    });
}

BPSF_INLINE bool is_suspect(const Shot& shot) {
    return shot.params.min_suspect_cost <= shot.params.max_suspect_cost &&
           is_suspect_cost(shot.params, observed_cost(shot, 0));
}

// Whether the first pass took too long, or ended on a suspect correction, or on an error whose cost it had rounded
// away.
BPSF_INLINE bool should_distrust(const Shot& shot) {
    return is_slow(shot) || is_suspect(shot) || observed_cost(shot, shot.params.max_trusted_cost);
}

// An error is uncertain unless the first pass firmly set each of its observed parts, and did not deny the error itself.
BPSF_INLINE bool is_uncertain(const Shot& shot, u32 error) {
    const Beliefs beliefs = shot.input.beliefs;
    const bool is_denied = shot.is_distrusted || beliefs.posterior(error) > shot.params.disbelief;
    bool found = false;
    for (u32 part : shot.graph.parts[error]) {
        found |= shot.part_is(part, kObserved) && (is_denied || beliefs.posterior(part) > -shot.params.sure_belief);
    }
    return found && shot.has(error, kSet);
}

// To change the prediction, a rival must replace about half of a logical error. So less doubt than that is harmless.
BPSF_INLINE int min_uncertain_cost(const Shot& shot) { return shot.is_distrusted ? 0 : shot.params.trusted_cost; }

BPSF_INLINE bool needs_redecoding(const Shot& shot) {
    const u32* correction = shot.correction;
    const i64 uncertain_cost = sum_of(*shot.listed, [&](u32 i) {
        return is_uncertain(shot, correction[i]) ? max(shot.capped_cost(correction[i]), 1) : 0;
    });
    return uncertain_cost && uncertain_cost >= min_uncertain_cost(shot);
}

// Whether the first pass spoke against the uncertain errors, and did not only leave them open.
BPSF_INLINE bool is_worth_redecoding(const Shot& shot) {
    if (!needs_redecoding(shot)) return false;
    const u32* correction = shot.correction;
    const i64 denial = sum_of(*shot.listed, [&](u32 i) {
        return is_uncertain(shot, correction[i]) ? max(shot.input.beliefs.posterior(correction[i]), 0) : 0;
    });
    return shot.is_distrusted || denial >= shot.params.min_denial;
}

}  // namespace
}  // namespace bpsf
