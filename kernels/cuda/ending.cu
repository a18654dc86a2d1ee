// The end of a first pass, which is one warp's work.
//
// A `Pass` has each variable's posterior and changes, and the words of a `StoredPass`.

struct Batch {
    Outcome out;
    int *iterations, *candidates;
    Queue queue;
    u32 *beliefs, slots;

    // Only the trial vectors and a detailed outcome need candidates.
    __device__ bool ranks() const { return kChainsFlip || out.purpose == kForDetails; }
};

// Most changes first, then the smallest |posterior|, then the lowest index.
template <typename Pass>
__device__ __forceinline__ void rank_candidates(const Batch& batch, u64 shot, const Pass& pass, u32* ranked) {
    const auto best_after = [&](u64 previous, u32 first, u32 step) {
        u64 best = ~0ull;
        for (u32 v = first; v < kDecided; v += step) {
            const u64 rank = u64(0xffff - pass.changes(v)) << 48 | u64(abs(pass.posterior(v))) << 32 | v;
            if (rank > previous && rank < best) best = rank;
        }
        return best;
    };
    // Each lane offers the best of its own variables, and all help the winner to find its next.
    u64 offer = best_after(0, lane_index(), kWarp);
#pragma unroll 1
    for (u32 k = 0; k < kCandidates; ++k) {
        const u64 best = over_warp<Min>(offer);
        const u64 next = over_warp<Min>(best_after(best, u32(best) % kWarp + kWarp * lane_index(), kWarp * kWarp));
        if (offer != best) continue;
        if (!kSearches) ranked[k] = u32(best);
        if (batch.out.purpose == kForDetails) batch.candidates[shot * kCandidates + k] = int(u32(best));
        offer = next;
    }
}

template <typename Pass>
__device__ __forceinline__ void report(Model model, const Batch& batch, u64 shot, const Pass& pass, u32 done,
                                       u8 status) {
    if (lane_index() == 0) batch.iterations[shot] = batch.out.depth[shot] = int(done);
    if (batch.out.purpose == kForDetails) {
        warp_for(kCandidates, [&](u32 k) { batch.candidates[shot * kCandidates + k] = -1; });
    }
    deliver(model.effects(), batch.out, shot, [&](u32 w) { return pass.decisions(w); }, status);
}

// Reads many before it writes any, so that the waits for memory overlap.
template <typename WordAt>
__device__ __forceinline__ void copy_words(u32* to, u32 count, WordAt word_at) {
    constexpr u32 kAhead = 8;
#pragma unroll 1
    for (u32 first = lane_index(); first < count; first += kAhead * kWarp) {
        u32 words[kAhead];
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) words[k] = word_at(min(first + k * kWarp, count - 1));
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) {
            if (first + k * kWarp < count) to[first + k * kWarp] = words[k];
        }
    }
}

// With solves on, the first pass takes the shots that the predecoder has refused, for as long as there are slots to
// store it in. One thread's work. Returns kNone if there is no shot, or no slot.
__device__ __forceinline__ u32 take_refused_shot(const Batch& batch, u32& slot) {
    slot = batch.queue.take_slot(batch.slots);
    return slot == kNone ? kNone : batch.queue.take(kRefusedList);
}

// Hands a first pass to the search. The shot stays pending.
template <typename Pass>
__device__ __forceinline__ void hand_over(const Batch& batch, u64 shot, u32 slot, const Pass& pass, u32 done,
                                          bool converged) {
    const StoredPass stored(batch.beliefs, slot, kDecided, kVariables, Pass::kIsInt8);
    if (lane_index() == 0) {
        stored.shot() = u32(shot);
        stored.iterations() = done;
        batch.iterations[shot] = batch.out.depth[shot] = int(done);
        batch.queue.add(kSweptList, slot);
    }
    warp_for(kDecisionWords, [&](u32 w) { stored.decisions()[w] = pass.decisions(w); });
    copy_words(stored.minima(), stored.value_words(), [&](u32 w) { return pass.word_of_minima(w); });
    copy_words(stored.posteriors(), stored.value_words(), [&](u32 w) { return pass.word_of_posteriors(w); });
    if (!converged && batch.ranks()) rank_candidates(batch, shot, pass, nullptr);
}
