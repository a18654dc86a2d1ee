// One thread's share of a batch. It keeps every lane busy: a lane whose run has ended takes a
// waiting chain if there is one, and otherwise the next shot.
#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <memory>

#include "choice.h"
#include "lanes.h"
#include "solo.h"

namespace bpsf {

// What the workers of one call share.
struct Job {
    const Batch& batch;
    const SoloLayout* solo;  // Set when the shots are too few to fill the lanes.
    std::atomic<size_t> next_shot{0};
    std::atomic<bool> stopped{false};
    std::atomic<uint64_t> sweeps{0}, busy_lanes{0};
};

class Worker {
public:
    Worker(const Problem& problem, const LaneLayout& layout, const Kernels& kernels);

    // Decodes until the job has no shots left or is stopped. Calls `poll` at every iteration.
    // A worker that was stopped still holds runs, and must not be used again.
    void work(Job& job, const std::function<void()>& poll);

private:
    // A shot that needs its chains.
    struct HardShot {
        size_t shot;
        std::vector<int16_t> posteriors;
        Indices candidates, first_decisions;
        std::vector<Solution> solutions;
        uint32_t cutoff = kNoCutoff, started = 0, ended = 0;
    };

    struct Run {
        size_t shot;
        std::shared_ptr<HardShot> hard;  // Null in a first pass.
        uint32_t chain, iteration;
    };

    bool take_shot(size_t& shot);
    void run_solo(size_t shot, const std::function<void()>& poll);
    void refill();
    void start_chains(const std::shared_ptr<HardShot>& hard);
    void iterate();
    template <typename CopyPosteriors>
    void end_first_pass(size_t shot, uint32_t iterations, bool converged, const Decisions& decisions,
                        uint32_t run, CopyPosteriors copy_posteriors);
    void record_solution(uint32_t lane);
    void end_chain(HardShot& hard);
    void deliver(size_t shot, const Indices& variables, Status status);

    const uint8_t* syndrome_of(size_t shot) const;
    const int16_t* priors_of(size_t shot) const;

    const Problem& problem_;
    const LaneLayout& layout_;
    const Kernels& kernels_;
    std::unique_ptr<Lanes> lanes_;  // These two are made when first needed.
    std::unique_ptr<Solo> solo_;
    Chooser chooser_;
    Job* job_ = nullptr;
    Run runs_[kMaxLanes];
    LaneMask active_ = 0;
    std::deque<std::shared_ptr<HardShot>> waiting_;
    Indices variables_;
};

}  // namespace bpsf
