// The end of a first pass, which is one warp's work.
//
// A `Pass` has decisions(word), fired(detector), and each variable's posterior, lowest posterior and changes.

struct Batch {
    Outcome out;
    int *iterations, *candidates;
    u32 *queue, *doubts;
    u32 most_doubts;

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
        ranked[k] = u32(best);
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

// Whether a set variable is buried, firing none of its detectors, or is ruled out by the shot's own priors.
template <typename Pass>
__device__ __forceinline__ bool is_suspicious(Model model, const Pass& pass, const i16* own_priors) {
    const Rows detectors = model.detectors();
    bool found = false;
    warp_for_each_bit(kDecisionWords, [&](u32 w) { return pass.decisions(w); }, [&](u32 v) {
        u32 i = detectors.start[v];
        const u32 end = detectors.start[v + 1], first = detectors.index[i];
        while (i < end && !pass.fired(detectors.index[i])) ++i;
        found |= (i == end && bit_of(model.table(kRequiredAt), first)) || (own_priors && own_priors[v] == kRuledOut);
    });
    return any_lane(found);
}

// Reads many before it writes any, so that the waits for memory overlap.
template <typename Belief>
__device__ __forceinline__ void copy_beliefs(i16* to, Belief belief) {
    constexpr u32 kAhead = 16;
#pragma unroll 1
    for (u32 first = lane_index(); first < kDecided; first += kAhead * kWarp) {
        int values[kAhead];
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) values[k] = belief(min(first + k * kWarp, kDecided - 1));
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) {
            if (first + k * kWarp < kDecided) to[first + k * kWarp] = i16(values[k] * kStep);
        }
    }
}

// With solves on: finishes the shot, or leaves it pending and hands it to the search, if that has room.
template <typename Pass>
__device__ __forceinline__ void finish_or_doubt(Model model, const Batch& batch, u64 shot, const Pass& pass, u32 done,
                                                bool converged, const i16* own_priors) {
    const bool for_gap = batch.out.purpose == kForGaps;
    if (!for_gap) {
        const bool settled = converged && done <= kTrustedIterations && !is_suspicious(model, pass, own_priors);
        report(model, batch, shot, pass, done, settled ? kConverged : kPending);
        if (settled) return;
    }
    if (for_gap && lane_index() == 0) batch.out.status[shot] = kPending;
    const u32 place = draw_number(&batch.queue[kQueued]);
    if (place >= batch.most_doubts) return;
    const Doubt doubt(batch.doubts, place, kDecided, kCandidates);
    if (lane_index() == 0) doubt.shot() = u32(shot), doubt.iterations() = done, doubt.converged() = converged;
    warp_for(kDecisionWords, [&](u32 w) {
        doubt.decisions()[w] = for_gap ? batch.out.decisions[shot * kDecisionWords + w] : pass.decisions(w);
    });
    copy_beliefs(doubt.lowest(), [&](u32 v) { return pass.lowest(v); });
    copy_beliefs(doubt.posteriors(), [&](u32 v) { return pass.posterior(v); });
    if (batch.ranks()) rank_candidates(batch, shot, pass, doubt.candidates());
}
