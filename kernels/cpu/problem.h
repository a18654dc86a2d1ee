// What the engine is given: the graph and the settings, and then batches of shots.

#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "search.h"

namespace bpsf {

using Indices = std::vector<uint32_t>;

// A list of indices for each row.
struct Rows {
    Indices start, index;
    uint32_t size() const { return uint32_t(start.size()) - 1; }
    Span operator[](uint32_t row) const { return {index.data() + start[row], start[row + 1] - start[row]}; }
};

inline int16_t scaling_at(const std::vector<int16_t>& table, uint32_t iterations_done) {
    return table[iterations_done < kScalingSteps ? iterations_done : kScalingSteps - 1];
}

struct Problem {
    // bpsf_gpu/graph describes the fields of a Graph and of BpParams.
#define BPSF_DECLARE(type, name) type name;
    BPSF_GRAPH_FIELDS(BPSF_DECLARE)
    BPSF_BP_PARAMS_FIELDS(BPSF_DECLARE)
#undef BPSF_DECLARE
    Indices first_words;  // Each variable's first 32 observables as bits. `validate` fills it.
    // What the predecoder and the search read. `plan` points into `packed_plan`, so a Problem is not copied.
    std::vector<uint64_t> packed_plan;
    SearchPlan plan;

    Problem() = default;
    Problem(Problem&&) = default;
    bool searches() const { return !packed_plan.empty(); }

    uint32_t num_variables() const { return uint32_t(priors.size()); }
    uint32_t num_decided() const { return detectors.size(); }
    uint32_t num_detectors() const { return uint32_t(required.size()); }
    uint32_t num_chains() const { return trials.size(); }
    int16_t max_prior() const { return int16_t(kMaxPrior * scale); }
    size_t syndrome_bytes() const { return (num_detectors() + 7) / 8; }
    size_t prediction_words() const { return (size_t(num_observables) + 31) / 32; }
    size_t decision_words() const { return (size_t(observables.size()) + 31) / 32; }

    // The largest magnitude that a posterior can reach from the graph's own priors.
    int64_t largest_posterior() const;
    // Throws std::invalid_argument unless the graph's indices are in range, no sum can overflow, and the search plan is
    // of this graph. Then unpacks that, whose tables are taken on trust.
    void validate();
};

// The variables whose probability is a shot's own.
struct VariablePriors {
    Span variables;
    const int16_t *priors, *costs;
};

// One row a shot. `change_starts`, `decisions` and `candidates` may be null. The outputs come zeroed.
struct Batch {
    size_t shots;
    const uint8_t* syndromes;
    const uint32_t *change_starts, *changed;
    const int16_t *changed_priors, *changed_costs;
    bool first_pass_only, wants_all;
    uint8_t* status;
    int32_t *iterations, *depth;
    int64_t* weights;
    uint32_t *predictions, *decisions;
    int32_t* candidates;
    // Unless null, `decisions` holds the shots' corrections, and nothing but their rivals is written.
    Rivals* rivals;

    const uint8_t* syndrome_of(const Problem& problem, size_t shot) const {
        return syndromes + shot * problem.syndrome_bytes();
    }
    VariablePriors changes_of(size_t shot) const {
        if (!change_starts) return {};
        const uint32_t first = change_starts[shot];
        return {{changed + first, change_starts[shot + 1] - first}, changed_priors + first, changed_costs + first};
    }
    void deliver(const Problem& problem, size_t shot, Span variables, uint8_t ending) const;
};

}  // namespace bpsf
