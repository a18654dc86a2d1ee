#include "lanes.h"

namespace bpsf {

LaneLayout::LaneLayout(const Problem& problem, const Kernels& kernels)
    : kernels(kernels),
      chains_remember(std::any_of(problem.chain_memory.begin(), problem.chain_memory.end(),
                                  [](int16_t strength) { return strength != 0; })) {
    offset.reserve(problem.checks.index.size());
    for (uint32_t variable : problem.checks.index)
        offset.push_back(variable * kernels.lanes * (kernels.is_int8 ? 1 : 2));
    for (uint32_t check = 0; check < problem.checks.size(); ++check) {
        widest_check = std::max(widest_check, problem.checks[check].size);
    }
}

Lanes::Lanes(const Problem& problem, const LaneLayout& layout, int16_t strength, bool remembers_by_lane)
    : problem_(problem),
      layout_(layout),
      kernels_(layout.kernels),
      width_(kernels_.lanes / (kernels_.is_int8 ? 2 : 1)),
      strength_(strength),
      posterior_(width_ * whole_blocks(problem.num_variables() + 1)),
      memory_(remembers_by_lane ? width_ * kMemoryStrengths : 0),
      syndrome_(problem.num_detectors() + 1),
      bias_(remembers_by_lane || strength ? width_ * problem.num_variables() : 0),
      before_(problem.flooding ? width_ * whole_blocks(problem.num_variables() + 1) : 0),
      message_(width_ * layout.offset.size()),
      incoming_(width_ * layout.widest_check),
      scaling_(kernels_.lanes) {}

void Lanes::clear(LaneMask lanes) {
    for (LaneMask& detector : syndrome_) detector &= ~lanes;
    fresh_ |= lanes;
}

void Lanes::load_shot(LaneMask lanes, const uint8_t* syndrome, const VariablePriors& changes) {
    for_each_fired(problem_, syndrome, [&](uint32_t detector) { syndrome_[detector] ^= lanes; });
    if (priors_.empty() && !changes.variables.size) return;
    if (priors_.empty()) {
        priors_ = Buffer(width_ * problem_.num_variables());
        kernels_.fill_lanes(priors_.data(), problem_.priors.data(), problem_.num_variables(), ~LaneMask(0));
    }
    for (; lanes; lanes &= lanes - 1) {
        const uint32_t lane = lowest_lane(lanes);
        const auto set = [&](uint32_t variable, int16_t prior) {
            const size_t place = size_t(variable) * kernels_.lanes + lane;
            if (kernels_.is_int8) reinterpret_cast<int8_t*>(priors_.data())[place] = int8_t(prior);
            else priors_[place] = prior;
        };
        for (uint32_t variable : changed_[lane]) set(variable, problem_.priors[variable]);
        changed_[lane].assign(changes.variables.begin(), changes.variables.end());
        for (uint32_t i = 0; i < changes.variables.size; ++i) set(changes.variables[i], changes.priors[i]);
    }
}

void Lanes::sweep(LaneMask active, bool priors_by_lane) {
    priors_by_lane &= !priors_.empty();
    // An idle lane starts afresh each time, so whatever it holds stays within the limits.
    const LaneMask fresh = (fresh_ | ~active) & all_lanes(kernels_.lanes), restarted = fresh | restarted_;
    // With no bias and no restart, flooding can read the old posteriors where they lie.
    const bool swaps = problem_.flooding && bias_.empty() && minima_.empty() && !restarted;
    if (swaps) std::swap(posterior_, before_);
    int16_t* before = problem_.flooding ? before_.data() : nullptr;
    kernels_.update_biases({problem_.num_variables(), posterior_.data(), swaps ? nullptr : before, bias_.data(),
                            priors_by_lane ? priors_.data() : problem_.priors.data(), priors_by_lane,
                            memory_.empty() ? nullptr : memory_.data(), strength_, problem_.bias_limit, fresh,
                            swaps ? active : restarted, minima_.data(),
                            minima_.empty() ? 0 : problem_.num_variables()});
    kernels_.update_checks({problem_.checks.size(), problem_.checks.start.data(), layout_.offset.data(),
                            problem_.check_detector.data(), syndrome_.data(), posterior_.data(), before,
                            message_.data(), incoming_.data(), scaling_.data(), problem_.limit, restarted});
    fresh_ = ~active;
    restarted_ = 0;
}

FirstPassLanes::FirstPassLanes(const Problem& problem, const LaneLayout& layout)
    : Lanes(problem, layout, problem.memory, false),
      signs_(whole_blocks(problem.num_decided())),
      changed_lanes_(signs_.size()),
      changed_variables_(signs_.size()),
      decisions_(problem, kernels_.lanes) {
    if (problem.searches()) minima_ = Buffer(width_ * problem.num_variables());
}

void FirstPassLanes::clear(LaneMask lanes) {
    Lanes::clear(lanes);
    for (LaneMask rest = lanes; rest; rest &= rest - 1) {
        for (uint32_t variable : decisions_.touched(lowest_lane(rest))) signs_[variable] &= ~lanes;
    }
    decisions_.clear(lanes);
}

void FirstPassLanes::start(uint32_t lane, const uint8_t* syndrome, const VariablePriors& changes) {
    load_shot(lane_bit(lane), syndrome, changes);
    for_each_fired(problem_, syndrome, [&](uint32_t fired) { decisions_.toggle_detector(fired, lane_bit(lane)); });
}

LaneMask FirstPassLanes::iterate(LaneMask active, bool priors_by_lane) {
    sweep(active, priors_by_lane);
    uint32_t found = kernels_.find_changes(posterior_.data(), problem_.num_decided(), active, signs_.data(),
                                           changed_variables_.data(), changed_lanes_.data());
    while (found && changed_variables_[found - 1] >= problem_.num_decided()) --found;  // From the padding.
    decisions_.toggle_variables(changed_variables_.data(), changed_lanes_.data(), found);
    return active & ~decisions_.failing();
}

ChainLanes::ChainLanes(const Problem& problem, const LaneLayout& layout)
    : Lanes(problem, layout, 0, layout.chains_remember) {
    for (uint32_t check = 0; check < problem.checks.size(); ++check) {
        const uint32_t detector = problem.check_detector[check];
        if (detector < problem.num_detectors() && problem.required[detector]) suspects_.push_back(check);
    }
}

void ChainLanes::start(LaneMask lanes, const uint8_t* syndrome, const VariablePriors& changes,
                       const int16_t* posteriors) {
    clear(lanes);
    load_shot(lanes, syndrome, changes);
    if (!problem_.chains_resume) return;
    kernels_.fill_lanes(posterior_.data(), posteriors, problem_.num_variables(), lanes);
    fresh_ &= ~lanes;
}

void ChainLanes::flip(uint32_t lane, uint32_t variable) {
    for (uint32_t detector : problem_.detectors[variable]) syndrome_[detector] ^= lane_bit(lane);
    int16_t& posterior = posterior_[variable * width_ + lane];
    posterior = int16_t(-posterior);
}

void ChainLanes::start_leg(uint32_t lane, uint32_t chain, uint32_t leg) {
    restarted_ |= lane_bit(lane);
    if (memory_.empty()) return;
    const int16_t* strengths = &problem_.chain_memory[size_t(chain) * kMemoryStrengths];
    for (uint32_t i = 0; i < std::min(kMemoryStrengths, problem_.num_variables()); ++i) {
        memory_[i * width_ + lane] = strengths[(i + kLegStride * leg) % kMemoryStrengths];
    }
}

LaneMask ChainLanes::iterate(LaneMask active, bool priors_by_lane) {
    sweep(active, priors_by_lane);
    LaneMask converged = active;
    for (auto suspect = suspects_.begin(); converged && suspect != suspects_.end(); ++suspect) {
        const uint32_t check = *suspect, *offset = layout_.offset.data() + problem_.checks.start[check];
        const LaneMask failing = syndrome_[problem_.check_detector[check]] ^
                                 kernels_.find_parity(posterior_.data(), offset, problem_.checks[check].size);
        if (failing & converged) std::rotate(suspects_.begin(), suspect, suspect + 1);
        converged &= ~failing;
    }
    return converged;
}

void ChainLanes::list_set_variables(uint32_t lane, Indices& variables) {
    variables.clear();
    for (uint32_t v = 0; v < problem_.num_decided(); ++v) {
        if (posterior_[v * width_ + lane] < 0) variables.push_back(v);
    }
}

}  // namespace bpsf
