#include "problem.h"

#include <algorithm>
#include <stdexcept>
#include <string>

#include "sweep.h"

namespace bpsf {
namespace {

void require(bool condition, const std::string& what) {
    if (!condition) throw std::invalid_argument("The CPU engine was given an invalid " + what + ".");
}

template <typename T>
bool within(const std::vector<T>& values, int64_t low, int64_t high) {
    return std::all_of(values.begin(), values.end(), [&](T x) { return int64_t(x) >= low && int64_t(x) <= high; });
}

void require_rows(const Rows& rows, uint32_t columns, const std::string& name) {
    require(!rows.start.empty() && rows.start.front() == 0 && rows.start.back() == rows.index.size() &&
                std::is_sorted(rows.start.begin(), rows.start.end()) && within(rows.index, 0, int64_t(columns) - 1),
            "table of " + name);
    for (uint32_t row = 0; row < rows.size(); ++row) {
        const Span span = rows[row];
        require(std::adjacent_find(span.begin(), span.end(), std::greater_equal<>()) == span.end(), "order of " + name);
    }
}

}  // namespace

void Batch::deliver(const Problem& problem, size_t shot, Span variables, uint8_t ending) const {
    uint32_t* prediction = predictions + shot * problem.prediction_words();
    uint64_t weight = 0;
    const bool is_one_word = problem.prediction_words() == 1;
    for (uint32_t variable : variables) {
        if (is_one_word) *prediction ^= problem.first_words[variable];
        for (uint32_t bit : is_one_word ? Span{} : problem.observables[variable])
            prediction[bit / 32] ^= 1u << bit % 32;
        if (decisions) decisions[shot * problem.decision_words() + variable / 32] |= 1u << variable % 32;
        weight += problem.weights[variable];
    }
    weights[shot] = int64_t(weight);
    status[shot] = ending;
}

int64_t Problem::largest_posterior() const {
    std::vector<int64_t> largest(priors.begin(), priors.end());
    for (uint32_t variable : checks.index) largest[variable] += limit;
    return bias_limit + (largest.empty() ? 0 : *std::max_element(largest.begin(), largest.end()));
}

void Problem::validate() {
    require(priors.size() < (1u << 26) && required.size() < (1u << 26), "size");
    require_rows(checks, num_variables(), "checks");
    require_rows(detectors, num_detectors(), "detectors");
    require_rows(observables, num_observables, "observables");
    require_rows(groups, num_decided(), "groups");
    require_rows(groups_of, groups.size(), "groups of each variable");
    require_rows(trials, candidates, "trials");

    const size_t decided = num_decided(), outputs = searches() ? priors.size() : decided;
    require(decided <= priors.size() && observables.size() == outputs && groups_of.size() == decided &&
                costs.size() == decided && weights.size() == outputs && class_hashes.size() == outputs &&
                discounts.size() == groups.size(),
            "number of decided variables");
    require(layer.size() == checks.size() && within(layer, 0, checks.size()), "list of layers");
    require(check_detector.size() == checks.size() && within(check_detector, 0, num_detectors()),
            "list of the checks' detectors");

    Indices column_weight(priors.size());
    for (uint32_t variable : checks.index) ++column_weight[variable];
    require(scale > 0 && scale <= 64 && limit > 0 && bias_limit > 0 && bias_limit <= std::max(3 * max_prior(), 127) &&
                within(priors, 0, max_prior()) && within(column_weight, 1, (32767 - 5 * max_prior()) / limit) &&
                step > 0 && largest_posterior() * step <= 32767 - max_prior(),
            "range of messages");
    require(within(costs, 0, 32767) && within(discounts, 0, 32767), "cost");
    require(within(weights, -(int64_t(1) << 42), int64_t(1) << 42), "weight");

    require(min_iterations <= 65534 && iterations >= 1 && iterations <= 65534 && legs >= 1 && leg_iterations >= 1 &&
                uint64_t(legs) * leg_iterations <= 65534,
            "number of iterations");
    require(candidates <= decided && num_chains() <= 65535 && solutions >= 1 && agreement >= 1,
            "number of candidates, chains or solutions");
    require(scaling.size() == kScalingSteps && chain_scaling.size() == kScalingSteps && within(scaling, 0, 32767) &&
                within(chain_scaling, 0, 32767),
            "scaling");
    require(chain_memory.size() == size_t(num_chains()) * kMemoryStrengths && memory > -32768 &&
                within(chain_memory, -32767, 32767),
            "memory strength");
    first_words.assign(outputs, 0);
    for (uint32_t variable = 0; variable < outputs; ++variable) {
        for (uint32_t bit : observables[variable]) first_words[variable] |= uint32_t(bit < 32) << bit % 32;
    }
    if (!searches()) return;
    bool is_whole = packed_plan.size() > kPlanWords && num_chains();
    for (uint32_t word = 0; word < kPlanWords && is_whole; ++word) {
        is_whole = !is_pointer_word(word) || packed_plan[word] / 8 < packed_plan.size();
        unpack_word(packed_plan.data(), word, plan);
    }
    require(is_whole && uint32_t(plan.graph.num_variables) == num_variables() &&
                uint32_t(plan.graph.num_parts) == decided && uint32_t(plan.graph.num_detectors) == num_detectors() &&
                uint32_t(plan.params.chains) == num_chains(),
            "search plan");
}

}  // namespace bpsf
