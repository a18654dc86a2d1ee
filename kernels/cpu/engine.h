// Shares a batch out among threads. Any number of calls may run at once.
#pragma once

#include <mutex>
#include <string>

#include "worker.h"

namespace bpsf {

// The instruction sets that this machine can run, best first.
std::vector<std::string> instruction_sets();

struct Usage {
    uint64_t sweeps, busy_lanes;
};

class Engine {
public:
    Engine(Problem problem, const std::string& instruction_set);

    // The calling thread runs `check_signals` now and then; if that throws, all threads stop.
    Usage decode(const Batch& batch, uint32_t threads, const std::function<void()>& check_signals);

    const Problem& problem() const { return problem_; }
    uint32_t lanes() const { return layout_.kernels.lanes; }

private:
    void work(Job& job, const std::function<void()>& poll);
    const SingleShotLayout* single_layout();

    const Problem problem_;
    const Kernels &kernels_, &region_kernels_;
    const LaneLayout layout_, trial_layout_;
    const Search& search_;
    std::mutex mutex_;  // Guards the two below.
    std::unique_ptr<SingleShotLayout> single_layout_;
    std::vector<std::unique_ptr<Worker>> idle_;  // Kept, so that a call allocates nothing.
};

}  // namespace bpsf
