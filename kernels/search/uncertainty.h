// Which of a correction's errors the first pass leaves in doubt.
#pragma once

#include "shot.h"

namespace bpsf {
namespace {

BPSF_INLINE bool is_slow(const Shot& shot) { return shot.input.iterations > u32(shot.params.trusted_iterations); }

// An error is uncertain unless the first pass firmly set each of its observed parts, and did not deny the error itself.
BPSF_INLINE bool is_uncertain(const Shot& shot, u32 error) {
    const Beliefs beliefs = shot.input.beliefs;
    const bool is_denied = is_slow(shot) || beliefs.posterior(error) > shot.params.disbelief;
    bool found = false;
    for (u32 part : shot.graph.parts[error]) {
        found |= shot.part_is(part, kObserved) && (is_denied || beliefs.posterior(part) > -shot.params.sure_belief);
    }
    return found && shot.has(error, kSet);
}

// To change the prediction, a rival must replace about half of a logical error. So less doubt than that is harmless.
BPSF_INLINE int min_uncertain_cost(const Shot& shot) { return is_slow(shot) ? 0 : shot.params.trusted_cost; }

BPSF_INLINE bool needs_redecoding(const Shot& shot) {
    const u32* correction = shot.correction;
    const i64 uncertain_cost = sum_of(*shot.listed, [&](u32 i) {
        return is_uncertain(shot, correction[i]) ? max(shot.capped_cost(correction[i]), 1) : 0;
    });
    return uncertain_cost && uncertain_cost >= min_uncertain_cost(shot);
}

}  // namespace
}  // namespace bpsf
