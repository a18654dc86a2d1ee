// The shots that wait for trials, in device memory.
//
// They go on in *waves*. In each, one kernel runs BP for some rounds of every shot, and another solves and judges them.
// A shot that is still unsettled is written anew, for the next wave.
#pragma once

#include "common.cu"

// A shot that has needed n rounds is given n more at once, in case, up to this many.
constexpr u32 kMaxRoundsAhead = 8;

// First it holds a shortlist, in the order of the variables, with a key for each. Then it holds the solution.
struct StoredTrial {
    u32 *words, room;

    __device__ static u64 size_for(u32 room) { return 3 + u64(room) + room / 4; }
    __device__ u32& size() const { return words[0]; }
    __device__ u32& unsatisfied() const { return words[1]; }
    __device__ u32* errors() const { return words + 2; }
    __device__ u8* keys() const { return reinterpret_cast<u8*>(errors() + room); }

    // One warp's work. Lists the variables under the highest key, from 0 to 255, that leaves no more than are wanted.
    template <typename KeyOf>
    __device__ __forceinline__ void list_shortlist(u32 variables, u32 wanted, KeyOf key_of) const {
        u32 bound = 0, listed = 0;
#pragma unroll 1
        for (u32 step = 128; step; step /= 2) {
            u32 below = 0;
            warp_for(variables, [&](u32 v) { below += key_of(v) < bound + step; });
            bound += over_warp<Sum>(below) <= wanted ? step : 0;
        }
        for (u32 first = 0; first < variables; first += kWarp) {
            const u32 v = first + lane_index(), key = v < variables ? key_of(v) : bound;
            const u32 taken = __ballot_sync(kAllLanes, key < bound);
            const u32 place = listed + __popc(taken & ((1u << lane_index()) - 1));
            if (key < bound) {
                errors()[place] = v;
                keys()[place] = u8(key);
            }
            listed += __popc(taken);
        }
        if (lane_index() == 0) size() = listed;
    }
};

// A round can be judged once its four solutions are there, and the votes before it.
struct RoundState {
    u32 arrivals;
    int score, converged;
};

// After this come the rounds' states, the correction, and the trials.
struct HardShot {
    u32 shot, first_size;  // The latter is the correction's before any trial.
    u32 errors, first_trial, rounds, room;
    u32 is_over;  // The flag that ends its other trials. Whoever raises it decides what becomes of the shot.

    __device__ RoundState* states() { return reinterpret_cast<RoundState*>(this + 1); }
    __device__ u32* correction() { return reinterpret_cast<u32*>(states() + rounds); }
    __device__ StoredTrial trial(u32 round, u32 index) {
        return {correction() + errors + (round * kTrialsARound + index) * StoredTrial::size_for(room), room};
    }
    __device__ u64 words() const {
        return sizeof(HardShot) / 4 + errors +
               rounds * (sizeof(RoundState) / 4 + kTrialsARound * StoredTrial::size_for(room));
    }
};

struct Round {
    u32 offset, round;  // Of its shot in the wave's words, and among that shot's rounds.
};

// The first part of its words lists the rounds, and the rest holds the shots.
struct Wave {
    enum : u32 { kWordsWanted, kRounds, kTakenForBp, kTakenForSolves };
    static_assert(kTakenForSolves + 1 == kWaveCounters, "stages.py counts them too");
    u64* counters;
    u32 *words, size;

    __device__ u32 first_word() const { return size / 7; }  // A round takes at least 15 words, and 2 to list.
    __device__ Round round(u32 index) const { return {words[2 * index], words[2 * index + 1]}; }
    __device__ HardShot& shot_of(Round round) const { return *reinterpret_cast<HardShot*>(words + round.offset); }
    // These two are one thread's work, and return kNone if there is none.
    __device__ u32 take_round() const { return take_number(&counters[kTakenForBp], counters[kRounds]); }
    __device__ u32 take_trial() const {
        return take_number(&counters[kTakenForSolves], kTrialsARound * counters[kRounds]);
    }

    // One warp's work. Returns false if the shot could never fit. If the wave is only full, the shot stays pending.
    __device__ bool add(const SearchPlan& plan, u32 shot, u32 first_size, Span correction, Votes votes) const {
        const u32 done = votes.trials / kTrialsARound, room = size - first_word();
        const u32 left = (plan.params.max_trials - votes.trials + kTrialsARound - 1) / kTrialsARound;
        const u32 shortlist = shortlist_size(plan, first_size);
        HardShot head{shot,
                      first_size,
                      correction.size,
                      votes.trials,
                      min(min(max(done, 1u), left), kMaxRoundsAhead),
                      shortlist + correction.size,
                      0};
        while (head.rounds > 1 && head.words() > room / 4) head.rounds /= 2;  // Others need room too.
        if (head.words() > room) return false;
        const u32 offset = from_first_lane([&] {
            const u64 used = atomicAdd(&counters[kWordsWanted], head.words());
            return used + head.words() <= room ? first_word() + u32(used) : kNone;
        });
        if (offset == kNone) return true;
        HardShot& stored = shot_of({offset, 0});
        if (lane_index() == 0) stored = head;
        __syncwarp();
        const u32 first = from_first_lane([&] { return atomicAdd(&counters[kRounds], u64(head.rounds)); });
        warp_for(head.rounds, [&](u32 round) {
            words[2 * (first + round)] = offset;
            words[2 * (first + round) + 1] = round;
            stored.states()[round] = {!round, votes.score, votes.converged};
        });
        warp_for(correction.size, [&](u32 i) { stored.correction()[i] = correction[i]; });
        return true;
    }
};
