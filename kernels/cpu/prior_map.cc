#include "prior_map.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

namespace bpsf {
namespace {

constexpr int kBucketShift = 52 - 8;  // With 8 bits of the mantissa, a bucket spans at most two costs.
constexpr double kLowestInTable = 0x1p-32;

uint64_t bits_of(double value) {
    uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
}

int exact_cost(double p, int scale) {
    return p > 0 ? int(std::min(std::nearbyint(scale * (std::log1p(-p) - std::log(p))), kRuledOut - 1.0)) : kRuledOut;
}

}  // namespace

PriorMap::PriorMap(Rows members, std::vector<double> defaults, std::vector<int16_t> priors_of_costs,
                   std::vector<int16_t> ceilings, int scale)
    : members_(std::move(members)),
      defaults_(std::move(defaults)),
      priors_of_costs_(std::move(priors_of_costs)),
      ceilings_(std::move(ceilings)),
      scale_(scale) {
    const Indices &start = members_.start, &index = members_.index;
    if (start.size() != ceilings_.size() + 1 || !std::is_sorted(start.begin(), start.end()) ||
        start.back() != index.size() ||
        std::any_of(index.begin(), index.end(), [&](uint32_t m) { return m >= defaults_.size(); }) ||
        priors_of_costs_.empty() || scale < 1 || scale > 64) {
        throw std::invalid_argument("The CPU engine was given an invalid map of priors.");
    }
    for (uint64_t bits = bits_of(kLowestInTable); bits <= bits_of(0.5); bits += uint64_t(1) << kBucketShift) {
        double lowest;
        std::memcpy(&lowest, &bits, sizeof bits);
        costs_of_buckets_.push_back(int16_t(exact_cost(lowest, scale)));
    }
    for (int cost = 0; cost <= costs_of_buckets_[0]; ++cost)
        upper_ends_.push_back(1 / (1 + std::exp((cost - 0.5) / scale)));
}

inline int PriorMap::cost_of(double probability) const {
    if (probability < kLowestInTable) return exact_cost(probability, scale_);
    const int cost = costs_of_buckets_[(bits_of(probability) - bits_of(kLowestInTable)) >> kBucketShift];
    return cost - (probability > upper_ends_[cost]);
}

uint32_t PriorMap::convert(const double* probabilities, uint32_t* variables, int16_t* priors, int16_t* costs) const {
    // As integers, negative numbers and NaN are above 1/2 too.
    uint64_t excess = 0;
    for (size_t m = 0; m < defaults_.size(); ++m)
        excess |= bits_of(probabilities[m]) | (bits_of(0.5) - bits_of(probabilities[m]));
    if (excess >> 63) return kNone;
    const int cap = int(priors_of_costs_.size()) - 1;
    uint32_t count = 0;
    for (uint32_t variable = 0; variable < members_.size(); ++variable) {
        double odd = 0;  // The chance that an odd number of its mechanisms happen.
        bool has_changed = false;
        for (uint32_t m : members_[variable]) {
            odd += probabilities[m] * (1 - 2 * odd);
            has_changed |= probabilities[m] != defaults_[m];
        }
        if (!has_changed) continue;
        const int cost = cost_of(std::min(odd, 0.5));
        variables[count] = variable;
        costs[count] = int16_t(cost);
        priors[count++] = std::min(priors_of_costs_[std::min(cost, cap)], ceilings_[variable]);
    }
    return count;
}

uint32_t PriorMap::likeliest_member(const double* probabilities, size_t variable) const {
    const Span own = members_[uint32_t(variable)];
    const auto is_rarer = [&](uint32_t a, uint32_t b) { return probabilities[a] < probabilities[b]; };
    return own.size ? *std::max_element(own.begin(), own.end(), is_rarer) : kNone;
}

}  // namespace bpsf
