// What all kernels share. bpsf_gpu/backends/cuda/text.py joins a module's files, after kThreads.
#pragma once

#define BPSF_CUDA
#include "../search/port_types.h"

using namespace bpsf;

constexpr u32 kWarp = 32, kAllLanes = 0xffffffffu, kWarps = kThreads / kWarp;

static_assert(kThreads % kWarp == 0, "warp operations name every lane");

// Four words that move in one access.
struct alignas(16) Quad {
    u32 word[4];
};

// Shared memory starts with one word for each warp, for sums and minima over the block.
extern __shared__ __align__(16) u64 shared_memory[];
constexpr u32 kScratchWords = 16;
static_assert(kWarps <= kScratchWords, "each warp has a word of scratch");

__device__ __forceinline__ u32 lane_index() { return threadIdx.x % kWarp; }
__device__ __forceinline__ u32 warp_index() { return threadIdx.x / kWarp; }
__device__ constexpr u32 words_for(u32 bits) { return (bits + 31) / 32; }
__device__ __forceinline__ bool bit_of(const u32* words, u32 index) { return words[index / 32] >> index % 32 & 1; }
__device__ __forceinline__ bool any_lane(bool vote) { return __ballot_sync(kAllLanes, vote) != 0; }

#ifdef __CUDA_ARCH__
// The device's own clock. A multiprocessor's count of cycles will not do: where processes share a GPU, a block may be
// suspended on one and resumed on another.
__device__ __forceinline__ i64 nanoseconds() {
    i64 now;
    asm volatile("mov.u64 %0, %%globaltimer;" : "=l"(now));
    return now;
}
#endif

// x ⊗ f, for a factor in Q15.
__device__ __forceinline__ int scale(int x, int factor) { return (x * factor + (1 << 14)) >> 15; }

template <typename Visit>
__device__ __forceinline__ void for_each_bit(u32 bits, u32 word, Visit visit) {
    for (; bits; bits &= bits - 1) visit(32 * word + __ffs(bits) - 1);
}

// The threads of a block, or of a warp, share out the indices below `count`. Index i goes to the same thread each time.
template <typename Visit>
__device__ __forceinline__ void block_for(u32 count, Visit visit) {
    for (u32 i = threadIdx.x; i < count; i += kThreads) visit(i);
}

template <typename Visit>
__device__ __forceinline__ void warp_for(u32 count, Visit visit) {
    for (u32 i = lane_index(); i < count; i += kWarp) visit(i);
}

// A warp shares out the set bits of some words. Each lane runs ahead to its next bit, so that the visits coincide.
template <typename WordAt, typename Visit>
__device__ __forceinline__ void warp_for_each_bit(u32 words, WordAt word_at, Visit visit) {
    for (u32 next = lane_index(), bits = 0;; bits &= bits - 1) {
        for (; !bits && next < words; next += kWarp) bits = word_at(next);
        if (!any_lane(bits != 0)) return;
        if (bits) visit(32 * (next - kWarp) + __ffs(bits) - 1);
    }
}

struct Min {
    template <typename T>
    __device__ T operator()(T a, T b) const {
        return a < b ? a : b;
    }
};
struct Sum {
    template <typename T>
    __device__ T operator()(T a, T b) const {
        return a + b;
    }
};
struct Or {
    template <typename T>
    __device__ T operator()(T a, T b) const {
        return a | b;
    }
};
struct Xor {
    template <typename T>
    __device__ T operator()(T a, T b) const {
        return a ^ b;
    }
};

// Combines a value from every lane, and gives the result to all.
template <typename Combine, typename T>
__device__ __forceinline__ T over_warp(T value) {
    for (u32 distance = kWarp / 2; distance; distance /= 2) {
        value = Combine()(value, __shfl_xor_sync(kAllLanes, value, distance));
    }
    return value;
}

// The same for every thread. Is a barrier.
template <typename Combine, typename T>
__device__ __forceinline__ T over_block(T value) {
    value = over_warp<Combine>(value);
    __syncthreads();  // Everyone has read the previous reduction's words.
    if (lane_index() == 0) shared_memory[warp_index()] = u64(value);
    __syncthreads();
    value = T(shared_memory[0]);
    for (u32 warp = 1; warp < kWarps; ++warp) value = Combine()(value, T(shared_memory[warp]));
    return value;
}

// Gives the whole warp what its first lane works out.
template <typename Value>
__device__ __forceinline__ u32 from_first_lane(Value value) {
    return __shfl_sync(kAllLanes, lane_index() == 0 ? u32(value()) : 0u, 0);
}

// One thread's work. Takes the next number below `count`, or else kNone. Any excess is put back, so that a later kernel
// can go on with a longer list.
template <typename Counter>
__device__ __forceinline__ u32 take_number(Counter* counter, Counter count) {
    if (*static_cast<volatile Counter*>(counter) >= count) return kNone;
    const Counter number = atomicAdd(counter, Counter(1));
    if (number < count) return u32(number);
    atomicAdd(counter, ~Counter(0));
    return kNone;
}
