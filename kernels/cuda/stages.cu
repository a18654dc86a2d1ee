// The kernels on either side of the first pass. Each takes shots from one list of the queue, a warp at a time, and
// hands those that it cannot finish to another.
#pragma once

#include "../search/decode.h"
#include "../search/gaps.h"
#include "batch.cu"
#include "trials.cu"

enum class Kind { kPredecode, kSettle, kRedecode, kGaps };

struct StageArguments {
    const u64* packed_plan;
    Effects effects;
    const u8* syndromes;
    const u32 *change_starts, *changed;  // Read only if `has_changes`.
    const i16* changed_costs;
    u32 has_changes, shots;
    Outcome out;
    int *iterations, *candidates, *rivals;
    u32 num_candidates, *queue, from, to, *beliefs, max_beliefs;
    u64 *workspaces, workspace_words;
    i64 launch_cycles, shot_cycles;
};

__device__ inline void write_result(const StageArguments& a, const SearchGraph& graph, u64 shot,
                                    const StageResult& result) {
    const Effects effects = a.effects;
    const u32 words = words_for(graph.num_variables), prediction_words = words_for(effects.num_observables);
    u32 *const prediction = a.out.predictions + shot * prediction_words, *const decisions =
                                                                             a.out.decisions + shot * words;
    const bool is_detailed = a.out.purpose == kForDetails;
    each(prediction_words, [&](u32 w) { prediction[w] = 0; });
    each(is_detailed ? words : 0, [&](u32 w) { decisions[w] = 0; });
    const i64 weight = sum_of(result.correction.size, [&](u32 i) {
        const u32 error = result.correction[i];
        for (u32 j = effects.observables.start[error]; j < effects.observables.start[error + 1]; ++j) {
            atomicXor(&prediction[effects.observables.index[j] / 32], 1u << effects.observables.index[j] % 32);
        }
        if (is_detailed) atomicOr(&decisions[error / 32], 1u << error % 32);
        return effects.weights[error];
    });
    once([&] { a.out.weights[shot] = weight, a.out.depth[shot] += int(result.iterations); });
}

// Runs one shot. `item` is its index for the predecoder, and else the place of its first pass among those stored.
template <Kind kKind>
__device__ __forceinline__ Status run_shot(const StageArguments& a, const SearchPlan& plan, Arena arena, u32 item,
                                           u64 shot) {
    const SearchGraph& graph = plan.graph;
    StageInput input{
        a.syndromes + shot * ((graph.num_detectors + 7) / 8), {}, nullptr, a.out.purpose != kForPredictions, {}, 0, {}};
    if (a.has_changes) {
        const u32 first = a.change_starts[shot];
        input.changed = {a.changed + first, a.change_starts[shot + 1] - first},
        input.changed_costs = a.changed_costs + first;
    }
    StageResult result;
    if constexpr (kKind == Kind::kPredecode) {
        if (a.out.purpose == kForGaps) return Status::kRefused;
        once([&] { a.iterations[shot] = a.out.depth[shot] = 0; });
        each(a.out.purpose == kForDetails ? a.num_candidates : 0,
             [&](u32 k) { a.candidates[shot * a.num_candidates + k] = -1; });
        result = predecode(plan, input, arena);
    } else {
        const StoredPass stored(a.beliefs, item, graph.num_parts, graph.num_variables);
        const bool is_gap = kKind == Kind::kGaps;
        const u32* bits = is_gap ? a.out.decisions + shot * words_for(graph.num_variables) : stored.decisions();
        u32* const set = reinterpret_cast<u32*>(arena.memory + arena.size);
        input.set = {
            set, list_set_bits(reinterpret_cast<const u8*>(bits), is_gap ? graph.num_variables : graph.num_parts, set)};
        input.iterations = stored.iterations(), input.beliefs = {stored.posteriors(), stored.minima(), 1, false, 1};
        if constexpr (is_gap) result = find_gap(plan, input, arena);
        else result = search<kKind == Kind::kRedecode>(plan, input, arena);
        if constexpr (kKind == Kind::kRedecode) {
            if (result.status == Status::kUnsettled) result = settle_by_trials(plan, input, arena, result, set);
        }
    }
    if (result.status > Status::kGaveUp) return result.status;
    if (kKind == Kind::kGaps)
        once([&] { a.rivals[2 * shot] = result.rivals.nearest, a.rivals[2 * shot + 1] = result.rivals.odds; });
    else write_result(a, graph, shot, result);
    return result.status;
}

// A shot that is refused, or that outgrows its workspace, goes to the list `to`. If there is none, or its time is up,
// it is left to the CPU. After `launch_cycles` a warp takes no more, and the rest stay pending.
template <Kind kKind, u32 kSharedBytes>
__device__ __forceinline__ void run_stage(const StageArguments& a) {
    const u32 count = kKind == Kind::kPredecode ? a.shots : min(a.queue[size_of_list(a.from)], a.max_beliefs);
    if (blockIdx.x >= count) return;
    SearchPlan& plan = *reinterpret_cast<SearchPlan*>(shared_memory + kPlanAt);
    const SearchGraph& graph = plan.graph;
    each(kPlanWords, [&](u32 word) { unpack_word(a.packed_plan, word, plan); });
    static_assert(kSharedBytes / 8 >= kBasisAt, "stages.py asks for enough shared memory");
    once([&] { shared_memory[kBasisRoomAt] = kSharedBytes / 8 - kBasisAt; });
    // The end of a workspace holds the first pass's set variables.
    const u64 size = 8 * a.workspace_words, for_set = min(size, 8 * u64(graph.num_variables / 2 + 1));
    const Arena arena{reinterpret_cast<char*>(a.workspaces + blockIdx.x * a.workspace_words), size - for_set, 0};
    const StageInput none{};
    const Shot layout(plan, none, arena);
    const i64 last_start = clock64() + a.launch_cycles;

    bool is_clean = false;
    for (u32 place = blockIdx.x; place < count;) {
        const bool is_listed = kKind != Kind::kPredecode && a.from != kSweptList;
        const u32 item = is_listed ? a.queue[start_of_list(a.from, a.shots) + place] : place;
        const u32 shot =
            kKind == Kind::kPredecode ? item : StoredPass(a.beliefs, item, graph.num_parts, graph.num_variables).shot();
        Status status = Status::kAbandoned;
        once([&] { shared_memory[kDeadlineAt] = u64(clock64() + a.shot_cycles); });
        if (!layout.is_abandoned()) {
            each(is_clean ? 0 : u32(layout.clean_bytes / 8),
                 [&](u32 w) { reinterpret_cast<u64*>(arena.memory)[w] = 0; });
            status = run_shot<kKind>(a, plan, arena, item, shot);
        }
        is_clean = status != Status::kAbandoned;
        const bool goes_on =
            status == Status::kRefused || (!is_clean && kKind != Kind::kPredecode && a.to != kNone && !should_stop());
        place = from_one([&] {
            a.out.status[shot] = goes_on ? kPending : is_clean ? status_code(status) : kAbandoned;
            if (goes_on) a.queue[start_of_list(a.to, a.shots) + atomicAdd(&a.queue[size_of_list(a.to)], 1u)] = item;
            const bool takes_more = kKind == Kind::kPredecode || clock64() < last_start;
            return takes_more ? gridDim.x + atomicAdd(&a.queue[taken_from_list(a.from)], 1u) : kNone;
        });
    }
}

// clang-format off
#define BPSF_STAGE_KERNEL(kind)                                                                                        \
    (const u64* packed_plan, const u32* observable_starts, const u32* observables, const i64* variable_weights,        \
     u32 num_observables, const u8* syndromes, const u32* change_starts, const u32* changed, const i16* changed_costs, \
     u32 has_changes, u32 shots, u32 purpose, u8* status, int* depth, i64* weights, u32* predictions, u32* decisions,  \
     int* iterations, int* candidates, int* rivals, u32 num_candidates, u32* queue, u32 from, u32 to, u32* beliefs,    \
     u32 max_beliefs, u64* workspaces, u64 workspace_words, i64 launch_cycles, i64 shot_cycles) {                      \
        run_stage<Kind::kind, kind##SharedBytes>(                                                                      \
            {packed_plan, {0, num_observables, {observable_starts, observables}, variable_weights}, syndromes,         \
             change_starts, changed, changed_costs, has_changes, shots,                                                \
             {purpose, status, depth, weights, predictions, decisions}, iterations, candidates, rivals, num_candidates,\
             queue, from, to, beliefs, max_beliefs, workspaces, workspace_words, launch_cycles, shot_cycles});         \
    }

// The compiler ignores a request for more blocks than a multiprocessor can hold, and then spends registers freely.
#if __CUDA_ARCH__ == 700 || __CUDA_ARCH__ == 800 || (__CUDA_ARCH__ >= 900 && __CUDA_ARCH__ < 1010)
#define BPSF_MAX_BLOCKS 32
#elif __CUDA_ARCH__ >= 890
#define BPSF_MAX_BLOCKS 24
#else
#define BPSF_MAX_BLOCKS 16
#endif
#define BPSF_AT_MOST(blocks) (blocks < BPSF_MAX_BLOCKS ? blocks : BPSF_MAX_BLOCKS)

extern "C" __global__ void __launch_bounds__(kThreads, BPSF_AT_MOST(kPredecodeResident))
    predecode_shots BPSF_STAGE_KERNEL(kPredecode)
extern "C" __global__ void __launch_bounds__(kThreads, BPSF_AT_MOST(kSettleResident))
    settle_shots BPSF_STAGE_KERNEL(kSettle)
extern "C" __global__ void __launch_bounds__(kThreads, BPSF_AT_MOST(kRedecodeResident))
    redecode_shots BPSF_STAGE_KERNEL(kRedecode)
extern "C" __global__ void __launch_bounds__(kThreads, BPSF_AT_MOST(kGapsResident))
    find_gaps BPSF_STAGE_KERNEL(kGaps)
