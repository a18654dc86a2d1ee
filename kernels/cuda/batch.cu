// What the stages of a batch hand to each other, and to the host.
#pragma once

#include "common.cu"

// A batch's lists, which stages.py describes. First come two counters for each, and then a word a shot for each that
// has items. No kernel both adds to a list and takes from it. Each function is one thread's work.
struct Queue {
    u32 *words, shots;

    __device__ u32 size(u32 list) const { return list == kAllShots ? shots : words[2 * list]; }
    __device__ u32& item(u32 list, u32 place) const { return words[kQueueStart + list * shots + place]; }
    __device__ void add(u32 list, u32 value) const { item(list, atomicAdd(&words[2 * list], 1u)) = value; }
    // These two return kNone if there is none.
    __device__ u32 take(u32 list) const {
        const u32 place = take_number(&words[2 * list + 1], size(list));
        return place == kNone || list == kAllShots ? place : item(list, place);
    }
    // A place for a first pass: one that has never been used, or else one that has been given back.
    __device__ u32 take_slot(u32 slots) const {
        const u32 place = take_number(&words[2 * kFreeList + 1], slots + size(kFreeList));
        return place == kNone || place < slots ? place : item(kFreeList, place - slots);
    }
};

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

// How a first pass ended, as the search needs it. Its values are as the first pass has them. plan.py knows its size.
class StoredPass {
public:
    __device__ StoredPass(u32* beliefs, u32 slot, u32 decided, u32 variables, bool is_int8)
        : decision_words_(words_for(decided)),
          value_words_((variables + 7) / 8 * (is_int8 ? 2 : 4)),
          words_(beliefs + u64(slot) * (2 + decision_words_ + 2 * value_words_)) {}

    __device__ u32& shot() const { return words_[0]; }
    __device__ u32& iterations() const { return words_[1]; }
    __device__ u32* decisions() const { return words_ + 2; }
    __device__ u32* minima() const { return decisions() + decision_words_; }
    __device__ u32* posteriors() const { return minima() + value_words_; }
    __device__ u32 value_words() const { return value_words_; }

private:
    u32 decision_words_, value_words_, *words_;
};
