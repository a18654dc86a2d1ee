// What the engine is given: the graph and the settings, and then batches of shots.
// bpsf_gpu/model/graph.py and bpsf_gpu/model/tables.py describe the fields, under the same names.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace bpsf {

using Indices = std::vector<uint32_t>;

struct Span {
    const uint32_t *first, *last;
    const uint32_t* begin() const { return first; }
    const uint32_t* end() const { return last; }
    uint32_t size() const { return uint32_t(last - first); }
};

// A list of indices for each row.
struct Rows {
    Indices start, index;
    uint32_t size() const { return uint32_t(start.size()) - 1; }
    Span operator[](uint32_t row) const { return {index.data() + start[row], index.data() + start[row + 1]}; }
    void clear() { start.assign(1, 0), index.clear(); }
    void end_row() { start.push_back(uint32_t(index.size())); }
    // Becomes the transpose of `other`, whose indices are below `columns`.
    void transpose(const Rows& other, uint32_t columns);
};

constexpr uint32_t kScalingSteps = 16;
constexpr uint32_t kNone = ~uint32_t(0);

inline int16_t scaling_at(const std::vector<int16_t>& table, uint32_t iterations_done) {
    return table[iterations_done < kScalingSteps ? iterations_done : kScalingSteps - 1];
}

struct Problem {
    Rows checks, detectors, observables, groups_of, groups;
    Indices layer, check_detector, required, fingerprints;
    std::vector<int16_t> priors, costs, discounts;
    std::vector<int64_t> weights;
    std::vector<uint64_t> invariants;
    uint32_t num_observables;
    int16_t scale, step, limit, bias_limit, region_limit;

    bool flooding, chains_resume;
    uint32_t iterations, min_iterations, trusted_iterations, candidates, legs, leg_iterations, solutions, agreement;
    uint32_t solves, breadth;
    int16_t memory;
    std::vector<int16_t> scaling, chain_scaling, chain_memory, noise;
    Rows trials;

    uint32_t num_variables() const { return uint32_t(priors.size()); }
    uint32_t num_decided() const { return detectors.size(); }
    uint32_t num_detectors() const { return uint32_t(required.size()); }
    uint32_t num_chains() const { return trials.size(); }
    int16_t largest_prior() const { return int16_t(24 * scale); }
    size_t syndrome_bytes() const { return (num_detectors() + 7) / 8; }
    size_t prediction_words() const { return (size_t(num_observables) + 31) / 32; }
    size_t decision_words() const { return (num_decided() + 31) / 32; }

    // The largest magnitude that a posterior can reach from the graph's own priors.
    int64_t largest_posterior() const;
    // Throws std::invalid_argument unless every index is in range and no sum can overflow.
    void validate() const;
};

enum Status : uint8_t { kFailed = 0, kConverged = 1, kPending = 2 };

// One row a shot. `priors`, `decisions` and `candidates` may be null. The outputs come zeroed.
struct Batch {
    size_t shots;
    const uint8_t* syndromes;
    const int16_t* priors;
    bool first_pass_only;
    uint8_t* status;
    int32_t *iterations, *depth;
    int64_t* weights;
    uint32_t *predictions, *decisions;
    int32_t* candidates;
    // Unless null, `decisions` holds the shots' answers, and nothing but their gaps is written.
    int64_t* gaps;
};

}  // namespace bpsf
