// What the workers of one call share.
#pragma once

#include <atomic>
#include <deque>

#include "single_shot_bp.h"

namespace bpsf {

struct Job {
    const Batch& batch;
    const SingleShotLayout* single;  // Set when the shots are too few to fill the lanes.
    size_t threads;
    std::atomic<size_t> next_shot{0};
    std::atomic<bool> stopped{false};
    std::atomic<uint64_t> sweeps{0}, busy_lanes{0};

    void count_sweep(LaneMask active) {
        sweeps.fetch_add(1, std::memory_order_relaxed);
        busy_lanes.fetch_add(__builtin_popcount(active), std::memory_order_relaxed);
    }
};

// A first pass that has just ended. It may be read until its lane takes the next shot.
struct EndedPass {
    size_t shot;
    uint32_t iterations;
    bool converged;
    const Decisions& decisions;
    uint32_t run;  // Its place in `decisions`.
    Beliefs beliefs;
};

// What one thread does with shots before and after their first pass. There is one for each of the two decoders.
class Stages {
public:
    virtual ~Stages() = default;
    // Delivers the shots of a range that need no first pass, and queues the others.
    virtual void admit(Job& job, size_t first, size_t count, std::deque<size_t>& queue) = 0;
    virtual void take(Job& job, const EndedPass& pass) = 0;
    // Whether enough work waits to fill the lanes, so that it should go before more first passes.
    virtual bool is_full(Job& job) = 0;
    // Does some of that work. Returns false if there was none.
    virtual bool advance(Job& job) = 0;
};

}  // namespace bpsf
