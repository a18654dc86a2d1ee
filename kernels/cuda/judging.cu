// The second kernel of a wave, on a grid of (hard shot × trial). A warp solves one trial's shortlist. The last to
// arrive at a round judges it, and then each later round that is ready. No warp waits for another.
//
// What one warp hands to another within this kernel is volatile, with a fence on either side of the arrival.
#pragma once

#include "../search/decode.h"
#include "worker.cu"

template <typename T>
__device__ __forceinline__ volatile T& shared_between_warps(T& value) {
    return value;
}

__device__ __forceinline__ bool is_over(HardShot& hard) {
    return from_one([&] { return u32(shared_between_warps(hard.is_over)); });
}

// Returns whether this warp was the first to raise the flag.
__device__ __forceinline__ bool end_trials(HardShot& hard) {
    return from_one([&] { return !atomicExch(&hard.is_over, 1u); });
}

// Returns whether the round can now be judged.
__device__ __forceinline__ bool arrive(RoundState& state) {
    __threadfence();
    const bool is_last = from_one([&] { return atomicAdd(&state.arrivals, 1u) == kTrialsARound; });
    __threadfence();
    return is_last;
}

// Replaces the trial's shortlist by its solution. Returns false if it is abandoned.
BPSF_STAGE bool solve_trial(Worker& worker, Span at_start, StoredTrial trial) {
    auto&& shot = stored_once<Place::kShot>(Shot(worker.plan, worker.input, worker.arena));
    u32* const shortlist = worker.list;
    u32* const errors = shot.arena.take<u32>(trial.room);
    u32 size = trial.size();
    each(size, [&](u32 i) { shortlist[i] = keyed(trial.keys()[i], i); });
    sort_items(shortlist, size, shot.spare, kIndexBits);
    each(size, [&](u32 i) { shortlist[i] = trial.errors()[shortlist[i] & kIndexMask]; });
    Span solution{};
    if (begin(shot)) {
        shot.toggle(at_start);
        solution = solve_shortlist(shot, {shortlist, size}, errors);
    }
    if (worker.ended(end(shot, Status::kSolved)).status == Status::kAbandoned) return false;
    each(solution.size, [&](u32 i) { shared_between_warps(trial.errors()[i]) = solution[i]; });
    once([&] { shared_between_warps(trial.size()) = solution.size; });
    return true;
}

BPSF_STAGE StageResult judge(Worker& worker, HardShot& hard, u32 round) {
    // The trials lie at the arena's end, where judging leaves them alone.
    Arena arena = worker.arena;
    const u64 kept = kTrialsARound * (sizeof(Trial) + 4 * u64(hard.room));
    if (kept > arena.size) return {Status::kAbandoned};
    arena.size -= kept;
    Trial* const trials = reinterpret_cast<Trial*>(arena.memory + arena.size);
    for (u32 index = 0; index < kTrialsARound; ++index) {
        const StoredTrial stored = hard.trial(round, index);
        u32* const errors = reinterpret_cast<u32*>(trials + kTrialsARound) + index * hard.room;
        const u32 size = shared_between_warps(stored.size());
        each(size, [&](u32 i) { errors[i] = shared_between_warps(stored.errors()[i]); });
        once([&] { trials[index] = {{}, stored.unsatisfied(), {errors, size}}; });
    }
    once([&] {
        volatile RoundState& state = hard.states()[round];
        worker.input.set = {hard.correction(), hard.errors};
        worker.input.trials = trials;
        worker.input.votes = {state.score, state.converged, hard.first_trial + round * kTrialsARound};
    });
    return resume(worker.plan, worker.input, arena);
}

// The later rounds' solutions hold only if the correction is still the one that they started from.
__device__ __forceinline__ bool can_go_on(HardShot& hard, u32 round, Span correction) {
    return round + 1 < hard.rounds && correction.size == hard.errors &&
           first_of(0, hard.errors, [&](u32 i) { return correction[i] != hard.correction()[i]; }) == hard.errors;
}

__device__ __forceinline__ void abandon(const StageArguments& a, HardShot& hard) {
    once([&] { a.out.status[hard.shot] = kAbandoned; });
}

// Judges from a round that is ready, until the shot ends, or needs another wave, or a round is not ready.
__device__ __forceinline__ void judge_rounds(const StageArguments& a, Worker& worker, HardShot& hard, u32 round) {
    for (;; ++round) {
        StageResult result = worker.ended(judge(worker, hard, round));
        const bool is_unsettled = result.status == Status::kUnsettled;
        if (is_unsettled && can_go_on(hard, round, worker.sorted(result.correction))) {
            RoundState& next = hard.states()[round + 1];
            once([&] {
                shared_between_warps(next.score) = result.votes.score;
                shared_between_warps(next.converged) = result.votes.converged;
            });
            if (arrive(next)) continue;
            return;
        }
        if (!end_trials(hard)) return;
        if (result.status <= Status::kGaveUp) {
            result.iterations += (hard.first_trial / kTrialsARound + round) * worker.plan.params.trial_iterations;
            worker.deliver(hard.shot, result);
        } else if (!is_unsettled ||
                   !a.next_wave.add(worker.plan, hard.shot, hard.first_size, result.correction, result.votes)) {
            abandon(a, hard);
        }
        return;
    }
}

__device__ __forceinline__ void solve_all(const StageArguments& a) {
    const auto take = [&] { return from_one([&] { return a.wave.take_trial(); }); };
    u32 index = take();
    if (index == kNone) return;
    for (Worker worker(a); index != kNone; index = take()) {
        const Round round = a.wave.round(index / kTrialsARound);
        HardShot& hard = a.wave.shot_of(round);
        if (is_over(hard)) continue;
        const StoredTrial trial = hard.trial(round.round, index % kTrialsARound);
        if (!worker.begin(hard.shot) || !solve_trial(worker, {hard.correction(), hard.errors}, trial)) {
            if (end_trials(hard)) abandon(a, hard);
        } else if (arrive(hard.states()[round.round])) {
            judge_rounds(a, worker, hard, round.round);
        }
    }
}

// clang-format off
extern "C" __global__ void __launch_bounds__(kThreads, blocks_within_reach(kSolveResident))
    solve_trials BPSF_STAGE_KERNEL(solve_all)
