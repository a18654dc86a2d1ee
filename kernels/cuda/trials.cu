// Runs a round of trials for one shot, in one warp. kernels/search/trials.h says what a trial is, and judges them.
//
// Arrays are [variable or edge][trial], two trials to a word as packed.cu says. A lane takes one word of one check.
#pragma once

#include "../search/decode.h"
#include "packed.cu"

class TrialRound {
public:
    // `arena` is free for as long as `run` takes.
    __device__ TrialRound(const SearchPlan& plan, const StageInput& input, Arena& arena)
        : plan_(plan), graph_(plan.graph), input_(input) {
        const u64 values = u64(graph_.num_variables) * kTrialsARound;
        posteriors_ = arena.take<u16>(values), biases_ = arena.take<i16>(values), means_ = arena.take<i16>(values);
        priors_ = arena.take<i16>(graph_.num_variables), spare_ = arena.take<u32>(2 * u64(graph_.num_variables));
        messages_ = arena.take<u32>(u64(graph_.checks.start[graph_.num_checks]) * kWords);
    }

    // Each trial has `room` of `shortlists`. `errors` is the correction's size before any trial. Returns false if it
    // was told to stop.
    BPSF_STAGE bool run(u32 errors, u32* shortlists, u32 room, Trial* trials) {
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
            const Span shortlist = list_shortlist(trial, errors, !unsatisfied, shortlists + trial * room);
            once([&] { trials[trial] = {shortlist, unsatisfied}; });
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
        const u32 number = input_.votes.trials + lane_index() % kTrialsARound;
        const i16* const strengths = trial_memory_row(plan_.params, number);
        const u32 shift = trial_memory_shift(plan_.params, number);
        const int most = graph_.trial_bias_limit;
        each(graph_.num_variables * kTrialsARound, [&](u32 i) {
            const int prior = priors_[i / kTrialsARound], before = is_first ? prior : posteriors_[i] - kZero;
            const int strength = strengths[(i / kTrialsARound + shift) % kMemoryStrengths];
            const int bias = max(min(scale(before - prior, strength), most), -most);
            posteriors_[i] = u16(kZero + before + bias - (is_first ? 0 : biases_[i]));
            biases_[i] = i16(bias), means_[i] = i16(is_first ? prior : running_mean(means_[i], before));
        });
    }

    __device__ __forceinline__ void update_check(u32 check, u32 word, u32 done) const {
        u32 *const posteriors = reinterpret_cast<u32*>(posteriors_) + word, *const messages = messages_ + word;
        const u32 *const variables = graph_.checks.index, first = graph_.checks.start[check],
                         stop = graph_.checks.start[check + 1];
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
            messages[u64(e) * kWords] = sent, posteriors[variables[e] * kWords] = heard + sent - kZeros;
        }
    }

    __device__ u32 count_unsatisfied(u32 trial) const {
        return u32(sum_of(graph_.num_trial_checks, [&](u32 i) {
            u32 parity = did_fire(graph_.trial_checks[i]);
            for (u32 variable : graph_.checks[graph_.trial_checks[i]]) parity ^= posterior(variable, trial) < 0;
            return parity;
        }));
    }

    // The errors under the highest key that leaves no more than are wanted, in order.
    __device__ Span list_shortlist(u32 trial, u32 errors, bool has_converged, u32* shortlist) const {
        const u32 count = graph_.num_variables, wanted = shortlist_size(plan_, errors);
        const auto key = [&](u32 v) -> i16& { return means_[v * kTrialsARound + trial]; };
        each(count, [&](u32 v) {
            const int value = has_converged ? posterior(v, trial) : running_mean(key(v), posterior(v, trial));
            key(v) = i16(graph_.parts[v].size ? min(max(value, kLowestKey), kHighestKey) : kHighestKey);
        });
        int bound = kLowestKey;
        for (int step = -kLowestKey; step; step /= 2) {
            bound += sum_of(count, [&](u32 v) { return key(v) < bound + step; }) <= wanted ? step : 0;
        }
        u32* const listed = spare_ + count;
        const u32 size = append_if(listed, 0, count, [&](u32 v) { return key(v) < bound; }, [](u32 v) { return v; });
        each(size, [&](u32 i) { shortlist[i] = keyed(key(listed[i]) - kLowestKey, i); });
        sort_items(shortlist, size, spare_, kIndexBits);
        each(size, [&](u32 i) { shortlist[i] = listed[shortlist[i] & kIndexMask]; });
        return {shortlist, size};
    }

    const SearchPlan& plan_;
    const SearchGraph& graph_;
    const StageInput& input_;
    u16* posteriors_;
    i16 *biases_, *means_, *priors_;
    u32 *messages_, *spare_;
};

// Runs rounds until an unsettled shot ends. `correction` has room for any, outside the arena.
BPSF_STAGE StageResult settle_by_trials(const SearchPlan& plan, StageInput input, Arena arena, StageResult result,
                                        u32* correction) {
    const u32 errors = result.correction.size, room = shortlist_size(plan, errors);
    // The shortlists lie at the arena's end, where judging leaves them alone.
    const u64 kept = (kTrialsARound * (sizeof(Trial) + 4 * u64(room)) + 63) / 64 * 64;
    if (kept > arena.size) return {Status::kAbandoned, {}, 0, {}};
    arena.size -= kept;
    Trial* const trials = reinterpret_cast<Trial*>(arena.memory + arena.size);
    Arena for_bp{arena.memory, arena.size, Shot(plan, input, arena).clean_bytes};
    TrialRound round(plan, input, for_bp);
    while (result.status == Status::kUnsettled) {
        each(result.correction.size, [&](u32 i) { correction[i] = result.correction[i]; });
        input.set = {correction, result.correction.size}, input.trials = trials, input.votes = result.votes;
        if (for_bp.is_full() || !round.run(errors, reinterpret_cast<u32*>(trials + kTrialsARound), room, trials))
            return {Status::kAbandoned, {}, 0, {}};
        const u32 iterations = result.iterations;
        result = resume(plan, input, arena);
        result.iterations += iterations;
    }
    return result;
}
