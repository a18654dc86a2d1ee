// What the stages of a batch hand to each other, and to the host.
#pragma once

#include "common.cu"

// The queue has two counters for each of five lists, and then room for each shot in the first four.
// Without solves there is only the first: the shots that wait for chains. With them its items are the stored first
// passes, the second has the shots that the predecoder refuses, and the last is all shots.

__device__ constexpr u32 size_of_list(u32 list) { return 2 * list; }
__device__ constexpr u32 taken_from_list(u32 list) { return 2 * list + 1; }
__device__ constexpr u32 start_of_list(u32 list, u32 shots) { return kQueueStart + list * shots; }
constexpr u32 kQueued = 0;

// The batch's results, with one row a shot. For gaps, `decisions` holds the corrections to be judged.
struct Outcome {
    u32 purpose;
    u8* status;
    int* depth;
    i64* weights;
    u32 *predictions, *decisions;
};

// What a set variable does to the results.
struct Effects {
    u32 decided, num_observables;
    Lists observables;
    const i64* weights;
};

// One warp's work. solution(w) is a word of the decisions.
template <typename Solution>
__device__ __forceinline__ void deliver(Effects effects, Outcome out, u64 shot, Solution solution, u8 status) {
    const u32 words = words_for(effects.decided), prediction_words = words_for(effects.num_observables);
    u32* prediction = out.predictions + shot * prediction_words;
    warp_for(prediction_words, [&](u32 w) { prediction[w] = 0; });
    __syncwarp();
    const Lists observables = effects.observables;
    u64 weight = 0;
    if (out.purpose == kForDetails) warp_for(words, [&](u32 w) { out.decisions[shot * words + w] = solution(w); });
    warp_for_each_bit(words, solution, [&](u32 v) {
        weight += u64(effects.weights[v]);
        for (u32 i = observables.start[v], end = observables.start[v + 1]; i < end; ++i) {
            const u32 observable = observables.index[i];
            atomicXor(&prediction[observable / 32], 1u << observable % 32);
        }
    });
    weight = over_warp<Sum>(weight);
    if (lane_index() == 0) {
        out.weights[shot] = i64(weight);
        out.status[shot] = status;
    }
}

// How a first pass ended, as the search needs it. plan.py knows its size.
class StoredPass {
public:
    __device__ StoredPass(u32* beliefs, u32 place, u32 decided, u32 variables)
        : words_(beliefs + u64(place) * (2 + words_for(decided) + variables)),
          decided_(decided),
          variables_(variables) {}

    __device__ u32& shot() const { return words_[0]; }
    __device__ u32& iterations() const { return words_[1]; }
    __device__ u32* decisions() const { return words_ + 2; }
    // These two are in the units of costs.
    __device__ i16* minima() const { return reinterpret_cast<i16*>(decisions() + words_for(decided_)); }
    __device__ i16* posteriors() const { return minima() + variables_; }

private:
    u32* words_;
    u32 decided_, variables_;
};
