// The steps on either side of the chains: ranking the candidates, and choosing among the solutions.
#pragma once

#include "job.h"

namespace bpsf {

// Solutions are ordered by key. A first pass that converged has key 0.
inline uint32_t key_of(uint32_t iteration, uint32_t chain) { return iteration << 16 | chain; }
inline uint32_t iteration_of(uint32_t key) { return key >> 16; }
constexpr uint32_t kNoCutoff = ~uint32_t(0);

struct Solution {
    uint32_t key, class_hash;
    Indices variables;
};

// Also reports them, if the batch wants that.
Indices rank_candidates(const Problem& problem, const Batch& batch, const EndedPass& pass);

// Adds a solution, drops those that no longer count, and returns the last key that still can.
uint32_t add_solution(const Problem& problem, std::vector<Solution>& solutions, uint32_t key, Indices variables);

class Chooser {
public:
    explicit Chooser(const Problem& problem) : problem_(problem), is_set_(problem.num_decided()) {}

    // The cheapest of one or more solutions; on a tie, the earlier.
    const Indices& choose(const std::vector<Solution>& solutions, const int16_t* costs);

private:
    int64_t cost_of(const Indices& variables, const int16_t* costs);

    const Problem& problem_;
    std::vector<uint8_t> is_set_;
};

}  // namespace bpsf
