// Written by `python -m bpsf_gpu.backends.header`. The Python records of the same names describe the fields.
// clang-format off
#pragma once

#include "types.h"

namespace bpsf {

constexpr u8 kRequired = 1;
constexpr u8 kObserved = 2;
constexpr u8 kCareless = 4;
constexpr u8 kFailed = 0;
constexpr u8 kConverged = 1;
constexpr u8 kGaveUp = 4;
constexpr u8 kPending = 2;
constexpr u8 kAbandoned = 3;
constexpr int kRuledOut = 32767;
constexpr int kMaxPrior = 24;
constexpr int kMaxKey = 4095;
constexpr int kNoRival = 1073741824;
constexpr int kUnlimitedCost = 2097152;
constexpr u32 kMemoryStrengths = 1024;
constexpr u32 kLegStride = 397;
constexpr u32 kScalingSteps = 16;
constexpr u32 kTrialsARound = 4;
constexpr u32 kLongestMove = 3;
constexpr u32 kForPredictions = 0;
constexpr u32 kForDetails = 2;
constexpr u32 kForGaps = 3;
constexpr u32 kSweptList = 0;
constexpr u32 kRefusedList = 1;
constexpr u32 kFreeList = 4;
constexpr u32 kAllShots = 5;
constexpr u32 kQueueStart = 12;
constexpr u32 kWaveCounters = 4;
constexpr u32 kFixedSharedBytes = 1920;

struct SearchGraph {
    Lists trial_layers;
    Lists graphlike_at;
    Lists packed_at;
    Lists packed_from;
    Lists checks;
    Lists detectors;
    Lists parts;
    Lists checks_of;
    Lists composites;
    Lists errors_at;
    const i16* trial_priors;
    const i16* trial_ceilings;
    const u32* trial_checks;
    const u32* check_detectors;
    const u32* slots;
    const u32* filter;
    const u32* graphlike_ends;
    const u32* graphlike_costs;
    const u32* boundary_paths;
    const u32* boundary_costs;
    const u32* packed_parts;
    const u64* signatures;
    const u32* probes;
    const i16* costs;
    const u64* hashes;
    const u32* class_hashes;
    const u32* error_of_part;
    const i16* part_costs;
    const i16* inactive_posteriors;
    const u32* partners;
    const u32* check_of;
    const u8* roles;
    const u64* detector_hashes;
    const u64* invariants;
    int trial_step;
    int trial_limit;
    int trial_bias_limit;
    int trials_fit_int8;
    int num_trial_checks;
    int num_trial_layers;
    int num_slots;
    int packed_width;
    int part_span;
    int num_variables;
    int num_parts;
    int num_detectors;
    int num_checks;
    int max_error_degree;
    int sweep_size;
    int min_cost;
    int has_classes;
    int has_careless;
};

struct SearchParams {
    const i16* trial_scaling;
    const i16* trial_memory;
    const i16* noise;
    const u32* decay;
    const i16* chain_scaling;
    const i16* chain_memory;
    int trial_iterations;
    int max_trials;
    int trial_solutions;
    int trusted_cost;
    int max_cluster_cost;
    int max_heavy;
    int disbelief;
    int min_denial;
    int far_rival_cost;
    int min_suspect_cost;
    int max_suspect_cost;
    int detector_worth;
    int max_part_degree;
    int sweep_gain;
    int inactive_message;
    int local_iterations;
    int firm_belief;
    int max_steps;
    int partner_eighths;
    int sure_belief;
    int level_step;
    int repair_size;
    int min_region_size;
    int size_for_uncertain;
    int max_region_size;
    int widening;
    int max_rows;
    int shortlist_size;
    int shortlist_for_error;
    int solves_a_leg;
    int solve_depth;
    int converged_vote;
    int costly_cost;
    int gap_size;
    int gap_size_for_error;
    int gap_solves;
    int gap_descents;
    int safe_gap;
    int gap_slack;
    int uncertain_effort;
    int gap_reach;
    int max_rivals;
    int scale;
    int max_prior;
    int max_trusted_cost;
    int chain_limit;
    int chains;
    int chains_resume;
    int leg_iterations;
    int agreement;
    int solutions;
    int solves;
    int trusted_iterations;
};

struct SearchPlan {
    SearchGraph graph;
    SearchParams params;
};

constexpr u32 kPlanWords = 86;
static_assert(sizeof(SearchPlan) == 8 * kPlanWords, "Python packs a plan word by word");
BPSF_INLINE bool is_pointer_word(u32 word) {
    return word < 44 || (word >= 53 && word < 59);
}

#define BPSF_GRAPH_FIELDS(X) \
    X(Rows, checks) \
    X(std::vector<u32>, layer) \
    X(std::vector<u32>, check_detector) \
    X(std::vector<u32>, required) \
    X(std::vector<i16>, priors) \
    X(std::vector<i16>, ceilings) \
    X(bool, flooding) \
    X(i16, scale) \
    X(i16, step) \
    X(i16, limit) \
    X(i16, bias_limit) \
    X(u32, num_observables) \
    X(Rows, detectors) \
    X(Rows, observables) \
    X(std::vector<i64>, weights) \
    X(std::vector<u32>, class_hashes) \
    X(std::vector<i16>, costs) \
    X(Rows, groups_of) \
    X(Rows, groups) \
    X(std::vector<i16>, discounts)

#define BPSF_BP_PARAMS_FIELDS(X) \
    X(u32, iterations) \
    X(u32, min_iterations) \
    X(std::vector<i16>, scaling) \
    X(i16, memory) \
    X(u32, trusted_iterations) \
    X(u32, candidates) \
    X(Rows, trials) \
    X(bool, chains_resume) \
    X(u32, legs) \
    X(u32, leg_iterations) \
    X(std::vector<i16>, chain_scaling) \
    X(std::vector<i16>, chain_memory) \
    X(u32, solutions) \
    X(u32, agreement) \
    X(u32, solves) \
    X(bool, deterministic)

}  // namespace bpsf
