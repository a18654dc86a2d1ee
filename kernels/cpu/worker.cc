#include "worker.h"

namespace bpsf {
namespace {

int16_t scaling_at(const std::vector<int16_t>& table, uint32_t iterations_done) {
    return table[std::min(iterations_done, kScalingSteps - 1)];
}

}  // namespace

Worker::Worker(const Problem& problem, const LaneLayout& layout, const Kernels& kernels)
    : problem_(problem), layout_(layout), kernels_(kernels), chooser_(problem) {}

const uint8_t* Worker::syndrome_of(size_t shot) const {
    return job_->batch.syndromes + shot * problem_.syndrome_bytes();
}

const int16_t* Worker::priors_of(size_t shot) const {
    return job_->batch.priors ? job_->batch.priors + shot * problem_.num_variables() : nullptr;
}

void Worker::work(Job& job, const std::function<void()>& poll) {
    job_ = &job;
    uint64_t sweeps = 0, busy_lanes = 0;
    while (!job.stopped) {
        if (job.solo && !active_ && waiting_.empty()) {
            size_t shot;
            if (!take_shot(shot)) break;
            run_solo(shot, poll);
            continue;
        }
        refill();
        if (!active_ && !job.solo) break;
        ++sweeps;
        busy_lanes += __builtin_popcount(active_);
        iterate();
        poll();
    }
    job.sweeps += sweeps;
    job.busy_lanes += busy_lanes;
}

// Takes the next shot in which a detector fired. The others have the empty correction.
bool Worker::take_shot(size_t& shot) {
    while ((shot = job_->next_shot++) < job_->batch.shots) {
        bool fired = false;
        for_each_fired(problem_, syndrome_of(shot), [&](uint32_t) { fired = true; });
        if (fired) return true;
        job_->batch.status[shot] = kConverged;
    }
    return false;
}

void Worker::run_solo(size_t shot, const std::function<void()>& poll) {
    if (!solo_) solo_ = std::make_unique<Solo>(problem_, *job_->solo, kernels_);
    solo_->start(syndrome_of(shot), priors_of(shot));
    uint32_t iterations = 0;
    bool converged = false;
    while (!converged && iterations < problem_.iterations && !job_->stopped) {
        converged = solo_->iterate(scaling_at(problem_.scaling, iterations++));
        converged &= iterations >= problem_.min_iterations;
        poll();
    }
    end_first_pass(shot, iterations, converged, solo_->decisions(), 0, [&](std::vector<int16_t>& posteriors) {
        posteriors.assign(solo_->posteriors(), solo_->posteriors() + problem_.num_variables());
    });
}

void Worker::refill() {
    if (!lanes_) lanes_ = std::make_unique<Lanes>(problem_, layout_, kernels_);
    const LaneMask all = ~LaneMask(0) >> (kMaxLanes - kernels_.lanes);
    if (active_ == all) return;
    lanes_->clear(all & ~active_);
    while (active_ != all && !waiting_.empty()) {
        start_chains(waiting_.front());
        if (waiting_.front()->started == problem_.num_chains()) waiting_.pop_front();
    }
    size_t shot;
    while (active_ != all && !job_->solo && take_shot(shot)) {
        const uint32_t lane = lowest_lane(~active_);
        lanes_->load_shot(lane_bit(lane), syndrome_of(shot), priors_of(shot));
        lanes_->start_first_pass(lane);
        runs_[lane] = {shot, nullptr, 0, 0};
        active_ |= lane_bit(lane);
    }
}

// Starts as many of the shot's chains as there are free lanes.
void Worker::start_chains(const std::shared_ptr<HardShot>& hard) {
    LaneMask taken = 0;
    for (uint32_t lane = 0; lane < kernels_.lanes && hard->started < problem_.num_chains(); ++lane) {
        if (active_ & lane_bit(lane)) continue;
        runs_[lane] = {hard->shot, hard, hard->started++, 0};
        taken |= lane_bit(lane);
    }
    active_ |= taken;
    lanes_->load_shot(taken, syndrome_of(hard->shot), priors_of(hard->shot));
    lanes_->start_chains(taken, hard->posteriors.data());
    for (; taken; taken &= taken - 1) {
        const uint32_t lane = lowest_lane(taken);
        for (uint32_t rank : problem_.trials[runs_[lane].chain]) lanes_->flip(lane, hard->candidates[rank]);
    }
}

void Worker::iterate() {
    for (LaneMask rest = active_; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        Run& run = runs_[lane];
        const uint32_t done = run.hard ? run.iteration % problem_.leg_iterations : run.iteration;
        if (run.hard && done == 0) lanes_->start_leg(lane, run.chain, run.iteration / problem_.leg_iterations);
        lanes_->set_scaling(lane, scaling_at(run.hard ? problem_.chain_scaling : problem_.scaling, done));
        ++run.iteration;
    }

    const LaneMask converged = lanes_->iterate(active_, job_->batch.priors != nullptr);

    for (LaneMask rest = converged; rest; rest &= rest - 1) {
        if (runs_[lowest_lane(rest)].hard) record_solution(lowest_lane(rest));
    }
    for (LaneMask rest = active_; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        Run& run = runs_[lane];
        const bool solved = (converged & lane_bit(lane)) && (run.hard || run.iteration >= problem_.min_iterations);
        if (run.hard) {
            const bool can_count = run.iteration < problem_.legs * problem_.leg_iterations &&
                                   key_of(run.iteration + 1, run.chain) < run.hard->cutoff;
            if (!solved && can_count) continue;
            end_chain(*run.hard);
            run.hard.reset();
        } else {
            if (!solved && run.iteration < problem_.iterations) continue;
            end_first_pass(run.shot, run.iteration, solved, lanes_->decisions(), lane,
                           [&](std::vector<int16_t>& posteriors) { lanes_->copy_posteriors(lane, posteriors); });
        }
        active_ &= ~lane_bit(lane);
    }
}

template <typename CopyPosteriors>
void Worker::end_first_pass(size_t shot, uint32_t iterations, bool converged, const Decisions& decisions,
                            uint32_t run, CopyPosteriors copy_posteriors) {
    const Batch& batch = job_->batch;
    batch.iterations[shot] = batch.depth[shot] = int32_t(iterations);
    decisions.list_set_variables(run, variables_);
    const bool has_chains = problem_.num_chains() > 0;
    if (converged && (iterations <= problem_.trusted_iterations || !has_chains)) {
        return deliver(shot, variables_, kConverged);
    }
    if (has_chains && batch.first_pass_only) {
        batch.status[shot] = kPending;
        return;
    }

    const auto hard = std::make_shared<HardShot>();
    hard->shot = shot;
    // Only the trial vectors and a detailed outcome need candidates.
    const bool ranks = !problem_.trials.index.empty() || batch.candidates;
    if (ranks || problem_.chains_resume) copy_posteriors(hard->posteriors);
    if (ranks) hard->candidates = rank_candidates(problem_, decisions, run, hard->posteriors.data());
    if (batch.candidates) {
        std::copy(hard->candidates.begin(), hard->candidates.end(), batch.candidates + shot * problem_.candidates);
    }
    if (!has_chains) return deliver(shot, variables_, kFailed);
    hard->first_decisions = variables_;
    if (converged) hard->cutoff = add_solution(problem_, hard->solutions, 0, variables_);
    waiting_.push_back(hard);
}

void Worker::record_solution(uint32_t lane) {
    const Run& run = runs_[lane];
    HardShot& hard = *run.hard;
    const uint32_t key = key_of(run.iteration, run.chain);
    if (key > hard.cutoff) return;
    lanes_->list_set_variables(lane, variables_);
    for (uint32_t rank : problem_.trials[run.chain]) {
        const auto place = std::find(variables_.begin(), variables_.end(), hard.candidates[rank]);
        if (place == variables_.end()) {
            variables_.push_back(hard.candidates[rank]);
        } else {
            variables_.erase(place);
        }
    }
    hard.cutoff = add_solution(problem_, hard.solutions, key, variables_);
}

void Worker::end_chain(HardShot& hard) {
    if (++hard.ended < problem_.num_chains()) return;
    const auto chain_solutions =
        std::count_if(hard.solutions.begin(), hard.solutions.end(), [](auto& s) { return s.key > 0; });
    const bool ran_out = hard.cutoff == kNoCutoff && chain_solutions < problem_.num_chains();
    job_->batch.depth[hard.shot] +=
        ran_out ? problem_.legs * problem_.leg_iterations : iteration_of(hard.solutions.back().key);
    if (hard.solutions.empty()) return deliver(hard.shot, hard.first_decisions, kFailed);
    const int16_t* priors = priors_of(hard.shot);
    deliver(hard.shot, chooser_.choose(hard.solutions, priors ? priors : problem_.costs.data()), kConverged);
}

void Worker::deliver(size_t shot, const Indices& variables, Status status) {
    const Batch& batch = job_->batch;
    uint32_t* prediction = batch.predictions + shot * problem_.prediction_words();
    uint64_t weight = 0;
    for (uint32_t variable : variables) {
        for (uint32_t bit : problem_.observables[variable]) prediction[bit / 32] ^= 1u << bit % 32;
        if (batch.decisions) batch.decisions[shot * problem_.decision_words() + variable / 32] |= 1u << variable % 32;
        weight += problem_.weights[variable];
    }
    batch.weights[shot] = int64_t(weight);
    batch.status[shot] = status;
}

}  // namespace bpsf
