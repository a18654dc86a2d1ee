#include "shot.h"

namespace bpsf {

SearchLayout::SearchLayout(const Problem& problem)
    : check_of(problem.num_detectors()), tie_of(problem.num_decided(), kNone), counts(problem.num_decided()) {
    if (!problem.solves) return;
    variables_of.transpose(problem.detectors, problem.num_detectors());
    light_of.clear();
    for (uint32_t detector = 0; detector < problem.num_detectors(); ++detector) {
        for (uint32_t variable : variables_of[detector]) {
            if (problem.detectors[variable].size() <= 2) light_of.index.push_back(variable);
            counts[variable] = problem.required[detector] != 0;
        }
        light_of.end_row();
    }
    is_graphlike = light_of.index.size() == variables_of.index.size();
    for (uint32_t variable = 0; variable < problem.num_decided(); ++variable) {
        if (problem.fingerprints[variable]) observed.push_back(variable);
        for (uint32_t group : problem.groups_of[variable]) {
            const Span members = problem.groups[group];
            const auto other = std::find_if(members.begin(), members.end(), [&](uint32_t v) { return v != variable; });
            partner.push_back(other == members.end() ? variable : *other);
        }
    }
    for (uint32_t check = 0; check < problem.checks.size(); ++check) {
        const Span variables = problem.checks[check];
        if (problem.check_detector[check] < problem.num_detectors()) {
            check_of[problem.check_detector[check]] = check;
        } else if (variables.size() && *variables.begin() < problem.num_decided()) {
            tie_of[*variables.begin()] = check;
        }
    }
}

}  // namespace bpsf
