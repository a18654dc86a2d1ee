// The first pass.
//
// `shot_priors` is read only if `has_priors`. A grid may be smaller than its work, so each kernel strides over it.

__device__ __forceinline__ Priors priors_of(Model model, const i16* shot_priors, u32 has_priors, u64 shot) {
    return {has_priors ? shot_priors + shot * kVariables : model.halves(kPriorsAt), has_priors != 0};
}

// One block a shot. Without solves an easy shot is finished here, and a hard one joins the queue.
extern "C" __global__ void __launch_bounds__(kThreads, kMinBlocks)
    first_pass(const u32* __restrict__ tables, const u8* syndromes, const i16* shot_priors, u32 has_priors, u32 shots,
               u32 purpose, u8* status, int* depth, i64* weights, u32* predictions, u32* decisions, int* iterations,
               int* candidates, u32* queue, u32* beliefs, u32 slots, u64* records, u64* slabs, i64 launch_nanoseconds) {
    const Model model{tables};
    const Batch batch{{purpose, status, depth, weights, predictions, decisions},
                      iterations,
                      candidates,
                      {queue, shots},
                      beliefs,
                      slots};
    State& state = state_of_block<State>(slabs);
    const i64 last_start = nanoseconds() + launch_nanoseconds;
    for (u32 place = blockIdx.x; kSearches || place < shots; place += gridDim.x) {
        u32 slot = kNone;
        const bool takes = kSearches && threadIdx.x == 0 && (place == blockIdx.x || nanoseconds() < last_start);
        const u64 shot = kSearches ? over_block<Min>(takes ? take_refused_shot(batch, slot) : kNone) : place;
        if (shot == kNone) return;
        Record& record = reinterpret_cast<Record*>(records)[kSearches ? blockIdx.x : shot];
        const Priors priors = priors_of(model, shot_priors, has_priors, shot);
        Run run(model, state, priors);

        u32 done = 0;
        bool converged = !run.load_syndrome(syndromes + shot * kSyndromeBytes) && purpose != kForGaps;
        if (!converged) {
            if (batch.ranks()) block_for(kDecided, [&](u32 v) { record.changes[v] = 0; });
            run.load_posteriors(priors);
        }
        for (; !converged && done < kIterations; ++done) {
            converged = run.iterate(
                done, model.halves(kScalingAt), [](u32) { return kMemory; }, batch.ranks() ? record.changes : nullptr,
                kSearches ? record.minima : nullptr);
            converged &= done + 1 >= kMinIterations;
        }

        const Pass pass{state, record};
        if (kSearches) {
            if (warp_index() == 0) hand_over(batch, shot, __shfl_sync(kAllLanes, slot, 0), pass, done, converged);
            continue;
        }
        const bool settled = converged && (done <= kTrustedIterations || kChains == 0),
                   pending = !settled && kChains > 0;
        if (warp_index() == 0) {
            report(model, batch, shot, pass, done, pending ? kPending : converged ? kConverged : kFailed);
            if (!settled && batch.ranks()) rank_candidates(batch, shot, pass, record.candidates);
        }
        if (!pending) continue;

        if (kChainsResume) block_for(kOctets, [&](u32 i) { state.beliefs(i).store(record.posteriors, i); });
        block_for(kChains + 1, [&](u32 slot) { record.entries[slot] = kNoEntry; });
        store_solution(record, 0, state.decisions);
        if (threadIdx.x == 0) {
            record.cutoff = kNoCutoff;
            batch.queue.add(kSweptList, u32(shot));
        }
        if (converged) publish(model, record, 0, 0, state.decisions);
    }
}
