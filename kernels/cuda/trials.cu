// Runs trials in 16 bits, a round in a warp, where the first pass or the trials do not fit a byte.
// kernels/search/trials.h says what a trial is.
//
// Arrays are [variable or edge][trial], two trials to a word as packed.cu says. A lane takes one word of one check.
#pragma once

#include "packed.cu"
#include "worker.cu"

class TrialRound {
public:
    __device__ TrialRound(const SearchPlan& plan, const StageInput& input, u32 first_trial, Arena& arena)
        : plan_(plan), graph_(plan.graph), input_(input), first_trial_(first_trial) {
        const u64 values = u64(graph_.num_variables) * kTrialsARound;
        posteriors_ = arena.take<u16>(values);
        biases_ = arena.take<i16>(values);
        means_ = arena.take<i16>(values);
        priors_ = arena.take<i16>(graph_.num_variables);
        messages_ = arena.take<u32>(u64(graph_.checks.start[graph_.num_checks]) * kWords);
    }

    // Returns false if it was told to stop.
    BPSF_STAGE bool run(HardShot& hard, u32 round) {
        each(graph_.num_variables, [&](u32 v) { priors_[v] = graph_.trial_priors[v]; });
        each(input_.changed.size, [&](u32 i) {
            priors_[input_.changed[i]] = i16(trial_prior(plan_, input_.changed[i], input_.changed_costs[i]));
        });
        for (u32 done = 0; done < u32(plan_.params.trial_iterations); ++done) {
            if (should_stop()) return false;
            update_biases(!done);
            for (u32 layer = 0; layer < u32(graph_.num_trial_layers); ++layer) {
                const Span checks = graph_.trial_layers[layer];
                each(kWords * checks.size, [&](u32 i) { update_check(checks[i / kWords], i % kWords, done); });
            }
        }
        for (u32 trial = 0; trial < kTrialsARound; ++trial) {
            const u32 unsatisfied = count_unsatisfied(trial);
            const StoredTrial stored = hard.trial(round, trial);
            once([&] { stored.unsatisfied() = unsatisfied; });
            list_shortlist(trial, hard.first_size, !unsatisfied, stored);
        }
        return true;
    }

private:
    using Halves = Packed<16>;
    static constexpr u32 kWords = kTrialsARound / 2, kZeros = Halves::kZeros;
    static constexpr int kZero = 0x8000, kLowestKey = -128, kHighestKey = 127;

    __device__ static int running_mean(int mean, int value) { return mean + (mean + value + 1 >> 1) + 1 >> 1; }
    __device__ int posterior(u32 variable, u32 trial) const {
        return posteriors_[variable * kTrialsARound + trial] - kZero;
    }
    __device__ u32 did_fire(u32 check) const {
        const u32 detector = graph_.check_detectors[check];
        return detector < u32(graph_.num_detectors) ? input_.syndrome[detector / 8] >> detector % 8 & 1 : 0;
    }

    // A lane keeps to one trial, since a warp's width is a multiple of their number.
    __device__ __forceinline__ void update_biases(bool is_first) const {
        const u32 number = first_trial_ + lane_index() % kTrialsARound;
        const i16* const strengths = trial_memory_row(plan_.params, number);
        const u32 shift = trial_memory_shift(plan_.params, number);
        const int most = graph_.trial_bias_limit;
        each(graph_.num_variables * kTrialsARound, [&](u32 i) {
            const int prior = priors_[i / kTrialsARound], before = is_first ? prior : posteriors_[i] - kZero;
            const int strength = strengths[(i / kTrialsARound + shift) % kMemoryStrengths];
            const int bias = max(min(scale(before - prior, strength), most), -most);
            posteriors_[i] = u16(kZero + before + bias - (is_first ? 0 : biases_[i]));
            biases_[i] = i16(bias);
            means_[i] = i16(is_first ? prior : running_mean(means_[i], before));
        });
    }

    __device__ __forceinline__ void update_check(u32 check, u32 word, u32 done) const {
        u32 *const posteriors = reinterpret_cast<u32*>(posteriors_) + word, *const messages = messages_ + word;
        const u32* const variables = graph_.checks.index;
        const u32 first = graph_.checks.start[check];
        const u32 stop = graph_.checks.start[check + 1];
        const auto incoming = [&](u32 e) {
            return posteriors[variables[e] * kWords] - (done ? messages[u64(e) * kWords] : kZeros) + kZeros;
        };
        // The parity is of stored values, whose top bits are inverted, so an odd number of edges needs one more.
        const u32 limits = graph_.trial_limit * Halves::kOnes;
        Halves::Minima minima{limits, limits, (did_fire(check) ^ (stop - first) % 2) * kZeros};
        for (u32 e = first; e < stop; ++e) minima.take(incoming(e));
        const int low = trial_scaling_at(plan_.params, 2 * word, done),
                  high = trial_scaling_at(plan_.params, 2 * word + 1, done);
        const auto scaled = [&](u32 pair) { return u32(scale(pair & 0xffff, low) | scale(pair >> 16, high) << 16); };
        const u32 usual = scaled(minima.smallest), odd = scaled(minima.second);
        for (u32 e = first; e < stop; ++e) {
            const u32 heard = incoming(e), sent = minima.message(heard, usual, odd);
            messages[u64(e) * kWords] = sent;
            posteriors[variables[e] * kWords] = heard + sent - kZeros;
        }
    }

    __device__ u32 count_unsatisfied(u32 trial) const {
        return u32(sum_of(graph_.num_trial_checks, [&](u32 i) {
            u32 parity = did_fire(graph_.trial_checks[i]);
            for (u32 variable : graph_.checks[graph_.trial_checks[i]]) parity ^= posterior(variable, trial) < 0;
            return parity;
        }));
    }

    __device__ void list_shortlist(u32 trial, u32 errors, bool has_converged, StoredTrial stored) const {
        const u32 count = graph_.num_variables, wanted = shortlist_size(plan_, errors);
        const auto key = [&](u32 v) -> i16& { return means_[v * kTrialsARound + trial]; };
        each(count, [&](u32 v) {
            const int value = has_converged ? posterior(v, trial) : running_mean(key(v), posterior(v, trial));
            key(v) = i16(graph_.parts[v].size ? min(max(value, kLowestKey), kHighestKey) : kHighestKey);
        });
        stored.list_shortlist(count, wanted, [&](u32 v) { return u32(key(v) - kLowestKey); });
    }

    const SearchPlan& plan_;
    const SearchGraph& graph_;
    const StageInput& input_;
    const u32 first_trial_;
    u16* posteriors_;
    i16 *biases_, *means_, *priors_;
    u32* messages_;
};

// A round that is abandoned raises its shot's flag, so that none of its trials is solved.
__device__ __forceinline__ void run_all_rounds(const StageArguments& a) {
    const auto take = [&] { return from_one([&] { return a.wave.take_round(); }); };
    u32 index = take();
    if (index == kNone) return;
    for (Worker worker(a); index != kNone; index = take()) {
        const Round round = a.wave.round(index);
        HardShot& hard = a.wave.shot_of(round);
        const bool has_begun = worker.begin(hard.shot);
        Arena arena = worker.arena;
        TrialRound trials(worker.plan, worker.input, hard.first_trial + round.round * kTrialsARound, arena);
        if (has_begun && !arena.is_full() && trials.run(hard, round.round)) continue;
        once([&] {
            if (!atomicExch(&hard.is_over, 1u)) a.out.status[hard.shot] = kAbandoned;
        });
    }
}

// clang-format off
extern "C" __global__ void __launch_bounds__(kThreads, blocks_within_reach(kTrialsResident))
    run_int16_trials BPSF_STAGE_KERNEL(run_all_rounds)
