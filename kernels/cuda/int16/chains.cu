// Without solves, these two kernels follow the first pass: chains on the whole graph, and the choice between them.

__device__ __forceinline__ void run_chain(Model model, State& state, Record& record, u32 chain, const u8* syndrome,
                                          Priors priors) {
    if (cannot_count(record, key_of(1, chain))) return;
    const Lists trials = model.trials();
    const u32 first_flip = trials.start[chain] + threadIdx.x, end_of_flips = trials.start[chain + 1];
    Run run(model, state, priors);
    run.load_syndrome(syndrome);
    run.load_posteriors(kChainsResume ? Priors{record.posteriors, false} : priors);
    for (u32 i = first_flip; i < end_of_flips; i += kThreads) {
        run.flip(record.candidates[trials.index[i]], kChainsResume);
    }

    const i16* strengths = model.halves(kChainMemoryAt) + chain * kMemoryStrengths;
    // The vote on the flag is a barrier, which also completes the flips.
    for (u32 done = 0; done < kLegs * kLegIterations && !cannot_count(record, key_of(done + 1, chain)); ++done) {
        const u32 shift = kLegStride * (done / kLegIterations);
        const auto memory = [&](u32 v) { return int(strengths[(v + shift) % kMemoryStrengths]); };
        if (!run.iterate(done % kLegIterations, model.halves(kChainScalingAt), memory, nullptr, nullptr)) continue;

        for (u32 i = first_flip; i < end_of_flips; i += kThreads) {
            const u32 variable = record.candidates[trials.index[i]];
            atomicXor(&state.decisions[variable / 32], 1u << variable % 32);
        }
        __syncthreads();
        store_solution(record, chain + 1, state.decisions);
        publish(model, record, chain + 1, key_of(done + 1, chain), state.decisions);
        return;
    }
}

// The grid is (trial vector, queued syndrome). With the trial vector along x, a syndrome's blocks
// start together, so the first to converge can stop the rest. A launch takes the queue's places from
// `first` to `last`, which bounds its time.
extern "C" __global__ void __launch_bounds__(kThreads, kMinBlocks)
    chains(const u32* __restrict__ tables, const u8* syndromes, const i16* shot_priors, u32 has_priors, u32 first,
           u32 last, const u32* queue, u64* records, u64* slabs) {
    const Model model{tables};
    State& state = state_of_block<State>(slabs);
    for (u32 place = first + blockIdx.y; place < min(queue[2 * kSweptList], last); place += gridDim.y) {
        const u64 shot = queue[kQueueStart + place];
        for (u32 chain = blockIdx.x; chain < kChains; chain += gridDim.x) {
            run_chain(model, state, reinterpret_cast<Record*>(records)[shot], chain, syndromes + shot * kSyndromeBytes,
                      priors_of(model, shot_priors, has_priors, shot));
        }
    }
}

// One block a queued shot. Of the solutions up to the cutoff the cheapest wins; on a tie, the earlier.
extern "C" __global__ void __launch_bounds__(kThreads, kMinBlocks)
    choice(const u32* __restrict__ tables, const i16* shot_priors, u32 has_priors, u32 purpose, u8* status, int* depth,
           i64* weights, u32* predictions, u32* decisions, const u32* queue, const u64* records) {
    const Model model{tables};
    for (u32 place = blockIdx.x; place < queue[2 * kSweptList]; place += gridDim.x) {
        const u64 shot = queue[kQueueStart + place];
        const Record& record = reinterpret_cast<const Record*>(records)[shot];
        const i16* costs = has_priors ? shot_priors + shot * kVariables : model.halves(kCostsAt);
        const u32 cutoff = find_cutoff(record);

        u32 best_slot = 0, best_key = kNoCutoff, last_key = 0, chains_solved = 0;
        i64 best_cost = 0;
#pragma unroll 1
        for (u32 slot = 0; slot <= kChains; ++slot) {
            const u32 key = key_in(record.entries[slot]);
            if (record.entries[slot] == kNoEntry || key > cutoff) continue;
            const i64 cost = cost_of(model, costs, record.solutions[slot]);
            if (best_key == kNoCutoff || cost < best_cost || (cost == best_cost && key < best_key)) {
                best_slot = slot;
                best_key = key;
                best_cost = cost;
            }
            last_key = max(last_key, key);
            chains_solved += slot > 0;
        }

        const bool ran_out = cutoff == kNoCutoff && chains_solved < kChains;
        if (threadIdx.x == 0) depth[shot] += int(ran_out ? kLegs * kLegIterations : last_key >> 16);
        if (warp_index() > 0) continue;
        deliver(
            model.effects(), {purpose, status, depth, weights, predictions, decisions}, shot,
            [&](u32 w) { return record.solutions[best_slot][w]; }, best_key == kNoCutoff ? kFailed : kConverged);
    }
}
