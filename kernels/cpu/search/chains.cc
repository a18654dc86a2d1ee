#include "chains.h"

namespace bpsf {

RegionChains::RegionChains(Shot& shot, const Region& region, const Kernels& kernels)
    : shot_(shot),
      region_(region),
      kernels_(kernels),
      width_(kernels.lanes),
      banks_((shot.problem.num_chains() + width_ - 1) / width_),
      scaling_(width_) {}

void RegionChains::wire() {
    const Problem& problem = shot_.problem;
    const uint32_t count = region_.size(), rows = uint32_t(region_.detectors.size()), bytes = 2 * width_;
    const auto bounded = [](int32_t value, int16_t most) { return int16_t(std::clamp<int32_t>(value, 1, most)); };
    priors_.clear(), starts_.clear(), tied_.clear();
    for (uint32_t v = 0; v < count; ++v) {
        if (region_.groups_of[v].size()) tied_.push_back(v);
        priors_.push_back(region_.groups_of[v].size() ? 0 : bounded(region_.costs[v], problem.largest_prior()));
        starts_.push_back(problem.chains_resume ? shot_.end->beliefs.posterior(region_.variables[v]) : priors_[v]);
    }
    for (uint32_t group = 0; group < region_.groups.size(); ++group) {
        int32_t cost = -region_.savings[group];
        for (uint32_t v : region_.groups[group]) cost += shot_.costs[region_.variables[v]];
        priors_.push_back(bounded(cost, problem.largest_prior()));
        starts_.push_back(priors_.back());
    }

    check_start_.assign(1, 0), offset_.clear(), row_of_check_.clear(), caps_.clear(), watched_.clear();
    const auto end_check = [&](uint32_t row, int32_t most) {
        incoming_.grow((offset_.size() - check_start_.back()) * width_);
        check_start_.push_back(uint32_t(offset_.size()));
        row_of_check_.push_back(row);
        caps_.push_back(bounded(most, problem.region_limit));
    };
    // A tie's cap stands for the error that sets its variable alone.
    sort_by(tied_, scratch_, [&](uint32_t v) { return shot_.layout.tie_of[region_.variables[v]]; });
    for (uint32_t v : tied_) {
        offset_.push_back(v * bytes);
        for (uint32_t group : region_.groups_of[v]) offset_.push_back((count + group) * bytes);
        end_check(rows, region_.costs[v]);
    }
    for (uint32_t row = 0; row < rows; ++row) {
        if (problem.required[region_.detectors[row]]) watched_.push_back(uint32_t(caps_.size()));
        for (uint32_t v : region_.variables_of[row]) offset_.push_back(v * bytes);
        end_check(row, problem.region_limit);
    }
}

template <typename Visit>
void RegionChains::for_each_flip(uint32_t chain, Visit visit) const {
    for (uint32_t rank : shot_.problem.trials[chain]) {
        const uint32_t variable = shot_.end->candidates[rank];
        if (region_.variables.has(variable)) visit(region_.variables.place(variable));
    }
}

void RegionChains::start() {
    const Problem& problem = shot_.problem;
    if (strengths_.empty()) {  // [bank][strength][lane], twice over, so that any leg's are in one piece.
        strengths_ = Buffer(banks_.size() * 2 * kMemoryStrengths * width_);
        for (size_t chain = 0; chain < problem.num_chains(); ++chain) {
            for (size_t i = 0; i < 2 * kMemoryStrengths; ++i) {
                strengths_[(chain / width_ * 2 * kMemoryStrengths + i) * width_ + chain % width_] =
                    problem.chain_memory[chain * kMemoryStrengths + i % kMemoryStrengths];
            }
        }
    }
    wire();
    const size_t values = priors_.size() * width_;
    for (uint32_t i = 0; i < banks_.size(); ++i) {
        Bank& bank = banks_[i];
        for (Buffer* buffer : {&bank.posterior, &bank.bias, &bank.sums}) buffer->grow(values);
        bank.before.grow(problem.flooding ? values : 0);
        bank.message.grow(offset_.size() * width_);
        const uint32_t lanes = std::min(width_, problem.num_chains() - i * width_);
        bank.active = all_lanes(lanes);
        bank.syndrome.assign(region_.syndrome.size() + 1, 0);
        for (uint32_t row = 0; row < region_.syndrome.size(); ++row)
            bank.syndrome[row] = -LaneMask(region_.syndrome[row]);
        kernels_.fill_lanes(bank.posterior.data(), starts_.data(), uint32_t(starts_.size()), ~LaneMask(0));
        for (uint32_t lane = 0; lane < lanes; ++lane) {
            for_each_flip(i * width_ + lane, [&](uint32_t v) {
                for (uint32_t row : region_.rows_of[v]) bank.syndrome[row] ^= lane_bit(lane);
                if (problem.chains_resume) bank.posterior[v * width_ + lane] = int16_t(-starts_[v]);
            });
        }
    }
}

// One unsatisfied check rules a lane out, and a check that failed lately is likely to fail again.
LaneMask RegionChains::find_converged(Bank& bank) {
    LaneMask converged = bank.active;
    for (size_t i = 0, front = 0; converged && i < watched_.size(); ++i) {
        const uint32_t check = watched_[i], first = check_start_[check];
        const LaneMask failing =
            bank.syndrome[row_of_check_[check]] ^
            kernels_.find_parity(bank.posterior.data(), &offset_[first], check_start_[check + 1] - first);
        if (failing & converged) std::swap(watched_[i], watched_[front++]);
        converged &= ~failing;
    }
    return converged;
}

void RegionChains::iterate(uint32_t leg, uint32_t done, bool sums, Indices& converged) {
    const Problem& problem = shot_.problem;
    const uint32_t count = uint32_t(priors_.size());
    const LaneMask restarted = done ? 0 : ~LaneMask(0);
    std::fill_n(scaling_.data(), width_, scaling_at(problem.chain_scaling, done));
    converged.clear();
    for (uint32_t i = 0; i < banks_.size(); ++i) {
        Bank& bank = banks_[i];
        if (!bank.active) continue;
        int16_t* before = problem.flooding ? bank.before.data() : nullptr;
        const int16_t* memory =
            &strengths_[(size_t(i) * 2 * kMemoryStrengths + kLegStride * leg % kMemoryStrengths) * width_];
        kernels_.update_biases({count, bank.posterior.data(), before, bank.bias.data(), priors_.data(), false, memory,
                                0, int16_t(3 * problem.largest_prior()), 0, restarted});
        kernels_.update_checks({uint32_t(caps_.size()), check_start_.data(), offset_.data(), row_of_check_.data(),
                                bank.syndrome.data(), bank.posterior.data(), before, bank.message.data(),
                                incoming_.data(), scaling_.data(), 0, restarted, caps_.data()});
        if (sums) {
            if (!done) std::fill_n(bank.sums.data(), size_t(region_.size()) * width_, 0);
            const int shift = 32 - __builtin_clz(problem.leg_iterations);
            kernels_.accumulate(bank.sums.data(), bank.posterior.data(), region_.size(), std::min(shift, 15));
        }
        const LaneMask found = find_converged(bank);
        bank.active &= ~found;
        for (LaneMask rest = found; rest; rest &= rest - 1) converged.push_back(i * width_ + lowest_lane(rest));
    }
}

void RegionChains::read_solution(uint32_t chain, Bits& solution) {
    const int16_t* posterior = &banks_[chain / width_].posterior[chain % width_];
    solution.resize(region_.size());
    for (size_t v = 0; v < solution.size(); ++v) solution[v] = posterior[v * width_] < 0;
    for_each_flip(chain, [&](uint32_t v) { solution[v] ^= 1; });
}

void RegionChains::read_sums(uint32_t chain, Keys& keys) {
    const int16_t* sums = &banks_[chain / width_].sums[chain % width_];
    keys.resize(region_.size());
    for (size_t v = 0; v < keys.size(); ++v) keys[v] = sums[v * width_];
    for_each_flip(chain, [&](uint32_t v) { keys[v] = -keys[v]; });
}

}  // namespace bpsf
