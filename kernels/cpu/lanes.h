// One run in each vector lane. A set of lanes holds only first passes, or only chains.
#pragma once

#include "buffer.h"
#include "decisions.h"

namespace bpsf {

// The graph as the lanes walk it. Threads share it.
struct LaneLayout {
    LaneLayout(const Problem& problem, const Kernels& kernels);
    const Kernels& kernels;
    Indices offset;
    uint32_t widest_check = 0;
    bool chains_remember;
};

class Lanes {
public:
    void set_scaling(uint32_t lane, int16_t scaling) {
        scaling_[kernels_.is_int8 ? lane % 2 * width_ + lane / 2 : lane] = scaling;
    }

protected:
    Lanes(const Problem& problem, const LaneLayout& layout, int16_t strength, bool remembers_by_lane);

    // Readies lanes for new runs. Their messages and posteriors stay: the next sweep masks them.
    void clear(LaneMask lanes);
    // Gives cleared lanes a shot's syndrome and priors.
    void load_shot(LaneMask lanes, const uint8_t* syndrome, const VariablePriors& changes);
    void sweep(LaneMask active, bool priors_by_lane);

    const Problem& problem_;
    const LaneLayout& layout_;
    const Kernels& kernels_;
    const size_t width_;  // The 16-bit elements of a vector.
    const int16_t strength_;
    Buffer posterior_, memory_;  // `memory_` is empty if every strength is `strength_`.
    Buffer minima_;              // Empty unless a search will need it.
    std::vector<LaneMask> syndrome_;
    LaneMask fresh_ = ~LaneMask(0), restarted_ = 0;

private:
    Buffer bias_, before_, priors_, message_, incoming_, scaling_;
    std::array<Indices, kMaxLanes> changed_;  // Where each lane's `priors_` are not the model's.
};

// Few of a first pass's decisions change in an iteration, so it pays to follow the changes.
class FirstPassLanes : public Lanes {
public:
    FirstPassLanes(const Problem& problem, const LaneLayout& layout);

    void clear(LaneMask lanes);
    void start(uint32_t lane, const uint8_t* syndrome, const VariablePriors& changes);
    // Runs one iteration, and returns the active lanes that have converged.
    LaneMask iterate(LaneMask active, bool priors_by_lane);

    Beliefs beliefs(uint32_t lane) {
        const size_t bytes = lane * (kernels_.is_int8 ? 1 : 2);
        const auto own = [=](Buffer& values) { return reinterpret_cast<const char*>(values.data()) + bytes; };
        return {own(posterior_), minima_.empty() ? nullptr : own(minima_), kernels_.lanes, kernels_.is_int8,
                problem_.step};
    }
    const Decisions& decisions() const { return decisions_; }

private:
    std::vector<LaneMask> signs_, changed_lanes_;
    Indices changed_variables_;
    Decisions decisions_;
};

// A chain changes many decisions. But one unsatisfied check shows that it has not converged, and a check
// that failed lately is likely to fail again.
class ChainLanes : public Lanes {
public:
    ChainLanes(const Problem& problem, const LaneLayout& layout);

    void start(LaneMask lanes, const uint8_t* syndrome, const VariablePriors& changes, const int16_t* posteriors);
    void flip(uint32_t lane, uint32_t variable);
    void start_leg(uint32_t lane, uint32_t chain, uint32_t leg);
    // Runs one iteration, and returns the active lanes that have converged.
    LaneMask iterate(LaneMask active, bool priors_by_lane);

    void list_set_variables(uint32_t lane, Indices& variables);

private:
    Indices suspects_;  // The checks that convergence waits for, the latest to fail first.
};

}  // namespace bpsf
