#include "flip_chains.h"

namespace bpsf {
namespace {

// A shot's chains advance side by side, in several banks if need be. One after another, the early ones would
// run on past the iteration at which a later one succeeds. That saving is lost once the banks leave the cache.
size_t max_chain_banks(const Problem& problem, uint32_t lanes) {
    constexpr size_t kCacheBytes = 4 << 20;  // One core's share of a busy last-level cache.
    const size_t bank_bytes = sizeof(int16_t) * lanes * (problem.checks.index.size() + 2 * problem.priors.size() + 1);
    return std::max<size_t>(std::min<size_t>((problem.num_chains() + lanes - 1) / lanes, kCacheBytes / bank_bytes), 1);
}

}  // namespace

FlipChains::FlipChains(const Problem& problem, const LaneLayout& layout)
    : problem_(problem),
      layout_(layout),
      all_(all_lanes(layout.kernels.lanes)),
      max_chain_banks_(max_chain_banks(problem, layout.kernels.lanes)),
      chooser_(problem) {}

void FlipChains::admit(Job& job, size_t first, size_t count, std::deque<size_t>& queue) {
    for (size_t shot = first; shot < first + count; ++shot) {
        bool has_fired = false;
        for_each_fired(problem_, job.batch.syndrome_of(problem_, shot), [&](uint32_t) { has_fired = true; });
        if (has_fired) queue.push_back(shot);
        else job.batch.status[shot] = kConverged;
    }
}

void FlipChains::take(Job& job, const EndedPass& pass) {
    job_ = &job;
    const Batch& batch = job.batch;
    batch.iterations[pass.shot] = batch.depth[pass.shot] = int32_t(pass.iterations);
    pass.decisions.list_set_variables(pass.run, variables_);
    const bool has_chains = problem_.num_chains() > 0;
    if (pass.converged && (pass.iterations <= problem_.trusted_iterations || !has_chains)) {
        return deliver(pass.shot, variables_, kConverged);
    }
    if (has_chains && batch.first_pass_only) {
        batch.status[pass.shot] = kPending;
        return;
    }

    const auto hard = std::make_shared<HardShot>();
    hard->shot = pass.shot;
    hard->posteriors.resize(problem_.chains_resume ? problem_.num_variables() : 0);
    for (uint32_t v = 0; v < hard->posteriors.size(); ++v) hard->posteriors[v] = int16_t(pass.beliefs.posterior(v));
    if (batch.candidates || !problem_.trials.index.empty()) hard->candidates = rank_candidates(problem_, batch, pass);
    if (!has_chains) return deliver(pass.shot, variables_, kFailed);
    hard->first_decisions = variables_;
    if (pass.converged) hard->cutoff = add_solution(problem_, hard->solutions, 0, variables_);
    waiting_.push_back(hard);
}

bool FlipChains::advance(Job& job) {
    job_ = &job;
    const bool is_busy = std::any_of(chain_banks_.begin(), chain_banks_.end(), [](auto& bank) { return bank.active; });
    for (ChainBank& bank : chain_banks_) advance_chains(bank);
    for (ChainBank& bank : chain_banks_) end_chains(bank);
    return is_busy;
}

// Gives waiting chains to free lanes. Returns whether that leaves none free.
bool FlipChains::is_full(Job& job) {
    job_ = &job;
    for (size_t i = 0; i < max_chain_banks_; ++i) {
        if (i == chain_banks_.size()) {
            if (waiting_.empty()) return false;
            chain_banks_.emplace_back(problem_, layout_);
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
void FlipChains::start_chains(ChainBank& bank, const std::shared_ptr<HardShot>& hard) {
    LaneMask taken = 0;
    for (LaneMask rest = all_ & ~bank.active; rest && hard->started < problem_.num_chains(); rest &= rest - 1) {
        bank.runs[lowest_lane(rest)] = {hard, hard->started++, 0};
        taken |= lane_bit(lowest_lane(rest));
    }
    bank.active |= taken;
    bank.lanes.start(taken, job_->batch.syndrome_of(problem_, hard->shot), job_->batch.changes_of(hard->shot),
                     hard->posteriors.data());
    for (; taken; taken &= taken - 1) {
        const uint32_t lane = lowest_lane(taken);
        for (uint32_t rank : problem_.trials[bank.runs[lane].index]) bank.lanes.flip(lane, hard->candidates[rank]);
    }
}

// Runs one iteration of the bank's chains, if it has any.
void FlipChains::advance_chains(ChainBank& bank) {
    if (!bank.active) return;
    for (LaneMask rest = bank.active; rest; rest &= rest - 1) {
        const uint32_t lane = lowest_lane(rest);
        Chain& run = bank.runs[lane];
        const uint32_t done = run.iteration % problem_.leg_iterations;
        if (done == 0) bank.lanes.start_leg(lane, run.index, run.iteration / problem_.leg_iterations);
        bank.lanes.set_scaling(lane, scaling_at(problem_.chain_scaling, done));
        ++run.iteration;
    }
    job_->count_sweep(bank.active);
    bank.solved = bank.lanes.iterate(bank.active, job_->batch.change_starts != nullptr);
    for (LaneMask rest = bank.solved; rest; rest &= rest - 1) record_solution(bank, lowest_lane(rest));
}

// Frees the lanes of chains that have converged, or whose solution could no longer count.
void FlipChains::end_chains(ChainBank& bank) {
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

void FlipChains::record_solution(ChainBank& bank, uint32_t lane) {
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

void FlipChains::end_chain(HardShot& hard) {
    if (++hard.ended < problem_.num_chains()) return;
    const auto chain_solutions =
        std::count_if(hard.solutions.begin(), hard.solutions.end(), [](auto& s) { return s.key > 0; });
    const bool ran_out = hard.cutoff == kNoCutoff && chain_solutions < problem_.num_chains();
    job_->batch.depth[hard.shot] +=
        ran_out ? problem_.legs * problem_.leg_iterations : iteration_of(hard.solutions.back().key);
    if (hard.solutions.empty()) return deliver(hard.shot, hard.first_decisions, kFailed);
    const VariablePriors changes = job_->batch.changes_of(hard.shot);
    if (!changes.variables.size)
        return deliver(hard.shot, chooser_.choose(hard.solutions, problem_.costs.data()), kConverged);
    std::vector<int16_t> costs = problem_.priors;  // Only the plain graph takes a shot's own priors without solves.
    for (uint32_t i = 0; i < changes.variables.size; ++i) costs[changes.variables[i]] = changes.priors[i];
    deliver(hard.shot, chooser_.choose(hard.solutions, costs.data()), kConverged);
}

void FlipChains::deliver(size_t shot, const Indices& variables, uint8_t status) {
    job_->batch.deliver(problem_, shot, {variables.data(), uint32_t(variables.size())}, status);
}

}  // namespace bpsf
