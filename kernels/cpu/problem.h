// What the engine is given: the graph and the settings, and then batches of shots.
// bpsf_gpu/model/graph.py and bpsf_gpu/model/tables.py describe the fields, under the same names.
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
    Rows checks, detectors, observables, groups_of, groups;
    Indices layer, check_detector, required, fingerprints;
    std::vector<int16_t> priors, costs, discounts;
    std::vector<int64_t> weights;
    uint32_t num_observables;
    Indices first_words;  // Each variable's first 32 observables as bits. `validate` fills it.
    int16_t scale, step, limit, bias_limit;

    bool flooding, chains_resume;
    uint32_t iterations, min_iterations, trusted_iterations, candidates, legs, leg_iterations, solutions, agreement;
    int16_t memory;
    std::vector<int16_t> scaling, chain_scaling, chain_memory;
    Rows trials;
    // With solves, what the sieve and the search read. `atlas` points into `packed_atlas`, so a Problem is not copied.
    std::vector<uint64_t> packed_atlas;
    Atlas atlas;

    Problem() = default;
    Problem(Problem&&) = default;
    bool searches() const { return !packed_atlas.empty(); }

    uint32_t num_variables() const { return uint32_t(priors.size()); }
    uint32_t num_decided() const { return detectors.size(); }
    uint32_t num_detectors() const { return uint32_t(required.size()); }
    uint32_t num_chains() const { return trials.size(); }
    int16_t largest_prior() const { return int16_t(24 * scale); }
    size_t syndrome_bytes() const { return (num_detectors() + 7) / 8; }
    size_t prediction_words() const { return (size_t(num_observables) + 31) / 32; }
    size_t decision_words() const { return (size_t(observables.size()) + 31) / 32; }

    // The largest magnitude that a posterior can reach from the graph's own priors.
    int64_t largest_posterior() const;
    // Throws std::invalid_argument unless the graph's indices are in range, no sum can overflow, and the atlas is of
    // this graph. Then unpacks the atlas, whose tables are taken on trust.
    void validate();
};

enum Status : uint8_t { kFailed = 0, kConverged = 1, kPending = 2 };

// The variables whose probability is a shot's own.
struct Changes {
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
    // Unless null, `decisions` holds the shots' answers, and nothing but their gaps is written.
    int64_t* gaps;

    Changes changes_of(size_t shot) const {
        if (!change_starts) return {};
        const uint32_t first = change_starts[shot];
        return {{changed + first, change_starts[shot + 1] - first}, changed_priors + first, changed_costs + first};
    }
    void deliver(const Problem& problem, size_t shot, Span variables, Status ending) const;
};

}  // namespace bpsf
