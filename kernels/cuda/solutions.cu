// Solutions: the flag that stops the chains, their costs, and the answer that a shot gets.

constexpr u64 kNoEntry = ~0ull;
constexpr u32 kNoCutoff = ~0u;

// Solutions are ordered by key. A first pass that converged has key 0.
__device__ __forceinline__ u32 key_of(u32 iteration, u32 chain) { return iteration << 16 | chain; }
__device__ __forceinline__ u32 key_in(u64 entry) { return u32(entry >> 32); }

// The earliest key at which there are enough solutions, or enough that agree, among those published
// so far. More solutions can only bring it forward, so a block that sees just some still gets a
// valid bound, and never has to wait for another. Is a barrier.
__device__ __forceinline__ u32 find_cutoff(const Record& record) {
    const volatile u64* entries = record.entries;
    u32 cutoff = kNoCutoff;
    for (u32 slot = threadIdx.x; slot <= kChains; slot += kThreads) {
        const u64 last = entries[slot];
        if (last == kNoEntry) continue;
        u32 solutions = 0, agreeing = 0;
#pragma unroll 1
        for (u32 other = 0; other <= kChains; ++other) {
            const u64 entry = entries[other];
            solutions += entry <= last;
            agreeing += entry <= last && u32(entry) == u32(last);
        }
        if (solutions >= kSolutions || agreeing >= kAgreement) cutoff = min(cutoff, key_in(last));
    }
    return u32(block_min(cutoff));
}

__device__ __forceinline__ void store_solution(Record& record, u32 slot, const u32* solution) {
    for (u32 w = threadIdx.x; w < kDecisionWords; w += kThreads) record.solutions[slot][w] = solution[w];
}

// Announces a solution to the shot's other blocks, and lowers the flag if that settles anything.
__device__ __forceinline__ void publish(Model model, Record& record, u32 slot, u32 key, const u32* solution) {
    u32 fingerprint = 0;
    for_each_set(solution, [&](u32 v) { fingerprint ^= model.table(kFingerprintsAt)[v]; });
    fingerprint = u32(block_xor(fingerprint));
    if (threadIdx.x == 0) {
        atomicExch(&record.entries[slot], u64(key) << 32 | fingerprint);
        __threadfence();  // Of two blocks that publish at once, at least one sees both.
    }
    __syncthreads();
    const u32 cutoff = find_cutoff(record);
    if (threadIdx.x == 0 && cutoff != kNoCutoff) atomicMin(&record.cutoff, cutoff);
}

// One thread reads the flag and shares the verdict, so that the whole block leaves together.
__device__ __forceinline__ bool cannot_count(const Record& record, u32 key) {
    bool leave = false;
    if (threadIdx.x == 0) {
        const u32 cutoff = *static_cast<const volatile u32*>(&record.cutoff);
        leave = kDeterministic ? key > cutoff : cutoff != kNoCutoff;
    }
    return __syncthreads_or(leave);
}

__device__ __forceinline__ i64 cost_of(Model model, const i16* costs, const u32* solution) {
    const Rows groups_of = model.groups_of(), groups = model.groups();
    i64 cost = 0;
    for_each_set(solution, [&](u32 v) {
        int discount = 0;
        for (u32 i = groups_of.start[v]; i < groups_of.start[v + 1]; ++i) {
            const u32 group = groups_of.index[i];
            bool all_set = true;
            for (u32 m = groups.start[group]; m < groups.start[group + 1]; ++m) {
                all_set &= bit_of(solution, groups.index[m]);
            }
            if (all_set) discount = max(discount, int(model.halves(kDiscountsAt)[group]));
        }
        cost += costs[v] - discount;
    });
    return i64(block_sum(u64(cost)));
}

// The batch's results, with one row a shot. `decisions` is written only if `detailed`.
struct Outcome {
    u8* status;
    i64* weights;
    u32 *predictions, *decisions;
    bool detailed;
};

__device__ __forceinline__ void deliver(Model model, Outcome out, u64 shot, const u32* solution, u8 status) {
    u32* prediction = out.predictions + shot * kPredictionWords;
    for (u32 w = threadIdx.x; w < kPredictionWords; w += kThreads) prediction[w] = 0;
    for (u32 w = threadIdx.x; out.detailed && w < kDecisionWords; w += kThreads) {
        out.decisions[shot * kDecisionWords + w] = solution[w];
    }
    __syncthreads();  // The prediction is cleared.
    const Rows observables = model.observables();
    u64 weight = 0;
    for_each_set(solution, [&](u32 v) {
        weight += u64(model.weight(v));
        for (u32 i = observables.start[v]; i < observables.start[v + 1]; ++i) {
            atomicXor(&prediction[observables.index[i] / 32], 1u << observables.index[i] % 32);
        }
    });
    weight = block_sum(weight);
    if (threadIdx.x == 0) {
        out.weights[shot] = i64(weight);
        out.status[shot] = status;
    }
}
