// Arrays, sets and lists in global memory, and the ways in which threads share the work on them.

template <typename T>
struct Array {
    T* data;

    // The hint lets the compiler keep what it has read from shared memory across a store.
    __device__ T& operator[](u32 index) const {
        __builtin_assume(__isGlobal(data));
        return data[index];
    }
    // For a value that other threads may be changing with atomics.
    __device__ T peek(u32 index) const { return *static_cast<volatile T*>(&(*this)[index]); }
};

struct Bits : Array<u32> {
    __device__ bool has(u32 index) const { return (*this)[index / 32] >> index % 32 & 1; }
    __device__ void flip(u32 index) const { atomicXor(&(*this)[index / 32], 1u << index % 32); }
    // Of threads that add or remove one index at once, exactly one is told that it did.
    __device__ bool add(u32 index) const { return ~atomicOr(&(*this)[index / 32], 1u << index % 32) >> index % 32 & 1; }
    __device__ bool remove(u32 index) const {
        return atomicAnd(&(*this)[index / 32], ~(1u << index % 32)) >> index % 32 & 1;
    }
};

// A set that numbers its members in increasing order.
struct NumberedBits : Bits {
    Array<u32> before;  // [word]

    __device__ u32 place(u32 index) const {
        return before[index / 32] + __popc((*this)[index / 32] & ((1u << index % 32) - 1));
    }
};

struct Span {
    const u32 *first, *last;

    __device__ const u32* begin() const { return first; }
    __device__ const u32* end() const { return last; }
    __device__ u32 size() const { return u32(last - first); }
    __device__ u32 operator[](u32 i) const { return first[i]; }
    __device__ bool is_within(const Bits& bits) const {
        bool all = true;
        for (u32 index : *this) all &= bits.has(index);
        return all;
    }
};

// A list of indices for each row.
struct Lists {
    Array<u32> start, index;

    __device__ Span operator[](u32 row) const { return {&index[start[row]], &index[start[row + 1]]}; }
};

// A list that threads append to in any order. Its length is in shared memory.
struct Pile {
    Array<u32> items;
    u32& length;

    __device__ u32& operator[](u32 i) const { return items[i]; }
    __device__ void push(u32 item) const { items[atomicAdd(&length, 1u)] = item; }
    // These wait for the pushes so far, and hold back the next until all have the length.
    __device__ u32 size_in_warp() const {
        __syncwarp();
        const u32 size = length;
        __syncwarp();
        return size;
    }
    __device__ u32 size_in_block() const {
        __syncthreads();
        const u32 size = length;
        __syncthreads();
        return size;
    }
    // The first thread calls these.
    __device__ void clear() const { length = 0; }
    __device__ void restart(u32 item) const { items[0] = item, length = 1; }
};

__device__ __forceinline__ void block_clear(const Array<u32>& words, u32 count) {
    block_for(count, [&](u32 w) { words[w] = 0; });
}

// Sets each bit below `count` by a test. The warps take the words in turn, from `first_word` on.
template <typename Test>
__device__ __forceinline__ void fill_bits(const Bits& bits, u32 count, u32 first_word, u32 warps, Test test) {
    for (u32 w = first_word; w < words_for(count); w += warps) {
        const u32 index = 32 * w + lane_index(), word = __ballot_sync(kAllLanes, index < count && test(index));
        if (lane_index() == w % kWarp) bits[w] = word;
    }
}

template <typename Test>
__device__ __forceinline__ void block_fill(const Bits& bits, u32 count, Test test) {
    fill_bits(bits, count, warp_index(), kWarps, test);
}

template <typename Visit>
__device__ __forceinline__ void block_for_each(const Bits& bits, u32 count, Visit visit) {
    block_for(words_for(count), [&](u32 w) { for_each_bit(bits[w], w, visit); });
}

template <typename Visit>
__device__ __forceinline__ void warp_for_each(const Bits& bits, u32 count, Visit visit) {
    warp_for_each_bit(words_for(count), [&](u32 w) { return bits[w]; }, visit);
}

// The whole warp visits each set bit together, in increasing order. Lane w % 32 reads word w, up to 31 words ahead.
template <typename WordAt, typename Visit>
__device__ __forceinline__ void in_order(u32 words, WordAt word_at, Visit visit) {
    for (u32 first = 0; first < words; first += kWarp) {
        const u32 own = first + lane_index() < words ? word_at(first + lane_index()) : 0;
        for_each_bit(__ballot_sync(kAllLanes, own != 0), 0,
                     [&](u32 lane) { for_each_bit(__shfl_sync(kAllLanes, own, lane), first + lane, visit); });
    }
}

// Returns the sum of the earlier lanes' values, and makes `value` the sum of all.
__device__ __forceinline__ u32 scan_warp(u32& value) {
    u32 before = 0;
    for (u32 distance = 1; distance < kWarp; distance *= 2) {
        const u32 other = __shfl_xor_sync(kAllLanes, value, distance);
        before += lane_index() & distance ? other : 0;
        value += other;
    }
    return before;
}

// Lays items end to end: calls put(i, start) for each that ends within `room`. Returns their total size. Is a barrier.
template <typename SizeOf, typename Put>
__device__ __forceinline__ u32 lay_out(u32 count, u32 room, SizeOf size_of, Put put) {
    u32 total = 0;
    for (u32 i = threadIdx.x; i - threadIdx.x < count; i += kThreads) {
        const u32 size = i < count ? size_of(i) : 0;
        u32 of_warp = size, start = total + scan_warp(of_warp);
        __syncthreads();  // Everyone has read the previous sums.
        if (lane_index() == 0) shared_memory[warp_index()] = of_warp;
        __syncthreads();
        for (u32 warp = 0; warp < kWarps; ++warp) {
            start += warp < warp_index() ? u32(shared_memory[warp]) : 0;
            total += u32(shared_memory[warp]);
        }
        if (i < count && start + size <= room) put(i, start);
    }
    __syncthreads();
    return total;
}

// Numbers a set's members, and calls put(place, member) for up to `room` of them. Returns their count. Is a barrier.
template <typename Put>
__device__ __forceinline__ u32 number(const NumberedBits& set, u32 range, u32 room, Put put) {
    return lay_out(words_for(range), room, [&](u32 w) { return u32(__popc(set[w])); }, [&](u32 w, u32 place) {
        set.before[w] = place;
        for_each_bit(set[w], w, [&](u32 member) { put(place++, member); });
    });
}

// Gives `count` lists their starts. Returns the total size. Is a barrier.
template <typename SizeOf>
__device__ __forceinline__ u32 start_lists(const Lists& lists, u32 count, SizeOf size_of) {
    return lay_out(count + 1, kNone, [&](u32 i) { return i < count ? size_of(i) : 0; },
                   [&](u32 i, u32 start) { lists.start[i] = start; });
}

// Takes a place in a list, which is full when `missing` has counted down to 0.
__device__ __forceinline__ u32 take_place(const Lists& lists, u32 row, u32& missing) {
    return lists.start[row] + atomicAdd(&missing, kNone) - 1;
}

__device__ __forceinline__ void fill_list(const Lists& lists, u32 row, u32& missing, u32 item) {
    lists.index[take_place(lists, row, missing)] = item;
}

constexpr u32 kDigitBits = 4, kDigits = 1 << kDigitBits;
using DigitCounts = u32[kDigits][kWarp + 1];  // [digit][lane], with a spare column against bank conflicts.

__device__ __forceinline__ u64 entry_of(int key, u32 item) { return u64(u32(key) ^ 0x80000000u) << 32 | item; }

// One warp's stable radix sort of entries by their keys. Returns whichever of the two arrays holds the result.
__device__ __noinline__ Array<u64> sort_entries(Array<u64> from, Array<u64> to, u32 count, DigitCounts& counts) {
    __syncwarp();
    const u32 lane = lane_index(), share = (count + kWarp - 1) / kWarp;
    const u32 first = min(lane * share, count), end = min(first + share, count);
    u32 least = kNone, most = 0;
    warp_for(count, [&](u32 i) { least = min(least, u32(from[i] >> 32)), most = max(most, u32(from[i] >> 32)); });
    least = over_warp<Min>(least), most = ~over_warp<Min>(~most);
    for (u32 shift = 0; count && shift < 32 && (most - least) >> shift; shift += kDigitBits) {
        const auto counter = [&](u64 entry) -> u32& {
            return counts[((u32(entry >> 32) - least) >> shift) % kDigits][lane];
        };
        for (u32 digit = 0; digit < kDigits; ++digit) counts[digit][lane] = 0;
        for (u32 i = first; i < end; ++i) ++counter(from[i]);
        __syncwarp();
        u32 total = 0;  // Here a lane stands for a digit.
        for (u32 other = 0; lane < kDigits && other < kWarp; ++other) total += counts[lane][other];
        for (u32 other = 0, start = scan_warp(total); lane < kDigits && other < kWarp; ++other) {
            const u32 size = counts[lane][other];
            counts[lane][other] = start, start += size;
        }
        __syncwarp();
        for (u32 i = first; i < end; ++i) to[counter(from[i])++] = from[i];
        __syncwarp();
        const Array<u64> sorted = to;
        to = from, from = sorted;
    }
    return from;
}
