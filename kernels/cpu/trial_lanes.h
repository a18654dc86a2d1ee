// Runs trials side by side, one in each vector lane. All start together, and run for as many iterations.
#pragma once

#include <functional>

#include "lanes.h"

namespace bpsf {

class TrialLanes {
public:
    TrialLanes(const Problem& problem, const LaneLayout& layout);

    // Gives a lane the trial of this number, for a shot whose correction had so many errors before any trial.
    // The two have the same place in a round.
    void load(uint32_t lane, const uint8_t* syndrome, const VariablePriors& changes, uint32_t number, uint32_t errors);
    // Runs the loaded lanes, which are then free again. Returns false if it was told to stop.
    bool run(const std::function<bool()>& should_stop);
    // One for each lane, until the next run.
    const Trial* results() const { return results_; }

private:
    // The int8 kernels take the even lanes' factors first, and then the odd.
    uint32_t factor_place(uint32_t lane) const { return kernels_.is_int8 ? lane % 2 * width_ + lane / 2 : lane; }
    void set_prior(uint32_t lane, uint32_t variable, int prior);
    void count_unsatisfied();
    void list_shortlists();

    const Problem& problem_;
    const SearchPlan& plan_;
    const LaneLayout& layout_;
    const Kernels& kernels_;
    const size_t width_;  // The 16-bit elements of a vector.
    Buffer posterior_, means_, bias_, memory_, message_, incoming_, scaling_;
    Buffer priors_;  // Empty until a shot has its own.
    bool has_own_priors_ = false;
    std::vector<int16_t> is_error_;
    std::vector<LaneMask> syndrome_;
    std::vector<uint64_t> items_;
    Indices shortlists_;
    uint32_t errors_[kMaxLanes] = {};
    LaneMask loaded_ = 0;
    Trial results_[kMaxLanes] = {};
};

}  // namespace bpsf
