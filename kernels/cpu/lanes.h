// One run in each vector lane: a shot's first pass, or one of its chains.
#pragma once

#include "buffer.h"
#include "decisions.h"

namespace bpsf {

// The graph as the lanes walk it. Threads share it.
struct LaneLayout {
    LaneLayout(const Problem& problem, uint32_t lanes);
    Indices offset;
    uint32_t widest_check = 0;
    bool chains_remember;
};

class Lanes {
public:
    Lanes(const Problem& problem, const LaneLayout& layout, const Kernels& kernels);

    // Readies lanes for new runs. Their messages and posteriors stay: the next iteration masks them.
    void clear(LaneMask lanes);
    // Gives cleared lanes a syndrome, and priors unless those are null.
    void load_shot(LaneMask lanes, const uint8_t* syndrome, const int16_t* priors);
    void start_first_pass(uint32_t lane);
    void start_chains(LaneMask lanes, const int16_t* posteriors);
    void flip(uint32_t lane, uint32_t variable);
    void start_leg(uint32_t lane, uint32_t chain, uint32_t leg);
    void set_scaling(uint32_t lane, int16_t scaling) { scaling_[lane] = scaling; }

    // Runs one iteration, and returns the active lanes that have converged.
    LaneMask iterate(LaneMask active, bool priors_by_lane);

    void copy_posteriors(uint32_t lane, std::vector<int16_t>& posteriors);
    void list_set_variables(uint32_t lane, Indices& variables) const;
    // Changes are counted in first passes only.
    const Decisions& decisions() const { return decisions_; }

private:
    void toggle_detector(uint32_t detector, LaneMask lanes);

    const Problem& problem_;
    const LaneLayout& layout_;
    const Kernels& kernels_;
    const size_t width_;
    Buffer posterior_, bias_, before_, priors_, message_, incoming_, memory_, scaling_;
    std::vector<LaneMask> syndrome_, signs_, changed_lanes_;
    Indices changed_variables_;
    Decisions decisions_;
    LaneMask fresh_ = 0, restarted_ = 0, remembering_ = 0, chains_ = 0;
    bool biases_stale_ = false;
    LaneMask first_pass_memory_ = 0;  // Lanes whose column of `memory_` is the first pass's strength.
};

}  // namespace bpsf
