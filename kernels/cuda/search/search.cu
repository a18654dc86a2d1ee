// What follows a doubted first pass: repair, and then better answers region by region. Or else the answer's gap.

constexpr u32 kSmallGraph = 512, kLeastSuspects = 128, kRegionSize = 1024, kWidening = 4, kQuickPass = 10;
constexpr u32 kLargestGapRegion = 32768;

// A variable that fires none of its detectors lies inside a larger error, whose ends BP may not have compared.
__device__ __forceinline__ bool is_buried(u32 variable) {
    bool is_quiet = graph().counts.has(variable);
    for (u32 detector : graph().detectors[variable]) is_quiet &= !shot().fired(detector);
    return is_quiet;
}

// Is a barrier.
__device__ __forceinline__ u64 count_suspects() {
    u32 fired = 0;
    block_for(sizes().detectors, [&](u32 detector) { fired += shot().fired(detector); });
    const u64 least = sizes().decided <= kSmallGraph ? kSmallGraph : kLeastSuspects;
    return sizes().breadth * max(least, u64(over_block<Sum>(fired)) * (sizes().is_graphlike ? 5 : 9));
}

__device__ __forceinline__ u32 largest_region() { return sizes().breadth * kRegionSize * (sizes().groups ? 3 : 1); }

// Whether a seed is not yet covered. Is a barrier.
__device__ __forceinline__ bool has_work(Bits seeds) {
    u32 left = 0;
    block_for(words_for(sizes().decided), [&](u32 w) { left |= seeds[w] & ~work().covered[w]; });
    return __syncthreads_or(left != 0);
}

// Builds a region around the first seed that no earlier one has covered. Returns the seed, or kNone. Is a barrier.
__device__ __noinline__ u32 next_region(Bits seeds, u32 most, bool crosses, bool seeks_rivals) {
    while (keep_going()) {
        u32 seed = kNone;
        block_for(words_for(sizes().decided), [&](u32 w) {
            if (const u32 left = seeds[w] & work().suspects[w] & ~work().covered[w]) {
                seed = min(seed, 32 * w + __ffs(left) - 1);
            }
        });
        seed = over_block<Min>(seed);
        if (seed == kNone || build_region(gather(seed, most, crosses), seeks_rivals)) return seed;
    }
    return kNone;
}

// Makes the answer the best that it finds. Returns false if no answer gives the syndrome.
__device__ __forceinline__ bool improve_answer(bool is_slow) {
    if (!repair()) return false;
    const u32 words = words_for(sizes().decided);
    block_for(words, [&](u32 w) {
        u32 buried = 0;
        for_each_bit(work().answer[w], w, [&](u32 v) { buried |= u32(is_buried(v)) << v % 32; });
        work().seeds[w] =
            ((work().seeds[w] | (is_slow ? work().answer[w] : 0)) & graph().counts[w]) | (buried & ~graph().light[w]);
        work().strings[w] = buried & graph().light[w];
        work().covered[w] = work().unsettled[w] = 0;
    });
    follow_strings();

    const u64 count = count_suspects();
    // Few fired detectors do not mean a small trouble, so a graph that can fill a wide region does.
    const u64 wide_count = kWidening * max(count, u64(sizes().decided > kWidening * kRegionSize ? kRegionSize : 0));
    enum Stage : u32 { kSeeds, kStrings, kWidened };
#pragma unroll 1
    for (u32 stage = kSeeds; stage <= kWidened; ++stage) {
        const Bits seeds = stage == kSeeds ? work().seeds : stage == kStrings ? work().strings : work().unsettled;
        if (stage == kWidened) block_clear(work().covered, words);
        if (!has_work(seeds)) continue;
        choose_suspects(stage == kSeeds ? count : stage == kStrings ? 0 : wide_count);
        const u32 most = largest_region() * (stage == kWidened ? kWidening : 1);
        for (u32 seed; (seed = next_region(seeds, most, true, false)) != kNone; commit_region()) {
            if (stage == kStrings) solve_only();
            else if (!improve(stage == kWidened) && stage == kSeeds && is_first_thread()) work().unsettled.add(seed);
        }
    }
    return true;
}

// How much more than the answer the cheapest rival found costs.
__device__ __forceinline__ i64 find_gap(bool is_quick) {
    const u32 decided = sizes().decided;
    u32 any_set = 0;
    block_for(words_for(decided),
              [&](u32 w) { any_set |= work().answer[w], work().seeds[w] = work().answer[w] & graph().counts[w]; });
    const bool has_answer = __syncthreads_or(any_set != 0);
    // A path from side to side passes where nothing happened, so a graph has every variable as a suspect.
    const u64 usual = count_suspects();
    u64 count = sizes().is_graphlike ? decided : is_quick ? max(usual / 2, min(usual, u64(kSmallGraph))) : 2 * usual;
    i64 gap = kNoRival;
    for (u32 most = kWidening * largest_region();; count *= 2, most = min(2 * most, kLargestGapRegion)) {
        block_clear(work().covered, words_for(decided));
        choose_suspects(count);
#pragma unroll 1
        for (u32 is_second = 0; is_second < 2; ++is_second) {
            const Bits seeds = is_second ? graph().observed : work().seeds;
            while (next_region(seeds, most, !sizes().is_graphlike, true) != kNone) {
                gap = min(gap, find_gap_in_region(has_answer));
            }
        }
        // The empty answer's gap bounds every other, so only it is worth ever wider regions. A shot's own priors
        // have no such bound.
        const bool is_widest = count >= decided && most >= min(decided, kLargestGapRegion);
        if (!keep_going() || gap != kNoRival || is_widest || (has_answer && !shot().has_priors)) return gap;
    }
}

// `layout` has a word for each size, then each table's offset, then each array's offset in a block's workspace.
__device__ __forceinline__ void find_arrays(const u64* layout, const u32* tables, u64* workspaces) {
    constexpr u32 kSizes = sizeof(Sizes) / 4, kTables = sizeof(Graph) / 8;
    constexpr u32 kArrays = (sizeof(Workspace) + kSolvers * sizeof(SolverSpace)) / 8;
    block_for(kSizes, [&](u32 i) { reinterpret_cast<u32*>(&shared().sizes)[i] = u32(layout[i]); });
    __syncthreads();
    const u64* own = workspaces + u64(blockIdx.x) * sizes().workspace_words;
    block_for(kTables + kArrays, [&](u32 i) {
        const char* base = i < kTables ? reinterpret_cast<const char*>(tables) : reinterpret_cast<const char*>(own);
        reinterpret_cast<const char**>(&shared().graph)[i] = base + layout[kSizes + i];
    });
}

// Each block takes doubted shots until none is left, or until `launch_cycles` have passed.
extern "C" __global__ void __launch_bounds__(kThreads, kLeastBlocks)
    search(const u32* tables, const u64* layout, const u8* syndromes, const i16* shot_priors, u32 has_priors,
           u32 purpose, u8* status, int* depth, i64* weights, u32* predictions, u32* decisions, u32* queue, u32* doubts,
           u32 most_doubts, u64* workspaces, i64 launch_cycles, i64 shot_cycles) {
    const u32 count = min(queue[kQueued], most_doubts);
    if (blockIdx.x >= count) return;
    find_arrays(layout, tables, workspaces);
    const i64 last_start = clock64() + launch_cycles;
    for (u32 place = blockIdx.x; place < count;) {
        const Doubt doubt(doubts, place, sizes().decided, sizes().candidates);
        const u64 index = doubt.shot();
        __syncthreads();  // The arrays are found, and the previous shot is over.
        if (is_first_thread()) {
            const i16* costs = has_priors ? shot_priors + index * sizes().variables : graph().costs.data;
            shot() = {syndromes + index * ((sizes().detectors + 7) / 8), costs, doubt.lowest(), doubt.posteriors(),
                      doubt.candidates(), has_priors != 0, doubt.converged() != 0, false, 0, clock64() + shot_cycles};
        }
        __syncthreads();
        block_for(words_for(sizes().decided), [&](u32 w) {
            u32 kept = 0;
            for_each_bit(doubt.decisions()[w], w, [&](u32 v) { kept |= u32(!ruled_out(v)) << v % 32; });
            work().answer[w] = kept, work().near[w] = 0;
        });

        i64 gap = 0;
        bool is_possible = true;
        if (purpose == kForGaps) gap = find_gap(doubt.converged() && doubt.iterations() < kQuickPass);
        else is_possible = improve_answer(doubt.iterations() > sizes().trusted_iterations);
        const bool is_abandoned = __syncthreads_or(is_first_thread() && shot().is_abandoned);
        if (is_first_thread()) {
            status[index] = is_abandoned ? kAbandoned : is_possible ? kConverged : kFailed;
            if (purpose == kForGaps) weights[index] = gap;
            else depth[index] += int(shot().iterations);
        }
        if (warp_index() == 0 && purpose != kForGaps && is_possible && !is_abandoned) {
            const Effects effects{sizes().decided,
                                  sizes().observables,
                                  {graph().observables.start.data, graph().observables.index.data},
                                  graph().weights.data};
            deliver(effects, {purpose, status, depth, weights, predictions, decisions}, index,
                    [](u32 w) { return work().answer[w]; }, kConverged);
        }
        const bool takes_more = is_first_thread() && clock64() < last_start;
        place = over_block<Min>(takes_more ? gridDim.x + atomicAdd(&queue[kNextDoubt], 1u) : kNone);
    }
}
