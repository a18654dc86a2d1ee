// A layered first pass for one shot alone, whose lanes are checks of the same layer.
//
// The state is the posteriors, followed by one slot for each edge, laid out [group][edge][lane].
// A slot is filled from the slot of its variable's previous edge, so an edge costs one scalar
// copy and there is no scatter. A padding slot copies itself, and its incoming value stays at the limit.
#pragma once

#include "buffer.h"
#include "decisions.h"

namespace bpsf {

struct SingleShotLayout {
    SingleShotLayout(const Problem& problem, uint32_t lanes);
    uint32_t first_slot;        // The number of variables, rounded up to whole blocks of vectors.
    Indices layer_start;        // In groups.
    Indices group_start;        // In vectors, counted from the first slot.
    Indices group_index;        // 0, 1, 2, …: each group has its own syndrome mask.
    Indices offset;             // [vector]: its place in the state, in bytes.
    Indices source;             // [state index]: where it is copied from.
    Indices place_of_detector;  // group × lanes + lane
    uint32_t widest_check = 0;
};

class SingleShotBp {
public:
    SingleShotBp(const Problem& problem, const SingleShotLayout& layout, const Kernels& kernels);
    void start(const uint8_t* syndrome, const VariablePriors& changes);
    bool iterate(int16_t scaling);  // Returns whether the run has converged.
    Beliefs beliefs() { return {state_.data(), minima_.data(), 1, false, problem_.step}; }
    const Decisions& decisions() const { return decisions_; }

private:
    void gather(size_t begin, size_t end);

    const Problem& problem_;
    const SingleShotLayout& layout_;
    const Kernels& kernels_;
    Buffer state_, minima_, bias_, priors_, message_, incoming_, scaling_;
    std::vector<LaneMask> syndrome_, signs_, changed_lanes_;
    Indices changed_rows_, changed_variables_, only_run_;
    Decisions decisions_;
    bool fresh_ = true;
};

}  // namespace bpsf
