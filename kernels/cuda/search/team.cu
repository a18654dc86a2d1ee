// The team that runs the code in kernels/search, on a GPU: one warp, which is a block of its own.
// kernels/cpu/team.h says what each primitive does. Each waits for all lanes before and after, which orders memory.

#define BPSF_INLINE __device__ inline
#define BPSF_STAGE __device__ __noinline__

static_assert(kThreads == kWarp, "a block is one team");

__device__ __forceinline__ u32 lowest_bit(u64 word) { return __ffsll(i64(word)) - 1; }
__device__ __forceinline__ u32 count_bits(u64 word) { return __popcll(word); }

template <typename Visit>
__device__ __forceinline__ void once(Visit visit) {
    __syncwarp();
    if (lane_index() == 0) visit();
    __syncwarp();
}

template <typename Value>
__device__ __forceinline__ auto from_one(Value value) {
    u32 result = 0;
    once([&] { result = u32(value()); });
    return decltype(value())(__shfl_sync(kAllLanes, result, 0));
}

template <typename Visit>
__device__ __forceinline__ void each(u32 count, Visit visit) {
    __syncwarp();
    warp_for(count, visit);
    __syncwarp();
}

__device__ __forceinline__ u32 add_to(u32& word, u32 value) { return atomicAdd(&word, value); }
__device__ __forceinline__ void xor_into(u32& word, u32 value) { atomicXor(&word, value); }
__device__ __forceinline__ void raise_to(u32& word, u32 value) { atomicMax(&word, value); }
__device__ __forceinline__ void clear(u32& word) { atomicExch(&word, 0u); }

template <typename Combine, typename T, typename Value>
__device__ __forceinline__ T combined(u32 count, T total, Value value) {
    each(count, [&](u32 i) { total = Combine()(total, T(value(i))); });
    return over_warp<Combine>(total);
}

template <typename Value>
__device__ __forceinline__ i64 sum_of(u32 count, Value value) { return combined<Sum>(count, i64(0), value); }
template <typename Value>
__device__ __forceinline__ u64 xor_of(u32 count, Value value) { return combined<Xor>(count, u64(0), value); }
template <typename Value>
__device__ __forceinline__ i64 least_of(u32 count, i64 least, Value value) { return combined<Min>(count, least, value); }

template <typename Test>
__device__ __forceinline__ u32 first_of(u32 start, u32 count, Test test) {
    for (; start < count; start += kWarp) {
        const u32 i = start + lane_index(), passed = __ballot_sync(kAllLanes, i < count && test(i));
        if (passed) return start + __ffs(passed) - 1;
    }
    return count;
}

template <typename Test, typename Item>
__device__ __forceinline__ u32 append_if(u32* items, u32 size, u32 count, Test test, Item item) {
    __syncwarp();
    for (u32 first = 0; first < count; first += kWarp) {
        const u32 i = first + lane_index();
        const bool passes = i < count && test(i);
        const u32 value = passes ? item(i) : 0, passed = __ballot_sync(kAllLanes, passes);
        __syncwarp();  // The items may be those that are read.
        if (passes) items[size + __popc(passed & ((1u << lane_index()) - 1))] = value;
        size += __popc(passed);
    }
    __syncwarp();
    return size;
}

template <typename Test>
__device__ __forceinline__ u32 keep_if(u32* items, u32 count, Test test) {
    return append_if(items, 0, count, [&](u32 i) { return test(items[i]); }, [&](u32 i) { return items[i]; });
}

__device__ inline u32 append_where(u32* items, u32 size, const u32* from, const u8* bytes, u32 count, u8 value) {
    return append_if(items, size, count, [&](u32 i) { return bytes[i] == value; }, [&](u32 i) { return from[i]; });
}

template <typename Visit>
__device__ __forceinline__ u32 collect(u32* items, u32& counter, u32 count, Visit visit) {
    const auto push_if = [&](bool passes, u32 item) {
        if (passes) items[atomicAdd(&counter, 1u)] = item;
    };
    each(count, [&](u32 i) { visit(i, push_if); });
    return from_one([&] { return atomicExch(&counter, 0u); });
}

template <typename Size>
__device__ __forceinline__ u32 lay_out(u32* starts, u32 count, Size size) {
    u32 total = 0;
    __syncwarp();
    for (u32 first = 0; first <= count; first += kWarp) {
        const u32 i = first + lane_index(), own = i < count ? size(i) : 0;
        u32 sum = own;
        for (u32 distance = 1; distance < kWarp; distance *= 2) {
            const u32 below = __shfl_sync(kAllLanes, sum, (lane_index() - distance) % kWarp);
            sum += lane_index() >= distance ? below : 0;
        }
        if (i <= count) starts[i] = total + sum - own;
        total += __shfl_sync(kAllLanes, sum, kWarp - 1);
    }
    __syncwarp();
    return total;
}

__device__ inline u32 list_set_bits(const u8* bytes, u32 count, u32* bits) {
    return append_if(bits, 0, count, [&](u32 i) { return bytes[i / 8] >> i % 8 & 1; }, [](u32 i) { return i; });
}

__device__ inline void copy_bytes(u8* to, const u8* from, u32 count) {
    each(count, [&](u32 i) { to[i] = from[i]; });
}

__device__ inline u32 count_ones(const u8* bytes, u32 count) {
    return u32(sum_of(count, [&](u32 i) { return bytes[i]; }));
}

__device__ inline u32 list_differences(const u8* a, const u8* b, u32 count, u32* places) {
    return append_if(places, 0, count, [&](u32 i) { return a[i] != b[i]; }, [](u32 i) { return i; });
}

// A bitonic network whose every comparison points the same way, so missing items act as the largest.
BPSF_STAGE void sort_items(u32* items, u32 count, u32*, u32) {
    for (u32 half = 1; half < count; half *= 2) {
        for (u32 distance = half; distance; distance /= 2) {
            each(count, [&](u32 i) {
                const u32 other = distance == half ? i ^ (2 * half - 1) : i ^ distance;
                if (other <= i || other >= count) return;
                const u32 a = items[i], b = items[other];
                if (a > b) items[i] = b, items[other] = a;
            });
        }
    }
}

// A first pass's beliefs, as ending.cu hands them over.
struct Beliefs {
    const i16 *lows, *posteriors;
    __device__ int lowest(u32 variable) const { return lows[variable]; }
    __device__ int posterior(u32 variable) const { return posteriors[variable]; }
};

// Shared memory holds the atlas, then the time by which the shot must end, and then room for a solve's basis.
constexpr u32 kAtlasWords = 71;
__device__ __forceinline__ bool should_stop() { return any_lane(clock64() > i64(shared_memory[kAtlasWords])); }
