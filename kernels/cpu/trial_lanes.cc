#include "trial_lanes.h"

namespace bpsf {

TrialLanes::TrialLanes(const Problem& problem, const LaneLayout& layout)
    : problem_(problem),
      plan_(problem.plan),
      layout_(layout),
      kernels_(layout.kernels),
      width_(kernels_.lanes / (kernels_.is_int8 ? 2 : 1)),
      posterior_(width_ * problem.num_variables()),
      means_(width_ * problem.num_variables()),
      bias_(width_ * problem.num_variables()),
      memory_(kernels_.lanes * kMemoryStrengths),
      message_(width_ * layout.offset.size()),
      incoming_(width_ * layout.widest_check),
      scaling_(kernels_.lanes),
      is_error_(problem.num_variables()),
      syndrome_(problem.num_detectors() + 1) {
    for (uint32_t v = 0; v < problem.num_variables(); ++v) is_error_[v] = plan_.graph.parts[v].size > 0;
}

void TrialLanes::set_prior(uint32_t lane, uint32_t variable, int prior) {
    if (!has_own_priors_) {
        if (priors_.empty()) priors_ = Buffer(width_ * problem_.num_variables());
        kernels_.fill_lanes(priors_.data(), plan_.graph.trial_priors, problem_.num_variables(), ~LaneMask(0));
        has_own_priors_ = true;
    }
    const size_t place = size_t(variable) * kernels_.lanes + lane;
    if (kernels_.is_int8) reinterpret_cast<int8_t*>(priors_.data())[place] = int8_t(prior);
    else priors_[place] = int16_t(prior);
}

void TrialLanes::load(uint32_t lane, const uint8_t* syndrome, const VariablePriors& changes, uint32_t number,
                      uint32_t errors) {
    loaded_ |= lane_bit(lane);
    errors_[lane] = errors;
    for_each_fired(problem_, syndrome, [&](uint32_t detector) { syndrome_[detector] |= lane_bit(lane); });
    for (uint32_t i = 0; i < changes.variables.size; ++i) {
        set_prior(lane, changes.variables[i], trial_prior(plan_, changes.variables[i], changes.costs[i]));
    }
    const int16_t* strengths = trial_memory_row(plan_.params, number);
    const uint32_t shift = trial_memory_shift(plan_.params, number), place = factor_place(lane);
    for (uint32_t i = 0; i < std::min(kMemoryStrengths, problem_.num_variables()); ++i) {
        memory_[i * kernels_.lanes + place] = strengths[(i + shift) % kMemoryStrengths];
    }
}

bool TrialLanes::run(const std::function<bool()>& should_stop) {
    const SearchGraph& graph = plan_.graph;
    const uint32_t variables = problem_.num_variables();
    for (uint32_t done = 0; done < uint32_t(plan_.params.trial_iterations); ++done) {
        if (should_stop()) return false;
        const LaneMask fresh = done ? 0 : ~LaneMask(0);
        for (uint32_t lane = 0; lane < kernels_.lanes; ++lane)
            scaling_[factor_place(lane)] = int16_t(trial_scaling_at(plan_.params, lane, done));
        kernels_.update_biases({variables, posterior_.data(), nullptr, bias_.data(),
                                has_own_priors_ ? priors_.data() : graph.trial_priors, has_own_priors_, memory_.data(),
                                0, int16_t(graph.trial_bias_limit), fresh, fresh, means_.data(), variables});
        kernels_.update_checks({problem_.checks.size(), problem_.checks.start.data(), layout_.offset.data(),
                                problem_.check_detector.data(), syndrome_.data(), posterior_.data(), nullptr,
                                message_.data(), incoming_.data(), scaling_.data(), int16_t(graph.trial_limit), fresh});
    }
    count_unsatisfied();
    list_shortlists();
    std::fill(syndrome_.begin(), syndrome_.end(), 0);
    loaded_ = 0;
    has_own_priors_ = false;
    return true;
}

void TrialLanes::count_unsatisfied() {
    for (Trial& trial : results_) trial.unsatisfied = 0;
    for (uint32_t check : Span{plan_.graph.trial_checks, uint32_t(plan_.graph.num_trial_checks)}) {
        const uint32_t detector = problem_.check_detector[check],
                       *offset = layout_.offset.data() + problem_.checks.start[check];
        const LaneMask parity = kernels_.find_parity(posterior_.data(), offset, problem_.checks[check].size);
        for (LaneMask failing = (parity ^ syndrome_[detector]) & loaded_; failing; failing &= failing - 1) {
            ++results_[lowest_lane(failing)].unsatisfied;
        }
    }
}

void TrialLanes::list_shortlists() {
    uint32_t wanted[kMaxLanes] = {}, sizes[kMaxLanes], room = 1;
    LaneMask converged = 0;
    for (LaneMask rest = loaded_; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        converged |= results_[lane].unsatisfied ? 0 : lane_bit(lane);
        wanted[lane] = shortlist_size(plan_, errors_[lane]);
        room = std::max(room, wanted[lane]);
    }
    items_.resize(std::max(items_.size(), size_t(room) * kernels_.lanes));
    shortlists_.resize(items_.size());
    kernels_.list_shortlists({problem_.num_variables(), posterior_.data(), means_.data(), is_error_.data(), converged,
                              wanted, items_.data(), room, sizes});
    for (uint32_t lane = 0; lane < kernels_.lanes; ++lane) {  // A counting sort.
        const uint64_t* const items = items_.data() + size_t(lane) * room;
        uint32_t *const sorted = shortlists_.data() + size_t(lane) * room, start[257] = {};
        for (uint32_t i = 0; i < sizes[lane]; ++i) ++start[(items[i] >> 32) + 1];
        for (uint32_t key = 1; key < 256; ++key) start[key] += start[key - 1];
        for (uint32_t i = 0; i < sizes[lane]; ++i) sorted[start[items[i] >> 32]++] = uint32_t(items[i]);
        results_[lane].shortlist = {sorted, sizes[lane]};
    }
}

}  // namespace bpsf
