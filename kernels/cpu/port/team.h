// The team that runs the code in kernels/search, on a CPU: one thread. kernels/cuda/port/team.cu has the same
// primitives.
#pragma once

#include "../../search/port_types.h"
#include "../search.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace bpsf {
namespace {

// search.cc sets this before each stage.
thread_local const Resources* resources;

BPSF_INLINE bool should_stop() { return resources->should_stop(resources->context); }

template <typename T>
BPSF_INLINE T min(T a, T b) {
    return a < b ? a : b;
}
template <typename T>
BPSF_INLINE T max(T a, T b) {
    return a > b ? a : b;
}
BPSF_INLINE u32 lowest_bit(u64 word) { return u32(__builtin_ctzll(word)); }
BPSF_INLINE u32 count_bits(u64 word) { return u32(__builtin_popcountll(word)); }

template <typename Visit>
BPSF_INLINE void once(Visit visit) {
    visit();
}

// Gives the team one copy of a struct that its members would each have. Its fields change only by `set_for_all`.
template <Place, typename T>
BPSF_INLINE T stored_once(T value) {
    return value;
}

// The same as `once`, and every member gets the result.
template <typename Value>
BPSF_INLINE auto from_one(Value value) {
    return value();
}

template <typename Visit>
BPSF_INLINE void each(u32 count, Visit visit) {
    for (u32 i = 0; i < count; ++i) visit(i);
}

// Within one `each`, these may meet on a word or a byte. `add_to` and `raise_to` return its old value.
BPSF_INLINE u32 add_to(u32& word, u32 value) { return (word += value) - value; }
BPSF_INLINE void xor_into(u32& word, u32 value) { word ^= value; }
BPSF_INLINE u32 raise_to(u32& word, u32 value) {
    const u32 old = word;
    word = max(old, value);
    return old;
}
BPSF_INLINE void clear(u32& word) { word = 0; }
BPSF_INLINE void xor_into(u8& byte, u8 value) { byte ^= value; }
BPSF_INLINE void clear(u8& byte) { byte = 0; }

template <typename Value>
BPSF_INLINE i64 sum_of(u32 count, Value value) {
    i64 sum = 0;
    for (u32 i = 0; i < count; ++i) sum += value(i);
    return sum;
}

template <typename Value>
BPSF_INLINE u64 xor_of(u32 count, Value value) {
    u64 sum = 0;
    for (u32 i = 0; i < count; ++i) sum ^= value(i);
    return sum;
}

template <typename Value>
BPSF_INLINE i64 min_of(u32 count, i64 least, Value value) {
    for (u32 i = 0; i < count; ++i) least = min<i64>(least, value(i));
    return least;
}

// The first index from `start` on that passes the test, or else `count`.
template <typename Test>
BPSF_INLINE u32 first_of(u32 start, u32 count, Test test) {
    while (start < count && !test(start)) ++start;
    return start;
}

// All members visit each index that passes, in order. A test may come before earlier visits.
template <typename Test, typename Visit>
BPSF_INLINE void each_that(u32 count, Test test, Visit visit) {
    for (u32 i = 0; i < count; ++i) {
        if (test(i)) visit(i);
    }
}

// The same for each set of bits that lies within `all`. It may read 7 sets beyond the last.
template <typename Visit>
BPSF_INLINE void each_within(const u64* sets, u32 count, u64 all, Visit visit) {
#ifdef __AVX2__
    using Block = i64 __attribute__((vector_size(32), aligned(8), may_alias));
    const auto test = [&](u32 i) {
        return _mm256_movemask_pd(__m256d((*reinterpret_cast<const Block*>(sets + i) & i64(~all)) == 0));
    };
    for (u32 first = 0; first < count; first += 64) {
        const u32 size = min(count - first, 64u);
        u64 passed = 0;
        for (u32 i = 0; i < size; i += 8) passed |= u64(test(first + i) | test(first + i + 4) << 4) << i;
        for (passed &= ~u64(0) >> (64 - size); passed; passed &= passed - 1) visit(first + lowest_bit(passed));
    }
#else
    each_that(count, [&](u32 i) { return !(sets[i] & ~all); }, visit);
#endif
}

// Appends item(i) for each i that passes, in order, and returns the new size. It tests each i once, and may write one
// item beyond the last.
template <typename Test, typename Item>
BPSF_INLINE u32 append_if(u32* items, u32 size, u32 count, Test test, Item item) {
    for (u32 i = 0; i < count; ++i) {
        const bool passes = test(i);
        items[size] = item(i);
        size += passes;
    }
    return size;
}

template <typename Test>
BPSF_INLINE u32 keep_if(u32* items, u32 count, Test test) {
    return append_if(items, 0, count, [&](u32 i) { return test(items[i]); }, [&](u32 i) { return items[i]; });
}

// Appends the items of `from` whose byte has this value.
BPSF_INLINE u32 append_where(u32* items, u32 size, const u32* from, const u8* bytes, u32 count, u8 value) {
    for (const u8* at = bytes; (at = static_cast<const u8*>(__builtin_memchr(at, value, bytes + count - at))); ++at) {
        items[size++] = from[at - bytes];
    }
    return size;
}

// Calls visit(i, push_if), which lists items in no particular order. Returns how many. `counter` is 0, and stays so.
template <typename Visit>
BPSF_INLINE u32 collect(u32* items, u32& /*counter*/, u32 count, Visit visit) {
    u32 size = 0;
    for (u32 i = 0; i < count; ++i) visit(i, [&](bool passes, u32 item) { items[size] = item, size += passes; });
    return size;
}

// `fill` and `list_set_bits` may write so many items beyond their last, which spares them branches.
constexpr u32 kOverrun = 32;

BPSF_INLINE void fill(i16* items, u32 count, i16 value) {
    using Block = i16 __attribute__((vector_size(kOverrun), aligned(2), may_alias));
    for (u32 i = 0; i < count; i += kOverrun / 2) *reinterpret_cast<Block*>(items + i) = Block{} + value;
}

// Sets starts[i] to the sum of the sizes before i, up to and including i = count, and returns the last.
template <typename Size>
BPSF_INLINE u32 lay_out(u32* starts, u32 count, Size size) {
    u32 sum = 0;
    for (u32 i = 0; i < count; ++i) {
        starts[i] = sum;
        sum += size(i);
    }
    return starts[count] = sum;
}

// Says that these rows' lists will soon be read. A sweep has driven them out of the cache, and a loop over lists of
// many lengths would wait for each in turn.
BPSF_INLINE void prefetch_lists(Lists lists, Span rows) {
    for (u32 row : rows) __builtin_prefetch(lists.index + lists.start[row]);
}

// Copies the lists of some rows, each to its place in `start`. It may write `kOverrun` items beyond the last. Short
// lists are copied in whole blocks, so that their lengths cause no branch.
BPSF_INLINE void gather_lists(Lists lists, const u32* rows, u32 count, const u32* start, u32* items) {
    constexpr u32 kBlock = 8;
    for (u32 i = 0; i < count; ++i) {
        const Span list = lists[rows[i]];
        u32 done = 0;
        do __builtin_memcpy(items + start[i] + done, list.items + done, 4 * kBlock);
        while ((done += kBlock) < list.size);
    }
}

BPSF_INLINE u64 word_at(const u8* bytes, u32 first, u32 count) {
    u64 word = 0;
    if (first + 8 <= count) __builtin_memcpy(&word, bytes + first, 8);
    for (u32 i = first; first + 8 > count && i < count; ++i) word |= u64(bytes[i]) << 8 * (i - first);
    return word;
}

// Of the first `count` bits.
BPSF_INLINE u32 list_set_bits(const u8* bytes, u32 count, u32* bits) {
    u32 size = 0, first = 0;
    const auto list = [&](u64 word) {
        u32* next = bits + size;
        size += count_bits(word);
        do {
            for (u32 k = 0; k < 4; ++k, word &= word - 1) *next++ = first + (word ? lowest_bit(word) : 64);
        } while (word);
    };
    for (; first + 64 <= count; first += 64) list(word_at(bytes + first / 8, 0, 8));
    list(word_at(bytes, first / 8, (count + 7) / 8) & ((u64(1) << count % 64) - 1));
    return size;
}

// These take bytes that are 0 or 1.
BPSF_INLINE void copy_bytes(u8* to, const u8* from, u32 count) { __builtin_memcpy(to, from, count); }

BPSF_INLINE u32 count_ones(const u8* bytes, u32 count) {
    u32 sum = 0;
    for (u32 i = 0; i < count; ++i) sum += bytes[i];
    return sum;
}

BPSF_INLINE u32 list_differences(const u8* a, const u8* b, u32 count, u32* places) {
    u32 size = 0;
    for (u32 first = 0; first < count; first += 8) {
        for (u64 word = word_at(a, first, count) ^ word_at(b, first, count); word; word &= word - 1) {
            places[size++] = first + lowest_bit(word) / 8;
        }
    }
    return size;
}

// Sorts distinct items, which must come in the order of their bits below `low`.
BPSF_STAGE void sort_items(u32* items, u32 count, u32* spare, u32 low) {
    if (count <= 64) {  // An item's place is the number of smaller ones, which takes no branch.
        u32 copy[64];
        const u32 padded = (count + 7) / 8 * 8;
        for (u32 i = 0; i < padded; ++i) copy[i] = (i < count ? items[i] : kNone) ^ 1u << 31;
        for (u32 i = 0; i < count; ++i) {
            using Eight = int __attribute__((vector_size(32), aligned(4), may_alias));
            Eight smaller{};
            for (u32 j = 0; j < padded; j += 8) smaller -= *reinterpret_cast<const Eight*>(copy + j) < int(copy[i]);
            u32 place = 0;
            for (u32 j = 0; j < 8; ++j) place += smaller[j];
            items[place] = copy[i] ^ 1u << 31;
        }
        return;
    }
    u32 least = kNone, most = 0, start[1025];
    for (u32 i = 0; i < count; ++i) {
        least = min(least, items[i] >> low);
        most = max(most, items[i] >> low);
    }
    const u32 bits = 32 - __builtin_clz((most - least) | 1);
    const u32 passes = (bits + 9) / 10, width = (bits + passes - 1) / passes, mask = (1u << width) - 1;
    for (u32 shift = 0; shift < bits; shift += width) {
        const auto digit = [&](u32 item) { return ((item >> low) - least) >> shift & mask; };
        __builtin_memset(start, 0, 4 * (mask + 2));
        for (u32 i = 0; i < count; ++i) ++start[digit(items[i]) + 1];
        for (u32 d = 1; d <= mask; ++d) start[d] += start[d - 1];
        for (u32 i = 0; i < count; ++i) spare[start[digit(items[i])]++] = items[i];
        __builtin_memcpy(items, spare, 4 * u64(count));
    }
}

}  // namespace
}  // namespace bpsf
