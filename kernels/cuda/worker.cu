// What every kernel of the predecoder and the search needs round its stage. A block is one warp, with one workspace.
#pragma once

#include "../search/shot.h"
#include "batch.cu"
#include "hard_shots.cu"

struct StageArguments {
    const u64* packed_plan;
    Effects effects;
    const u8* syndromes;
    const u32 *change_starts, *changed;  // Read only if `has_changes`.
    const i16* changed_costs;
    u32 has_changes;
    Outcome out;
    int *iterations, *candidates, *rivals;
    u32 num_candidates;
    Queue queue;
    u32 from, to;  // Lists.
    u32 *beliefs, beliefs_are_int8, belief_step;
    Wave wave, next_wave;
    u64 *workspaces, workspace_words;
    u32 shared_words;
    i64 launch_nanoseconds, shot_nanoseconds;
};

class Worker {
public:
    const SearchPlan& plan;
    StageInput& input;  // In shared memory, as the plan is, so only one lane may change it.
    Arena arena;
    u32* list;  // Has room for every variable, outside the arena.

    __device__ __forceinline__ Worker(const StageArguments& a)
        : plan(*reinterpret_cast<SearchPlan*>(shared_memory + kPlanAt)),
          input(*reinterpret_cast<StageInput*>(shared_memory + kInputAt)),
          a_(a) {
        each(kPlanWords, [&](u32 word) { unpack_word(a.packed_plan, word, const_cast<SearchPlan&>(plan)); });
        once([&] { shared_memory[kBasisRoomAt] = a.shared_words - kBasisAt; });
        const u64 size = 8 * a.workspace_words, for_list = min(size, 16 * u64(plan.graph.num_variables / 4 + 1));
        arena = {reinterpret_cast<char*>(a.workspaces + blockIdx.x * a.workspace_words), size - for_list, 0};
        list = reinterpret_cast<u32*>(arena.memory + arena.size);
    }

    // Where a shot's arrays lie in the arena.
    __device__ Shot layout() const { return Shot(plan, input, arena); }

    // Returns false if not even a shot's own arrays fit.
    __device__ __forceinline__ bool begin(u32 shot) {
        once([&] {
            const u32 first = a_.has_changes ? a_.change_starts[shot] : 0;
            const u32 end = a_.has_changes ? a_.change_starts[shot + 1] : 0;
            input = {a_.syndromes + u64(shot) * ((plan.graph.num_detectors + 7) / 8),
                     {a_.changed + first, end - first},
                     a_.changed_costs + first,
                     a_.out.purpose != kForPredictions,
                     {},
                     0,
                     {}};
            allow_time(a_.shot_nanoseconds);
        });
        const Shot own = layout();
        if (own.is_abandoned()) return false;
        each(is_clean_ ? 0 : u32(own.clean_bytes / 8), [&](u32 w) { reinterpret_cast<u64*>(arena.memory)[w] = 0; });
        return true;
    }

    // An abandoned stage leaves its marks behind.
    __device__ StageResult ended(StageResult result) { return is_clean_ = result.status != Status::kAbandoned, result; }

    // The correction of the stage that has just ended.
    __device__ __forceinline__ Span sorted(Span correction) const {
        const Shot own = layout();
        sort_items(own.correction, correction.size, own.spare, 0);
        return correction;
    }

    __device__ __forceinline__ void deliver(u64 shot, const StageResult& result) const {
        const Effects effects = a_.effects;
        const Outcome out = a_.out;
        const u32 words = words_for(plan.graph.num_variables), prediction_words = words_for(effects.num_observables);
        u32* const prediction = out.predictions + shot * prediction_words;
        u32* const decisions = out.decisions + shot * words;
        const bool is_detailed = out.purpose == kForDetails;
        each(prediction_words, [&](u32 w) { prediction[w] = 0; });
        each(is_detailed ? words : 0, [&](u32 w) { decisions[w] = 0; });
        const i64 weight = sum_of(result.correction.size, [&](u32 i) {
            const u32 error = result.correction[i];
            for (u32 flipped : effects.observables[error]) atomicXor(&prediction[flipped / 32], 1u << flipped % 32);
            if (is_detailed) atomicOr(&decisions[error / 32], 1u << error % 32);
            return effects.weights[error];
        });
        once([&] {
            out.weights[shot] = weight;
            out.depth[shot] += int(result.iterations);
            out.status[shot] = status_code(result.status);
        });
    }

private:
    const StageArguments& a_;
    bool is_clean_ = false;
};

// The compiler ignores a request for more blocks than a multiprocessor can hold, and then spends registers freely.
#if __CUDA_ARCH__ == 700 || __CUDA_ARCH__ == 800 || (__CUDA_ARCH__ >= 900 && __CUDA_ARCH__ < 1010)
constexpr u32 kMaxBlocks = 32;
#elif __CUDA_ARCH__ >= 890
constexpr u32 kMaxBlocks = 24;
#else
constexpr u32 kMaxBlocks = 16;
#endif
constexpr u32 blocks_within_reach(u32 blocks) { return blocks < kMaxBlocks ? blocks : kMaxBlocks; }

static_assert(8 * kBasisAt <= kFixedSharedBytes, "stages.py asks for enough shared memory");

// The parameters and the body of a kernel that calls `run` with its StageArguments.
// clang-format off
#define BPSF_STAGE_KERNEL(run)                                                                                         \
    (const u64* packed_plan, const u32* observable_starts, const u32* observables, const i64* variable_weights,        \
     u32 num_observables, const u8* syndromes, const u32* change_starts, const u32* changed, const i16* changed_costs, \
     u32 has_changes, u32 purpose, u8* status, int* depth, i64* weights, u32* predictions, u32* decisions,             \
     int* iterations, int* candidates, int* rivals, u32 num_candidates, u32* queue, u32 shots, u32 from, u32 to,       \
     u32* beliefs, u32 beliefs_are_int8, u32 belief_step, u64* wave_counters, u32* wave_words, u32* next_wave_words,   \
     u32 wave_size, u64* workspaces, u64 workspace_words, u32 shared_words, i64 launch_time, i64 shot_time) {          \
        run({packed_plan, {0, num_observables, {observable_starts, observables}, variable_weights}, syndromes,         \
             change_starts, changed, changed_costs, has_changes,                                                       \
             {purpose, status, depth, weights, predictions, decisions}, iterations, candidates, rivals, num_candidates,\
             {queue, shots}, from, to, beliefs, beliefs_are_int8, belief_step, {wave_counters, wave_words, wave_size}, \
             {wave_counters + kWaveCounters, next_wave_words, wave_size}, workspaces, workspace_words, shared_words,   \
             launch_time, shot_time});                                                                                 \
    }
// clang-format on
