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

Worker::Worker(const Problem& problem, const LaneLayout& layout, const Kernels& kernels, const Kernels& region_kernels,
               const Search& search)
    : problem_(problem),
      layout_(layout),
      kernels_(kernels),
      all_(all_lanes(layout.kernels.lanes)),
      most_chain_banks_(most_chain_banks(problem, kernels.lanes)),
      chooser_(problem),
      searcher_(problem, region_kernels, search, [this] { return (*poll_)(), job_->stopped.load(); }) {}

const uint8_t* Worker::syndrome_of(size_t shot) const {
    return job_->batch.syndromes + shot * problem_.syndrome_bytes();
}

void Worker::work(Job& job, const std::function<void()>& poll) {
    job_ = &job;
    poll_ = &poll;
    sweeps_ = busy_lanes_ = 0;
    while (!job.stopped) {
        if (refill_chains() || !(job.solo ? advance_solo() : advance_first_passes())) {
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

// As many shots as fill a slice, unless that would starve another thread.
size_t Worker::shots_a_turn() const {
    return job_->threads == 1 ? kShotsASlice : std::min<size_t>(kShotsASlice, 1 + job_->batch.shots / (32 * job_->threads));
}

// Claims some shots, and queues those that need a first pass: the sieve refuses them or, without solves, they are not
// empty. Returns false if none was left.
bool Worker::claim_shots() {
    const Batch& batch = job_->batch;
    const size_t first = job_->next_shot.fetch_add(shots_a_turn()), last = std::min(first + shots_a_turn(), batch.shots);
    if (first >= last) return false;
    if (problem_.searches() && !batch.gaps) {
        searcher_.sieve(batch, first, last - first, queued_);
    } else {
        for (size_t shot = first; shot < last; ++shot) {
            bool is_hard = batch.gaps;
            for_each_fired(problem_, syndrome_of(shot), [&](uint32_t) { is_hard = true; });
            if (is_hard) queued_.push_back(shot);
            else batch.status[shot] = kConverged;
        }
    }
    if (last < batch.shots) (*poll_)();
    return !job_->stopped;
}

// A sweep drives the sieve's tables out of the cache, so the two take long turns.
bool Worker::take_shot(size_t& shot) {
    const size_t wanted = queued_.empty() ? shots_a_turn() : 0;
    while (queued_.size() < wanted && claim_shots()) {}
    if (queued_.empty()) return false;
    shot = queued_.front();
    queued_.pop_front();
    return true;
}

// Runs one shot's whole first pass. Returns false if no shot was left.
bool Worker::advance_solo() {
    size_t shot;
    if (!take_shot(shot)) return false;
    if (!solo_) solo_ = std::make_unique<Solo>(problem_, *job_->solo, kernels_);
    solo_->start(syndrome_of(shot), changes_of(shot));
    uint32_t iterations = 0;
    bool converged = false;
    while (!converged && iterations < problem_.iterations && !job_->stopped) {
        converged = solo_->iterate(scaling_at(problem_.scaling, iterations++));
        converged &= iterations >= problem_.min_iterations;
        (*poll_)();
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
        bank.lanes.start(lane, syndrome_of(shot), changes_of(shot));
        bank.runs[lane] = {shot, 0};
        bank.active |= lane_bit(lane);
    }
    if (!bank.active) return false;

    for (LaneMask rest = bank.active; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        bank.lanes.set_scaling(lane, scaling_at(problem_.scaling, bank.runs[lane].iteration++));
    }
    count_sweep(bank.active);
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
    bank.lanes.start(taken, syndrome_of(hard->shot), changes_of(hard->shot), hard->posteriors.data());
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
    bank.solved = bank.lanes.iterate(bank.active, job_->batch.change_starts != nullptr);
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
    if (batch.gaps) return find_gap(shot, iterations, beliefs);
    batch.iterations[shot] = batch.depth[shot] = int32_t(iterations);
    decisions.list_set_variables(run, variables_);
    if (problem_.searches()) return search(shot, iterations, converged, decisions, run, beliefs);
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
    for (uint32_t v = 0; v < hard->posteriors.size(); ++v) hard->posteriors[v] = int16_t(beliefs.posterior(v));
    hard->candidates = candidates_of(shot, decisions, run, beliefs);
    if (!has_chains) return deliver(shot, variables_, kFailed);
    hard->first_decisions = variables_;
    if (converged) hard->cutoff = add_solution(problem_, hard->solutions, 0, variables_);
    waiting_.push_back(hard);
}

// Only the trial vectors and a detailed outcome need candidates.
Indices Worker::candidates_of(size_t shot, const Decisions& decisions, uint32_t run, const Beliefs& beliefs) const {
    int32_t* reported = job_->batch.candidates;
    if (problem_.trials.index.empty() && !reported) return {};
    const Indices candidates = rank_candidates(problem_, decisions, run, beliefs);
    if (reported) std::copy(candidates.begin(), candidates.end(), reported + shot * problem_.candidates);
    return candidates;
}

void Worker::search(size_t shot, uint32_t iterations, bool converged, const Decisions& decisions, uint32_t run,
                    const Beliefs& beliefs) {
    const Batch& batch = job_->batch;
    if (!converged && batch.first_pass_only) {
        batch.status[shot] = kPending;
        return;
    }
    if (!converged && batch.candidates) candidates_of(shot, decisions, run, beliefs);
    searcher_.run(Stage::kSearch, batch, shot, {variables_.data(), uint32_t(variables_.size())}, iterations, beliefs);
}

void Worker::find_gap(size_t shot, uint32_t iterations, const Beliefs& beliefs) {
    const uint32_t* answer = job_->batch.decisions + shot * problem_.decision_words();
    variables_.clear();
    for (uint32_t w = 0; w < problem_.decision_words(); ++w) {
        for (uint32_t bits = answer[w]; bits; bits &= bits - 1) {
            if (const uint32_t v = 32 * w + __builtin_ctz(bits); v < problem_.num_variables()) variables_.push_back(v);
        }
    }
    searcher_.run(Stage::kGap, job_->batch, shot, {variables_.data(), uint32_t(variables_.size())}, iterations, beliefs);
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
    const Changes changes = changes_of(hard.shot);
    if (!changes.variables.size) return deliver(hard.shot, chooser_.choose(hard.solutions, problem_.costs.data()), kConverged);
    std::vector<int16_t> costs = problem_.priors;  // Only the plain graph takes a shot's own priors without solves.
    for (uint32_t i = 0; i < changes.variables.size; ++i) costs[changes.variables[i]] = changes.priors[i];
    deliver(hard.shot, chooser_.choose(hard.solutions, costs.data()), kConverged);
}

void Worker::deliver(size_t shot, const Indices& variables, Status status) {
    job_->batch.deliver(problem_, shot, {variables.data(), uint32_t(variables.size())}, status);
}

}  // namespace bpsf
