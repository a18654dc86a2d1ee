#include "worker.h"

namespace bpsf {
namespace {

// A shot's chains advance side by side, in several banks if need be. One after another, the early ones would
// run on past the iteration at which a later one succeeds. That saving is lost once the banks leave the cache.
size_t most_chain_banks(const Problem& problem, uint32_t lanes) {
    constexpr size_t kCacheBytes = 4 << 20;  // One core's share of a busy last-level cache.
    const size_t bank_bytes = sizeof(int16_t) * lanes * (problem.checks.index.size() + 2 * problem.priors.size() + 1);
    return std::max<size_t>(std::min<size_t>((problem.num_chains() + lanes - 1) / lanes, kCacheBytes / bank_bytes), 1);
}

}  // namespace

Worker::Worker(const Problem& problem, const LaneLayout& layout, const SearchLayout& search_layout,
               const Kernels& kernels)
    : problem_(problem),
      layout_(layout),
      kernels_(kernels),
      all_(all_lanes(layout.kernels.lanes)),
      most_chain_banks_(most_chain_banks(problem, kernels.lanes)),
      chooser_(problem),
      search_(problem, search_layout, kernels) {}

const uint8_t* Worker::syndrome_of(size_t shot) const {
    return job_->batch.syndromes + shot * problem_.syndrome_bytes();
}

const int16_t* Worker::priors_of(size_t shot) const {
    return job_->batch.priors ? job_->batch.priors + shot * problem_.num_variables() : nullptr;
}

void Worker::work(Job& job, const std::function<void()>& poll) {
    job_ = &job;
    keep_going_ = [&] { return poll(), !job.stopped; };
    sweeps_ = busy_lanes_ = 0;
    while (!job.stopped) {
        if (refill_chains() || !(job.solo ? advance_solo(poll) : advance_first_passes())) {
            const uint64_t before = sweeps_;
            for (ChainBank& bank : chain_banks_) advance_chains(bank);
            for (ChainBank& bank : chain_banks_) end_chains(bank);
            if (sweeps_ == before) break;
        }
        poll();
    }
    job.sweeps += sweeps_;
    job.busy_lanes += busy_lanes_;
}

void Worker::count_sweep(LaneMask active) {
    ++sweeps_;
    busy_lanes_ += __builtin_popcount(active);
}

// Takes the next shot in which a detector fired. The others have the empty correction.
bool Worker::take_shot(size_t& shot) {
    while ((shot = job_->next_shot++) < job_->batch.shots) {
        bool fired = false;
        for_each_fired(problem_, syndrome_of(shot), [&](uint32_t) { fired = true; });
        if (fired || job_->batch.gaps) return true;
        job_->batch.status[shot] = kConverged;
    }
    return false;
}

// Runs one shot's whole first pass. Returns false if no shot was left.
bool Worker::advance_solo(const std::function<void()>& poll) {
    size_t shot;
    if (!take_shot(shot)) return false;
    if (!solo_) solo_ = std::make_unique<Solo>(problem_, *job_->solo, kernels_);
    solo_->start(syndrome_of(shot), priors_of(shot));
    uint32_t iterations = 0;
    bool converged = false;
    while (!converged && iterations < problem_.iterations && !job_->stopped) {
        converged = solo_->iterate(scaling_at(problem_.scaling, iterations++));
        converged &= iterations >= problem_.min_iterations;
        poll();
    }
    end_first_pass(shot, iterations, converged, solo_->decisions(), 0, solo_->beliefs());
    return true;
}

// Runs one iteration. Returns false if no first pass was left.
bool Worker::advance_first_passes() {
    if (!first_passes_) first_passes_ = std::make_unique<FirstPassBank>(*this);
    FirstPassBank& bank = *first_passes_;
    for (size_t shot; bank.active != all_ && take_shot(shot);) {
        const uint32_t lane = lowest_lane(~bank.active);
        bank.lanes.start(lane, syndrome_of(shot), priors_of(shot));
        bank.runs[lane] = {shot, 0};
        bank.active |= lane_bit(lane);
    }
    if (!bank.active) return false;

    for (LaneMask rest = bank.active; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        bank.lanes.set_scaling(lane, scaling_at(problem_.scaling, bank.runs[lane].iteration++));
    }
    count_sweep(bank.active);
    const LaneMask converged = bank.lanes.iterate(bank.active, job_->batch.priors != nullptr);

    LaneMask solved = 0, ended = 0;
    for (LaneMask rest = bank.active; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest), iteration = bank.runs[lane].iteration;
        if (iteration >= problem_.min_iterations) solved |= converged & lane_bit(lane);
        if (iteration >= problem_.iterations) ended |= lane_bit(lane);
    }
    if (!job_->batch.first_pass_only) bank.lanes.gather_beliefs(ended & ~solved);
    ended |= solved;
    for (LaneMask rest = ended; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        const FirstPass& run = bank.runs[lane];
        end_first_pass(run.shot, run.iteration, solved & lane_bit(lane), bank.lanes.decisions(), lane,
                       bank.lanes.beliefs(lane));
    }
    if (ended) bank.lanes.clear(ended);
    bank.active &= ~ended;
    return true;
}

// Gives waiting chains to free lanes. Returns whether that leaves none free.
bool Worker::refill_chains() {
    for (size_t i = 0; i < most_chain_banks_; ++i) {
        if (i == chain_banks_.size()) {
            if (waiting_.empty()) return false;
            chain_banks_.emplace_back(*this);
        }
        while (chain_banks_[i].active != all_) {
            if (waiting_.empty()) return false;
            start_chains(chain_banks_[i], waiting_.front());
            if (waiting_.front()->started == problem_.num_chains()) waiting_.pop_front();
        }
    }
    return true;
}

// Starts as many of the shot's chains as the bank has free lanes.
void Worker::start_chains(ChainBank& bank, const std::shared_ptr<HardShot>& hard) {
    LaneMask taken = 0;
    for (LaneMask rest = all_ & ~bank.active; rest && hard->started < problem_.num_chains(); rest &= rest - 1) {
        bank.runs[lowest_lane(rest)] = {hard, hard->started++, 0};
        taken |= lane_bit(lowest_lane(rest));
    }
    bank.active |= taken;
    bank.lanes.start(taken, syndrome_of(hard->shot), priors_of(hard->shot), hard->posteriors.data());
    for (; taken; taken &= taken - 1) {
        const uint32_t lane = lowest_lane(taken);
        for (uint32_t rank : problem_.trials[bank.runs[lane].index]) bank.lanes.flip(lane, hard->candidates[rank]);
    }
}

// Runs one iteration of the bank's chains, if it has any.
void Worker::advance_chains(ChainBank& bank) {
    if (!bank.active) return;
    for (LaneMask rest = bank.active; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        Chain& run = bank.runs[lane];
        const uint32_t done = run.iteration % problem_.leg_iterations;
        if (done == 0) bank.lanes.start_leg(lane, run.index, run.iteration / problem_.leg_iterations);
        bank.lanes.set_scaling(lane, scaling_at(problem_.chain_scaling, done));
        ++run.iteration;
    }
    count_sweep(bank.active);
    bank.solved = bank.lanes.iterate(bank.active, job_->batch.priors != nullptr);
    for (LaneMask rest = bank.solved; rest; rest &= rest - 1) record_solution(bank, lowest_lane(rest));
}

// Frees the lanes of chains that have converged, or whose solution could no longer count.
void Worker::end_chains(ChainBank& bank) {
    for (LaneMask rest = bank.active; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        Chain& run = bank.runs[lane];
        const bool can_count = run.iteration < problem_.legs * problem_.leg_iterations &&
                               key_of(run.iteration + 1, run.index) < run.hard->cutoff;
        if (can_count && !(bank.solved & lane_bit(lane))) continue;
        end_chain(*run.hard);
        run.hard.reset();
        bank.active &= ~lane_bit(lane);
    }
}

void Worker::end_first_pass(size_t shot, uint32_t iterations, bool converged, const Decisions& decisions,
                            uint32_t run, const Beliefs& beliefs) {
    const Batch& batch = job_->batch;
    const FirstPassEnd end{syndrome_of(shot), priors_of(shot), iterations, converged, beliefs};
    if (batch.gaps) return find_gap(shot, end, decisions, run);
    batch.iterations[shot] = batch.depth[shot] = int32_t(iterations);
    decisions.list_set_variables(run, variables_);
    if (problem_.solves) return search(shot, end, decisions, run);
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
    hard->posteriors.resize(problem_.chains_resume ? problem_.num_variables() : 0);
    for (uint32_t v = 0; v < hard->posteriors.size(); ++v) hard->posteriors[v] = beliefs.posterior(v);
    hard->candidates = candidates_of(shot, decisions, run, beliefs);
    if (!has_chains) return deliver(shot, variables_, kFailed);
    hard->first_decisions = variables_;
    if (converged) hard->cutoff = add_solution(problem_, hard->solutions, 0, variables_);
    waiting_.push_back(hard);
}

// Only the trial vectors and a detailed outcome need candidates.
Indices Worker::candidates_of(size_t shot, const Decisions& decisions, uint32_t run, const Beliefs& beliefs) const {
    int32_t* reported = job_->batch.gaps ? nullptr : job_->batch.candidates;
    if (problem_.trials.index.empty() && !reported) return {};
    const Indices candidates = rank_candidates(problem_, decisions, run, beliefs);
    if (reported) std::copy(candidates.begin(), candidates.end(), reported + shot * problem_.candidates);
    return candidates;
}

void Worker::search(size_t shot, FirstPassEnd end, const Decisions& decisions, uint32_t run) {
    const Batch& batch = job_->batch;
    if (!search_.doubts(end, variables_)) return deliver(shot, variables_, kConverged);
    if (batch.first_pass_only) {
        batch.status[shot] = kPending;
        return;
    }
    end.candidates = candidates_of(shot, decisions, run, end.beliefs);
    const bool possible = search_.run(end, variables_, keep_going_);
    batch.depth[shot] += int32_t(search_.iterations());
    deliver(shot, variables_, possible ? kConverged : kFailed);
}

void Worker::find_gap(size_t shot, FirstPassEnd end, const Decisions& decisions, uint32_t run) {
    const uint32_t* answer = job_->batch.decisions + shot * problem_.decision_words();
    variables_.clear();
    for (uint32_t w = 0; w < problem_.decision_words(); ++w) {
        for (uint32_t bits = answer[w]; bits; bits &= bits - 1) {
            if (const uint32_t v = 32 * w + __builtin_ctz(bits); v < problem_.num_decided()) variables_.push_back(v);
        }
    }
    end.candidates = candidates_of(shot, decisions, run, end.beliefs);
    job_->batch.gaps[shot] = search_.find_gap(end, variables_, keep_going_);
}

void Worker::record_solution(ChainBank& bank, uint32_t lane) {
    const Chain& run = bank.runs[lane];
    HardShot& hard = *run.hard;
    const uint32_t key = key_of(run.iteration, run.index);
    if (key > hard.cutoff) return;
    bank.lanes.list_set_variables(lane, variables_);
    for (uint32_t rank : problem_.trials[run.index]) {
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
