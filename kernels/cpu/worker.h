// One thread's share of a batch. It runs the first passes: a lane whose shot has ended takes the next.
#pragma once

#include <functional>
#include <memory>

#include "job.h"
#include "lanes.h"

namespace bpsf {

class Worker {
public:
    // `kernels` are the int16 ones. The layout's are int8 if the first pass fits them, and the decoder searches.
    Worker(const Problem& problem, const LaneLayout& layout, const LaneLayout& trial_layout, const Kernels& kernels,
           const Kernels& region_kernels, const Search& search);

    // Decodes until the job has no shots left or is stopped. Calls `poll` at every iteration.
    // A worker that was stopped still holds runs, and must not be used again.
    void work(Job& job, const std::function<void()>& poll);

private:
    struct FirstPass {
        size_t shot;
        uint32_t iteration;
    };

    struct FirstPassBank {
        FirstPassBank(const Worker& worker) : lanes(worker.problem_, worker.layout_) {}
        FirstPassLanes lanes;
        FirstPass runs[kMaxLanes];
        LaneMask active = 0;
    };

    size_t shots_a_turn() const;
    bool claim_shots();
    bool take_shot(size_t& shot);
    bool advance_single();
    bool advance_first_passes();

    const uint8_t* syndrome_of(size_t shot) const { return job_->batch.syndrome_of(problem_, shot); }
    VariablePriors changes_of(size_t shot) const { return job_->batch.changes_of(shot); }

    const Problem& problem_;
    const LaneLayout& layout_;
    const Kernels& kernels_;
    const LaneMask all_;
    std::unique_ptr<Stages> stages_;
    std::unique_ptr<SingleShotBp> single_;  // These two are made when first needed.
    std::unique_ptr<FirstPassBank> first_passes_;
    const std::function<void()>* poll_ = nullptr;
    Job* job_ = nullptr;
    std::deque<size_t> queued_;  // Claimed, and waiting for a first pass.
};

}  // namespace bpsf
