// Turns a dense row of the mechanisms' probabilities into the priors and costs of the variables that it changes.
// bpsf_gpu/core/mechanism_map.py does the same for any priors, far more slowly.
#pragma once

#include "problem.h"

namespace bpsf {

class PriorMap {
public:
    // `members` has each variable's mechanisms, and `priors_of_costs` the first pass's prior for each cost up to its
    // cap.
    PriorMap(Rows members, std::vector<double> defaults, std::vector<int16_t> priors_of_costs,
             std::vector<int16_t> ceilings, int scale);

    size_t num_mechanisms() const { return defaults_.size(); }
    size_t num_variables() const { return members_.size(); }
    // Each output has room for every variable. Returns how many changed, or kNone unless all are from 0 to 1/2.
    uint32_t convert(const double* probabilities, uint32_t* variables, int16_t* priors, int16_t* costs) const;
    uint32_t likeliest_member(const double* probabilities, size_t variable) const;

private:
    int cost_of(double probability) const;

    Rows members_;
    std::vector<double> defaults_;
    std::vector<int16_t> priors_of_costs_, ceilings_;
    int scale_;
    // A logarithm is too slow. So the top bits of a probability give the cost of the lowest that has them, and the cost
    // is 1 less above that cost's `upper_ends_`.
    std::vector<int16_t> costs_of_buckets_;
    std::vector<double> upper_ends_;
};

}  // namespace bpsf
