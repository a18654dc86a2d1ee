// The team that runs the code in kernels/search, on a GPU: one warp, which is a block of its own.
// kernels/cpu/port/team.h says what each primitive does. Each waits for all lanes before and after, which orders
// memory.
#pragma once

#include "../common.cu"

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
__device__ __forceinline__ u32 raise_to(u32& word, u32 value) { return atomicMax(&word, value); }
__device__ __forceinline__ void clear(u32& word) { atomicExch(&word, 0u); }

// There are no atomics for a byte, so these take its word.
__device__ __forceinline__ u32* word_around(u8& byte) {
    return reinterpret_cast<u32*>(&byte - reinterpret_cast<u64>(&byte) % 4);
}
__device__ __forceinline__ u32 in_place_of(u8& byte, u32 value) {
    return value << 8 * (reinterpret_cast<u64>(&byte) % 4);
}
__device__ __forceinline__ void xor_into(u8& byte, u8 value) { atomicXor(word_around(byte), in_place_of(byte, value)); }
__device__ __forceinline__ void clear(u8& byte) { atomicAnd(word_around(byte), ~in_place_of(byte, 255)); }

template <typename Combine, typename T, typename Value>
__device__ __forceinline__ T combined(u32 count, T total, Value value) {
    each(count, [&](u32 i) { total = Combine()(total, T(value(i))); });
    return over_warp<Combine>(total);
}

template <typename Value>
__device__ __forceinline__ i64 sum_of(u32 count, Value value) {
    return combined<Sum>(count, i64(0), value);
}
template <typename Value>
__device__ __forceinline__ u64 xor_of(u32 count, Value value) {
    return combined<Xor>(count, u64(0), value);
}
template <typename Value>
__device__ __forceinline__ i64 min_of(u32 count, i64 least, Value value) {
    return combined<Min>(count, least, value);
}

template <typename Test>
__device__ __forceinline__ u32 first_of(u32 start, u32 count, Test test) {
    for (; start < count; start += kWarp) {
        const u32 i = start + lane_index(), passed = __ballot_sync(kAllLanes, i < count && test(i));
        if (passed) return start + __ffs(passed) - 1;
    }
    return count;
}

template <typename Test, typename Visit>
__device__ __forceinline__ void each_that(u32 count, Test test, Visit visit) {
    for (u32 first = 0; first < count; first += kWarp) {
        for_each_bit(__ballot_sync(kAllLanes, first + lane_index() < count && test(first + lane_index())),
                     first / kWarp, visit);
    }
}

template <typename Visit>
__device__ __forceinline__ void each_within(const u64* sets, u32 count, u64 all, Visit visit) {
    each_that(count, [&](u32 i) { return !(sets[i] & ~all); }, visit);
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

constexpr u32 kOverrun = 0;

__device__ inline void fill(i16* items, u32 count, i16 value) {
    each(count, [&](u32 i) { items[i] = value; });
}

// Adds every lane's `own` to the total. Returns the total as it would be before this lane's.
__device__ __forceinline__ u32 take_turns(u32& total, u32 own) {
    u32 sum = own;
    for (u32 distance = 1; distance < kWarp; distance *= 2) {
        const u32 below = __shfl_sync(kAllLanes, sum, (lane_index() - distance) % kWarp);
        sum += lane_index() >= distance ? below : 0;
    }
    const u32 before = total + sum - own;
    total += __shfl_sync(kAllLanes, sum, kWarp - 1);
    return before;
}

template <typename Size>
__device__ __forceinline__ u32 lay_out(u32* starts, u32 count, Size size) {
    u32 total = 0;
    __syncwarp();
    for (u32 first = 0; first <= count; first += kWarp) {
        const u32 i = first + lane_index(), start = take_turns(total, i < count ? size(i) : 0);
        if (i <= count) starts[i] = start;
    }
    __syncwarp();
    return total;
}

__device__ inline void prefetch_lists(Lists, Span) {}  // Other warps fill the wait.

__device__ inline void gather_lists(Lists lists, const u32* rows, u32 count, const u32* start, u32* items) {
    each(count, [&](u32 i) {
        u32* item = items + start[i];
        for (u32 value : lists[rows[i]]) *item++ = value;
    });
}

__device__ inline u32 list_set_bits(const u8* bytes, u32 count, u32* bits) {
    u32 size = 0;
    __syncwarp();
    for (u32 first = 0; 32 * first < count; first += kWarp) {
        const u32 w = first + lane_index();
        u32 word = 0;
#pragma unroll
        for (u32 k = 0; k < 4; ++k) word |= u32(bytes[min(4 * w + k, (count - 1) / 8)]) << 8 * k;
        word &= w < count / 32 ? ~0u : w == count / 32 ? (1u << count % 32) - 1 : 0;
        u32 place = take_turns(size, __popc(word));
        for_each_bit(word, w, [&](u32 bit) { bits[place++] = bit; });
    }
    __syncwarp();
    return size;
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

// With an item a lane, its place is the number of smaller ones. More are split by each bit in which they differ.
BPSF_STAGE void sort_items(u32* items, u32 count, u32* spare, u32 low) {
    __syncwarp();
    if (count <= kWarp) {
        const u32 own = lane_index() < count ? items[lane_index()] : kNone;
        u32 place = 0;
        for (u32 lane = 0; lane < count; ++lane) place += __shfl_sync(kAllLanes, own, lane) < own;
        return each(count, [&](u32) { items[place] = own; });
    }
    u32 *from = items, *to = spare;
    for_each_bit(combined<Or>(count, 0u, [&](u32 i) { return (items[i] ^ items[0]) >> low << low; }), 0, [&](u32 bit) {
        u32 zeros = 0, ones = count - combined<Sum>(count, 0u, [&](u32 i) { return from[i] >> bit & 1; });
        for (u32 first = 0; first < count; first += kWarp) {
            const u32 i = first + lane_index(), item = i < count ? from[i] : 0, is_one = item >> bit & 1;
            const u32 with_one = __ballot_sync(kAllLanes, is_one),
                      before = __popc(with_one & ((1u << lane_index()) - 1));
            if (i < count) to[is_one ? ones + before : zeros + lane_index() - before] = item;
            ones += __popc(with_one);
            zeros += kWarp - __popc(with_one);
        }
        to = from;
        from = from == items ? spare : items;
    });
    each(from == items ? 0 : count, [&](u32 i) { items[i] = spare[i]; });
}

// Shared memory holds the shot's clock, the words of room for an OSD's basis, the search plan, the stage's input, the
// structs that are stored once, and the basis.
enum : u32 { kLastLookAt, kTimeLeftAt, kBasisRoomAt, kPlanAt = 4 };
constexpr u32 kInputAt = kPlanAt + (kPlanWords + 1) / 2 * 2, kStructsAt = kInputAt + sizeof(StageInput) / 8;
constexpr u32 kStructWords = 24, kBasisAt = kStructsAt + u32(Place::kEnd) * kStructWords;
// A longer gap between two looks at the clock was mostly another process's turn on the GPU.
constexpr i64 kLongestGap = 20'000'000;

// A copy on each thread's stack would push more out of the L1 cache than it holds.
template <Place kPlace, typename T>
__device__ __forceinline__ T& stored_once(const T& value) {
    static_assert(sizeof(T) % 8 == 0 && sizeof(T) <= 8 * kStructWords, "each struct has the same room");
    u64 *const stored = shared_memory + kStructsAt + u32(kPlace) * kStructWords, words[sizeof(T) / 8];
    memcpy(words, &value, sizeof(T));
    once([&] {
#pragma unroll
        for (u32 w = 0; w < sizeof(T) / 8; ++w) stored[w] = words[w];
    });
    return *reinterpret_cast<T*>(stored);
}

// SERIAL.
__device__ __forceinline__ void allow_time(i64 allowed) {
    shared_memory[kLastLookAt] = u64(nanoseconds());
    shared_memory[kTimeLeftAt] = u64(allowed);
}

__device__ __forceinline__ bool should_stop() {
    return from_one([] {
        const i64 now = nanoseconds(), gap = now - i64(shared_memory[kLastLookAt]);
        shared_memory[kLastLookAt] = u64(now);
        return i64(shared_memory[kTimeLeftAt] -= u64(min(gap, i64(kLongestGap)))) < 0;
    });
}
