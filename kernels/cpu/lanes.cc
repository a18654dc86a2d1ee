#include "lanes.h"

namespace bpsf {

LaneLayout::LaneLayout(const Problem& problem, uint32_t lanes)
    : chains_remember(std::any_of(problem.chain_memory.begin(), problem.chain_memory.end(),
                                  [](int16_t strength) { return strength != 0; })) {
    offset.reserve(problem.checks.index.size());
    for (uint32_t variable : problem.checks.index) offset.push_back(variable * lanes * sizeof(int16_t));
    for (uint32_t check = 0; check < problem.checks.size(); ++check) {
        widest_check = std::max(widest_check, problem.checks[check].size());
    }
}

Lanes::Lanes(const Problem& problem, const LaneLayout& layout, const Kernels& kernels)
    : problem_(problem),
      layout_(layout),
      kernels_(kernels),
      width_(kernels.lanes),
      posterior_(width_ * whole_blocks(problem.num_variables())),
      bias_(width_ * problem.num_variables()),
      before_(problem.flooding ? width_ * (problem.num_variables() + 1) : 0),
      message_(width_ * layout.offset.size()),
      incoming_(width_ * layout.widest_check),
      memory_(width_ * kMemoryStrengths),
      scaling_(width_),
      syndrome_(problem.num_detectors() + 1),
      signs_(whole_blocks(problem.num_decided())),
      changed_lanes_(signs_.size()),
      changed_variables_(signs_.size()),
      decisions_(problem, kernels.lanes) {}

void Lanes::clear(LaneMask lanes) {
    for (LaneMask& detector : syndrome_) detector &= ~lanes;
    if (lanes & chains_) {
        for (LaneMask& variable : signs_) variable &= ~lanes;
    } else {
        for (LaneMask rest = lanes; rest; rest &= rest - 1) {
            for (uint32_t variable : decisions_.touched(lowest_lane(rest))) signs_[variable] &= ~lanes;
        }
    }
    chains_ &= ~lanes;
    decisions_.clear(lanes);
    fresh_ |= lanes;
    remembering_ &= ~lanes;
}

void Lanes::toggle_detector(uint32_t detector, LaneMask lanes) {
    syndrome_[detector] ^= lanes;
    decisions_.toggle_detector(detector, lanes);
}

void Lanes::load_shot(LaneMask lanes, const uint8_t* syndrome, const int16_t* priors) {
    for_each_fired(problem_, syndrome, [&](uint32_t detector) { toggle_detector(detector, lanes); });
    if (!priors) return;
    if (priors_.empty()) priors_ = Buffer(width_ * problem_.num_variables());
    kernels_.fill_lanes(priors_.data(), priors, problem_.num_variables(), lanes);
}

void Lanes::start_first_pass(uint32_t lane) {
    if (problem_.memory) remembering_ |= lane_bit(lane);
    if (first_pass_memory_ & lane_bit(lane)) return;
    first_pass_memory_ |= lane_bit(lane);
    for (uint32_t i = 0; i < kMemoryStrengths; ++i) memory_[i * width_ + lane] = problem_.memory;
}

void Lanes::start_chains(LaneMask lanes, const int16_t* posteriors) {
    chains_ |= lanes;
    if (layout_.chains_remember) remembering_ |= lanes;
    if (!problem_.chains_resume) return;
    kernels_.fill_lanes(posterior_.data(), posteriors, problem_.num_variables(), lanes);
    fresh_ &= ~lanes;
}

void Lanes::flip(uint32_t lane, uint32_t variable) {
    for (uint32_t detector : problem_.detectors[variable]) toggle_detector(detector, lane_bit(lane));
    int16_t& posterior = posterior_[variable * width_ + lane];
    posterior = int16_t(-posterior);
}

void Lanes::start_leg(uint32_t lane, uint32_t chain, uint32_t leg) {
    restarted_ |= lane_bit(lane);
    if (!layout_.chains_remember && !problem_.memory) return;
    first_pass_memory_ &= ~lane_bit(lane);
    const int16_t* strengths = &problem_.chain_memory[size_t(chain) * kMemoryStrengths];
    for (uint32_t i = 0; i < kMemoryStrengths; ++i) {
        memory_[i * width_ + lane] = strengths[(i + kLegStride * leg) % kMemoryStrengths];
    }
}

LaneMask Lanes::iterate(LaneMask active, bool priors_by_lane) {
    // An idle lane starts afresh each time, so whatever it holds stays within the limits.
    const LaneMask fresh = fresh_ | ~active;
    const bool remembering = remembering_ & active;
    if (remembering && biases_stale_) std::fill_n(bias_.data(), width_ * problem_.num_variables(), 0);
    biases_stale_ = !remembering;
    int16_t* before = problem_.flooding ? before_.data() : nullptr;
    kernels_.update_biases({problem_.num_variables(), posterior_.data(), before, bias_.data(),
                            priors_by_lane ? priors_.data() : problem_.priors.data(), priors_by_lane,
                            remembering ? memory_.data() : nullptr, problem_.bias_limit, fresh, fresh | restarted_});
    kernels_.update_checks({problem_.checks.size(), problem_.checks.start.data(), layout_.offset.data(),
                            problem_.check_detector.data(), syndrome_.data(), posterior_.data(), before,
                            message_.data(), incoming_.data(), scaling_.data(), problem_.limit,
                            fresh | restarted_});
    fresh_ = ~active;
    restarted_ = 0;

    uint32_t found = kernels_.find_changes(posterior_.data(), problem_.num_decided(), active, signs_.data(),
                                           changed_variables_.data(), changed_lanes_.data());
    while (found && changed_variables_[found - 1] >= problem_.num_decided()) --found;  // From the padding.
    decisions_.toggle_variables(changed_variables_.data(), changed_lanes_.data(), found, ~chains_);
    return active & ~decisions_.failing();
}

void Lanes::list_set_variables(uint32_t lane, Indices& variables) const {
    variables.clear();
    for (uint32_t v = 0; v < problem_.num_decided(); ++v) {
        if (signs_[v] & lane_bit(lane)) variables.push_back(v);
    }
}

void Lanes::copy_posteriors(uint32_t lane, std::vector<int16_t>& posteriors) {
    posteriors.resize(problem_.num_variables());
    for (size_t v = 0; v < posteriors.size(); ++v) posteriors[v] = posterior_[v * width_ + lane];
}

}  // namespace bpsf
