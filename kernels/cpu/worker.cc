#include "worker.h"

#include "flip_chains.h"
#include "searcher.h"

namespace bpsf {

Worker::Worker(const Problem& problem, const LaneLayout& layout, const LaneLayout& trial_layout, const Kernels& kernels,
               const Kernels& region_kernels, const Search& search)
    : problem_(problem), layout_(layout), kernels_(kernels), all_(all_lanes(layout.kernels.lanes)) {
    const auto should_stop = [this] { return (*poll_)(), job_->stopped.load(); };
    if (problem.searches())
        stages_ = std::make_unique<Searcher>(problem, region_kernels, trial_layout, search, should_stop);
    else stages_ = std::make_unique<FlipChains>(problem, layout);
}

void Worker::work(Job& job, const std::function<void()>& poll) {
    job_ = &job;
    poll_ = &poll;
    while (!job.stopped) {
        const bool has_swept = !stages_->is_full(job) && (job.single ? advance_single() : advance_first_passes());
        if (!has_swept && !stages_->advance(job)) break;
        poll();
    }
}

// As many shots as fill a slice, unless that would starve another thread.
size_t Worker::shots_a_turn() const {
    return job_->threads == 1 ? kShotsASlice
                              : std::min<size_t>(kShotsASlice, 1 + job_->batch.shots / (32 * job_->threads));
}

// Claims some shots, and queues those that need a first pass. Returns false if none was left.
bool Worker::claim_shots() {
    const Batch& batch = job_->batch;
    const size_t first = job_->next_shot.fetch_add(shots_a_turn()),
                 last = std::min(first + shots_a_turn(), batch.shots);
    if (first >= last) return false;
    stages_->admit(*job_, first, last - first, queued_);
    if (last < batch.shots) (*poll_)();
    return !job_->stopped;
}

// A sweep drives the predecoder's tables out of the cache, so the two take long turns.
bool Worker::take_shot(size_t& shot) {
    const size_t wanted = queued_.empty() ? shots_a_turn() : 0;
    while (queued_.size() < wanted && claim_shots()) {
    }
    if (queued_.empty()) return false;
    shot = queued_.front();
    queued_.pop_front();
    return true;
}

// Runs one shot's whole first pass. Returns false if no shot was left.
bool Worker::advance_single() {
    size_t shot;
    if (!take_shot(shot)) return false;
    if (!single_) single_ = std::make_unique<SingleShotBp>(problem_, *job_->single, kernels_);
    single_->start(syndrome_of(shot), changes_of(shot));
    uint32_t iterations = 0;
    bool converged = false;
    while (!converged && iterations < problem_.iterations && !job_->stopped) {
        converged = single_->iterate(scaling_at(problem_.scaling, iterations++));
        converged &= iterations >= problem_.min_iterations;
        (*poll_)();
    }
    stages_->take(*job_, {shot, iterations, converged, single_->decisions(), 0, single_->beliefs()});
    return true;
}

// Runs one iteration. Returns false if no first pass was left.
bool Worker::advance_first_passes() {
    if (!first_passes_) first_passes_ = std::make_unique<FirstPassBank>(*this);
    FirstPassBank& bank = *first_passes_;
    for (size_t shot; bank.active != all_ && take_shot(shot);) {
        const uint32_t lane = lowest_lane(~bank.active);
        bank.lanes.start(lane, syndrome_of(shot), changes_of(shot));
        bank.runs[lane] = {shot, 0};
        bank.active |= lane_bit(lane);
    }
    if (!bank.active) return false;

    for (LaneMask rest = bank.active; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        bank.lanes.set_scaling(lane, scaling_at(problem_.scaling, bank.runs[lane].iteration++));
    }
    job_->count_sweep(bank.active);
    const LaneMask converged = bank.lanes.iterate(bank.active, job_->batch.change_starts != nullptr);

    LaneMask solved = 0, ended = 0;
    for (LaneMask rest = bank.active; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest), iteration = bank.runs[lane].iteration;
        if (iteration >= problem_.min_iterations) solved |= converged & lane_bit(lane);
        if (iteration >= problem_.iterations) ended |= lane_bit(lane);
    }
    ended |= solved;
    for (LaneMask rest = ended; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        const FirstPass& run = bank.runs[lane];
        stages_->take(*job_, {run.shot, run.iteration, bool(solved & lane_bit(lane)), bank.lanes.decisions(), lane,
                              bank.lanes.beliefs(lane)});
    }
    if (ended) bank.lanes.clear(ended);
    bank.active &= ~ended;
    return true;
}

}  // namespace bpsf
