// The kernels on either side of the first pass. Each takes shots from one list of the queue, a warp at a time, and
// hands those that it cannot finish to another.

enum class Kind { kSieve, kSettle, kImprove, kGaps };

struct StageArguments {
    const u64* packed_atlas;
    Effects effects;
    const u8* syndromes;
    const u32 *change_starts, *changed;  // Read only if `has_changes`.
    const i16* changed_costs;
    u32 has_changes, shots;
    Outcome out;
    int *iterations, *candidates;
    u32 num_candidates, *queue, from, to, *doubts, most_doubts;
    u64 *workspaces, workspace_words;
    i64 launch_cycles, shot_cycles;
};

__device__ inline void write_verdict(const StageArguments& a, const Atlas& atlas, u64 shot, const Verdict& verdict) {
    const Effects effects = a.effects;
    const u32 words = words_for(atlas.num_variables), prediction_words = words_for(effects.num_observables);
    u32 *const prediction = a.out.predictions + shot * prediction_words, *const decisions = a.out.decisions + shot * words;
    const bool is_detailed = a.out.purpose == kForDetails;
    each(prediction_words, [&](u32 w) { prediction[w] = 0; });
    each(is_detailed ? words : 0, [&](u32 w) { decisions[w] = 0; });
    const i64 weight = sum_of(verdict.answer.size, [&](u32 i) {
        const u32 error = verdict.answer[i];
        for (u32 j = effects.observables.start[error]; j < effects.observables.start[error + 1]; ++j) {
            atomicXor(&prediction[effects.observables.index[j] / 32], 1u << effects.observables.index[j] % 32);
        }
        if (is_detailed) atomicOr(&decisions[error / 32], 1u << error % 32);
        return effects.weights[error];
    });
    once([&] { a.out.weights[shot] = weight, a.out.depth[shot] += int(verdict.iterations); });
}

// Runs one shot. `item` is its index for the sieve, and else the place of its first pass among the doubts.
template <Kind kKind>
__device__ __forceinline__ Ending run_shot(const StageArguments& a, const Atlas& atlas, Arena arena, u32 item, u64 shot) {
    Task task{a.syndromes + shot * ((atlas.num_detectors + 7) / 8), {}, nullptr, a.out.purpose != kForPredictions, {}, 0, {}};
    if (a.has_changes) {
        const u32 first = a.change_starts[shot];
        task.changed = {a.changed + first, a.change_starts[shot + 1] - first}, task.changed_costs = a.changed_costs + first;
    }
    Verdict verdict;
    if constexpr (kKind == Kind::kSieve) {
        if (a.out.purpose == kForGaps) return Ending::kRefused;
        once([&] { a.iterations[shot] = a.out.depth[shot] = 0; });
        each(a.out.purpose == kForDetails ? a.num_candidates : 0, [&](u32 k) { a.candidates[shot * a.num_candidates + k] = -1; });
        verdict = sieve(atlas, task, arena);
    } else {
        const Doubt doubt(a.doubts, item, atlas.num_parts, atlas.num_variables);
        const bool is_gap = kKind == Kind::kGaps;
        const u32* bits = is_gap ? a.out.decisions + shot * words_for(atlas.num_variables) : doubt.decisions();
        u32* const set = reinterpret_cast<u32*>(arena.memory + arena.size);
        task.set = {set, list_set_bits(reinterpret_cast<const u8*>(bits), is_gap ? atlas.num_variables : atlas.num_parts, set)};
        task.iterations = doubt.iterations(), task.beliefs = {doubt.lowest(), doubt.posteriors()};
        if constexpr (is_gap) verdict = find_gap(atlas, task, arena);
        else verdict = search<kKind == Kind::kImprove>(atlas, task, arena);
    }
    if (verdict.ending > Ending::kSolved) return verdict.ending;
    if (kKind == Kind::kGaps) once([&] { a.out.weights[shot] = verdict.gap; });
    else write_verdict(a, atlas, shot, verdict);
    return verdict.ending;
}

// A shot that is refused, or that outgrows its workspace, goes to the list `to`. If there is none, or its time is up,
// it is left to the CPU. After `launch_cycles` a warp takes no more, and the rest stay pending.
template <Kind kKind, u32 kSharedBytes>
__device__ __forceinline__ void run_stage(const StageArguments& a) {
    const u32 count = kKind == Kind::kSieve ? a.shots : min(a.queue[size_of_list(a.from)], a.most_doubts);
    if (blockIdx.x >= count) return;
    Atlas& atlas = *reinterpret_cast<Atlas*>(shared_memory + kAtlasAt);
    each(kAtlasTables + kAtlasNumbers, [&](u32 i) { unpack_field(a.packed_atlas, i, atlas); });
    static_assert(kSharedBytes / 8 >= kBasisAt, "stages.py asks for enough shared memory");
    once([&] { shared_memory[kBasisRoomAt] = kSharedBytes / 8 - kBasisAt; });
    // The end of a workspace holds the first pass's set variables.
    const u64 size = 8 * a.workspace_words, for_set = min(size, 8 * u64(atlas.num_variables / 2 + 1));
    const Arena arena{reinterpret_cast<char*>(a.workspaces + blockIdx.x * a.workspace_words), size - for_set, 0};
    const Task none{};
    const Shot layout(atlas, none, arena);
    const i64 last_start = clock64() + a.launch_cycles;

    bool is_clean = false;
    for (u32 place = blockIdx.x; place < count;) {
        const bool is_listed = kKind != Kind::kSieve && a.from != kDoubtedList;
        const u32 item = is_listed ? a.queue[start_of_list(a.from, a.shots) + place] : place;
        const u32 shot = kKind == Kind::kSieve ? item : Doubt(a.doubts, item, atlas.num_parts, atlas.num_variables).shot();
        Ending ending = Ending::kAbandoned;
        once([&] { shared_memory[kDeadlineAt] = u64(clock64() + a.shot_cycles); });
        if (!layout.is_abandoned()) {
            each(is_clean ? 0 : u32(layout.clean_bytes / 8), [&](u32 w) { reinterpret_cast<u64*>(arena.memory)[w] = 0; });
            ending = run_shot<kKind>(a, atlas, arena, item, shot);
        }
        is_clean = ending != Ending::kAbandoned;
        const bool goes_on = ending == Ending::kRefused || (!is_clean && kKind != Kind::kSieve && a.to != kNone && !should_stop());
        place = from_one([&] {
            a.out.status[shot] = goes_on ? kPending : !is_clean ? kAbandoned : ending == Ending::kSolved ? kConverged : kFailed;
            if (goes_on) a.queue[start_of_list(a.to, a.shots) + atomicAdd(&a.queue[size_of_list(a.to)], 1u)] = item;
            const bool takes_more = kKind == Kind::kSieve || clock64() < last_start;
            return takes_more ? gridDim.x + atomicAdd(&a.queue[taken_from_list(a.from)], 1u) : kNone;
        });
    }
}

#define BPSF_STAGE_KERNEL(kind)                                                                                        \
    (const u64* packed_atlas, const u32* observable_starts, const u32* observables, const i64* variable_weights,       \
     u32 num_observables, const u8* syndromes, const u32* change_starts, const u32* changed, const i16* changed_costs, \
     u32 has_changes, u32 shots, u32 purpose, u8* status, int* depth, i64* weights, u32* predictions, u32* decisions,  \
     int* iterations, int* candidates, u32 num_candidates, u32* queue, u32 from, u32 to, u32* doubts, u32 most_doubts, \
     u64* workspaces, u64 workspace_words, i64 launch_cycles, i64 shot_cycles) {                                       \
        run_stage<Kind::kind, kind##SharedBytes>(                                                                      \
            {packed_atlas, {0, num_observables, {observable_starts, observables}, variable_weights}, syndromes,        \
             change_starts, changed, changed_costs, has_changes, shots,                                                \
             {purpose, status, depth, weights, predictions, decisions}, iterations, candidates, num_candidates, queue, \
             from, to, doubts, most_doubts, workspaces, workspace_words, launch_cycles, shot_cycles});                 \
    }

// The compiler ignores a request for more blocks than a multiprocessor can hold, and then spends registers freely.
#if __CUDA_ARCH__ == 700 || __CUDA_ARCH__ == 800 || (__CUDA_ARCH__ >= 900 && __CUDA_ARCH__ < 1010)
#define BPSF_MOST_BLOCKS 32
#elif __CUDA_ARCH__ >= 890
#define BPSF_MOST_BLOCKS 24
#else
#define BPSF_MOST_BLOCKS 16
#endif
#define BPSF_AT_MOST(blocks) (blocks < BPSF_MOST_BLOCKS ? blocks : BPSF_MOST_BLOCKS)

extern "C" __global__ void __launch_bounds__(kThreads, BPSF_AT_MOST(kSieveResident)) sieve_shots BPSF_STAGE_KERNEL(kSieve)
extern "C" __global__ void __launch_bounds__(kThreads, BPSF_AT_MOST(kSettleResident)) settle_shots BPSF_STAGE_KERNEL(kSettle)
extern "C" __global__ void __launch_bounds__(kThreads, BPSF_AT_MOST(kImproveResident)) improve_shots BPSF_STAGE_KERNEL(kImprove)
extern "C" __global__ void __launch_bounds__(kThreads, BPSF_AT_MOST(kGapsResident)) find_gaps BPSF_STAGE_KERNEL(kGaps)
