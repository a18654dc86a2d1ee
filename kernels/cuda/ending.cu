// The end of a first pass, which is one warp's work.
//
// A `Pass` has decisions(word), and each variable's posterior, lowest posterior and changes.

struct Batch {
    Outcome out;
    int *iterations, *candidates;
    u32 *queue, *beliefs;
    u32 max_beliefs;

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
template <typename Belief>
__device__ __forceinline__ void copy_beliefs(i16* to, Belief belief) {
    constexpr u32 kAhead = 16;
#pragma unroll 1
    for (u32 first = lane_index(); first < kVariables; first += kAhead * kWarp) {
        int values[kAhead];
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) values[k] = belief(min(first + k * kWarp, kVariables - 1));
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) {
            if (first + k * kWarp < kVariables) to[first + k * kWarp] = i16(values[k] * kStep);
        }
    }
}

// With solves on, the first pass takes the shots that the predecoder has refused.
__device__ __forceinline__ u32 refused_shot(const Batch& batch, u32 shots, u32 place) {
    return place < batch.queue[size_of_list(kRefusedList)] ? batch.queue[start_of_list(kRefusedList, shots) + place]
                                                           : kNone;
}

// It hands each to the search, if that has room. The shot stays pending.
template <typename Pass>
__device__ __forceinline__ void hand_over(const Batch& batch, u64 shot, const Pass& pass, u32 done, bool converged) {
    const u32 place = draw_number(&batch.queue[kQueued]);
    if (place >= batch.max_beliefs) return;
    const StoredPass stored(batch.beliefs, place, kDecided, kVariables);
    if (lane_index() == 0) {
        stored.shot() = u32(shot), stored.iterations() = done;
        batch.iterations[shot] = batch.out.depth[shot] = int(done);
    }
    warp_for(kDecisionWords, [&](u32 w) { stored.decisions()[w] = pass.decisions(w); });
    copy_beliefs(stored.minima(), [&](u32 v) { return pass.min_posterior(v); });
    copy_beliefs(stored.posteriors(), [&](u32 v) { return pass.posterior(v); });
    if (!converged && batch.ranks()) rank_candidates(batch, shot, pass, nullptr);
}
