// Samples shots as faults. bpsf_gpu/backends/cuda/sampler.py makes the tables, and says what the numbers mean.

// SplitMix64's output function.
__device__ __forceinline__ u64 mix(u64 x) {
    x += 0x9e3779b97f4a7c15ull;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ull;
    x = (x ^ x >> 27) * 0x94d049bb133111ebull;
    return x ^ x >> 31;
}

// How many of some ascending bounds are at most `key`.
__device__ __forceinline__ u32 place_of(u64 key, const u64* bounds, u32 count) {
    u32 low = 0;
    while (low < count) {
        const u32 middle = low + (count - low) / 2;
        if (bounds[middle] <= key) low = middle + 1;
        else count = middle;
    }
    return low;
}

// A warp takes a shot, and its lanes the faults. `flips` starts as zeros, with `row_words` for each shot.
extern "C" __global__ void __launch_bounds__(kThreads)
    sample(const u64* mechanism_bounds, u32 mechanisms, const u32* starts, const u32* bits, const u64* count_bounds,
           const u32* counts, u32 num_counts, u32 draws_counts, u64 seed, u32 shots, u32 row_words, u32* flips) {
    for (u64 shot = blockIdx.x * kWarps + warp_index(); shot < shots; shot += gridDim.x * kWarps) {
        const u64 origin = mix(mix(seed) + shot);
        const u32 faults = counts[place_of(draws_counts ? mix(origin) : shot, count_bounds, num_counts - 1)];
        warp_for(faults, [&](u32 fault) {
            const u32 mechanism = place_of(mix(origin + 1 + fault), mechanism_bounds, mechanisms - 1);
            for (u32 i = starts[mechanism]; i < starts[mechanism + 1]; ++i) {
                atomicXor(&flips[shot * row_words + bits[i] / 32], 1u << bits[i] % 32);
            }
        });
    }
}
