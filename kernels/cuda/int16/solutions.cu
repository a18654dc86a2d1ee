// Solutions: the flag that stops the chains, and their costs.

constexpr u64 kNoEntry = ~0ull;
constexpr u32 kNoCutoff = ~0u;

// The threads share out the set bits of a solution.
template <typename Visit>
__device__ __forceinline__ void for_each_set(const u32* solution, Visit visit) {
    block_for(kDecisionWords, [&](u32 w) { for_each_bit(solution[w], w, visit); });
}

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
    return over_block<Min>(cutoff);
}

__device__ __forceinline__ void store_solution(Record& record, u32 slot, const u32* solution) {
    for (u32 w = threadIdx.x; w < kDecisionWords; w += kThreads) record.solutions[slot][w] = solution[w];
}

// Announces a solution to the shot's other blocks, and lowers the flag if that settles anything.
__device__ __forceinline__ void publish(Model model, Record& record, u32 slot, u32 key, const u32* solution) {
    u32 class_hash = 0;
    for_each_set(solution, [&](u32 v) { class_hash ^= model.table(kClassHashesAt)[v]; });
    class_hash = over_block<Xor>(class_hash);
    if (threadIdx.x == 0) {
        atomicExch(&record.entries[slot], u64(key) << 32 | class_hash);
        __threadfence();  // Of two blocks that publish at once, at least one sees both.
    }
    __syncthreads();
    const u32 cutoff = find_cutoff(record);
    if (threadIdx.x == 0 && cutoff != kNoCutoff) atomicMin(&record.cutoff, cutoff);
}

// One thread reads the flag and shares what it read, so that the whole block leaves together.
__device__ __forceinline__ bool cannot_count(const Record& record, u32 key) {
    bool leave = false;
    if (threadIdx.x == 0) {
        const u32 cutoff = *static_cast<const volatile u32*>(&record.cutoff);
        leave = kDeterministic ? key > cutoff : cutoff != kNoCutoff;
    }
    return __syncthreads_or(leave);
}

__device__ __forceinline__ i64 cost_of(Model model, const i16* costs, const u32* solution) {
    const Lists groups_of = model.groups_of(), groups = model.groups();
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
    return over_block<Sum>(cost);
}
