// One thread's share of a batch. A lane whose run has ended takes the next shot, or the next chain.
// Chains wait until they fill their lanes, so lanes idle only at the end of the batch.
#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <memory>

#include "choice.h"
#include "lanes.h"
#include "searcher.h"
#include "solo.h"

namespace bpsf {

// What the workers of one call share.
struct Job {
    const Batch& batch;
    const SoloLayout* solo;  // Set when the shots are too few to fill the lanes.
    size_t threads;
    std::atomic<size_t> next_shot{0};
    std::atomic<bool> stopped{false};
    std::atomic<uint64_t> sweeps{0}, busy_lanes{0};
};

class Worker {
public:
    // `kernels` are the wide ones. The layout's are narrow if the first pass fits them, and there are no chains.
    Worker(const Problem& problem, const LaneLayout& layout, const Kernels& kernels, const Kernels& region_kernels,
           const Search& search);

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

    struct FirstPass {
        size_t shot;
        uint32_t iteration;
    };

    struct Chain {
        std::shared_ptr<HardShot> hard;
        uint32_t index, iteration;
    };

    template <typename LanesOfKind, typename Run>
    struct Bank {
        Bank(const Worker& worker) : lanes(worker.problem_, worker.layout_) {}
        LanesOfKind lanes;
        Run runs[kMaxLanes];
        LaneMask active = 0, solved = 0;
    };
    using FirstPassBank = Bank<FirstPassLanes, FirstPass>;
    using ChainBank = Bank<ChainLanes, Chain>;

    size_t shots_a_turn() const;
    bool claim_shots();
    bool take_shot(size_t& shot);
    bool advance_solo();
    bool advance_first_passes();
    bool refill_chains();
    void start_chains(ChainBank& bank, const std::shared_ptr<HardShot>& hard);
    void advance_chains(ChainBank& bank);
    void end_chains(ChainBank& bank);
    void count_sweep(LaneMask active);
    void end_first_pass(size_t shot, uint32_t iterations, bool converged, const Decisions& decisions,
                        uint32_t run, const Beliefs& beliefs);
    Indices candidates_of(size_t shot, const Decisions& decisions, uint32_t run, const Beliefs& beliefs) const;
    void search(size_t shot, uint32_t iterations, bool converged, const Decisions& decisions, uint32_t run,
                const Beliefs& beliefs);
    void find_gap(size_t shot, uint32_t iterations, const Beliefs& beliefs);
    void record_solution(ChainBank& bank, uint32_t lane);
    void end_chain(HardShot& hard);
    void deliver(size_t shot, const Indices& variables, Status status);

    const uint8_t* syndrome_of(size_t shot) const;
    Changes changes_of(size_t shot) const { return job_->batch.changes_of(shot); }

    const Problem& problem_;
    const LaneLayout& layout_;
    const Kernels& kernels_;
    const LaneMask all_;
    const size_t most_chain_banks_;
    std::unique_ptr<Solo> solo_;  // These three are made when first needed.
    std::unique_ptr<FirstPassBank> first_passes_;
    std::deque<ChainBank> chain_banks_;
    Chooser chooser_;
    Searcher searcher_;
    const std::function<void()>* poll_ = nullptr;
    Job* job_ = nullptr;
    std::deque<size_t> queued_;  // Claimed, and waiting for a first pass.
    uint64_t sweeps_ = 0, busy_lanes_ = 0;
    std::deque<std::shared_ptr<HardShot>> waiting_;
    Indices variables_;
};

}  // namespace bpsf
