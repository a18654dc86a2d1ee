// One check of local BP, with its edges side by side in vector lanes. Its arrays have room for whole vectors.
#pragma once

#include "team.h"

namespace bpsf {
namespace {

using Edges = i16 __attribute__((vector_size(32), may_alias));
constexpr u32 kEdges = 16;

BPSF_INLINE Edges lower(Edges a, Edges b) { return a < b ? a : b; }
BPSF_INLINE Edges higher(Edges a, Edges b) { return a > b ? a : b; }

// Each lane with the one so far from it.
template <i16 kDistance>
BPSF_INLINE Edges swapped(Edges x) {
    constexpr i16 k = kDistance;
    return Edges{x[0 ^ k], x[1 ^ k], x[2 ^ k],  x[3 ^ k],  x[4 ^ k],  x[5 ^ k],  x[6 ^ k],  x[7 ^ k],
                 x[8 ^ k], x[9 ^ k], x[10 ^ k], x[11 ^ k], x[12 ^ k], x[13 ^ k], x[14 ^ k], x[15 ^ k]};
}

// Two bits for each lane that is all ones.
BPSF_INLINE u32 bits_of(Edges x) {
#ifdef __AVX2__
    return u32(_mm256_movemask_epi8(__m256i(x)));
#else
    u32 bits = 0;
    for (u32 lane = 0; lane < kEdges; ++lane) bits |= u32(x[lane] & 3) << 2 * lane;
    return bits;
#endif
}

BPSF_INLINE void add_to_each(i16* posteriors, Span parts, int change) {
#pragma GCC unroll 8
    for (u64 i = 0; i < parts.size; ++i) posteriors[parts.items[i]] += i16(change);
}

// Replaces the min-sum messages, and their share of the posteriors. Lists in order the parts that are then under
// `level` and pass the test, and returns how many. `incoming` is room for a value an edge.
template <typename Test>
BPSF_INLINE u32 update_check(const LocalCheck& check, i16* posteriors, i16* incoming, int level, u32* low, Test test) {
    const auto [parts, messages, fired, limit, scaling] = check;
    Edges *const in = reinterpret_cast<Edges*>(incoming), *const out = reinterpret_cast<Edges*>(messages);
    const u32 blocks = (parts.size + kEdges - 1) / kEdges;
    const Edges lane = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, most = Edges{} + i16(limit);
    const auto is_real = [&, size = parts.size](u32 b) { return lane < i16(min(size - kEdges * b, kEdges)); };
#pragma GCC unroll 8
    for (u64 i = 0; i < parts.size; ++i) incoming[i] = posteriors[parts.items[i]];
    Edges smallest = most, second = most, parity{};
    for (u32 b = 0; b < blocks; ++b) {
        const Edges x = in[b] = is_real(b) ? in[b] - out[b] : most, size = higher(x, -x);
        parity ^= x;
        second = lower(second, higher(smallest, size));
        smallest = lower(smallest, size);
    }
    const auto fold = [&](auto other) {
        second = lower(lower(second, other(second)), higher(smallest, other(smallest)));
        parity ^= other(parity);
        smallest = lower(smallest, other(smallest));
    };
    fold(swapped<8>);
    fold(swapped<4>);
    fold(swapped<2>);
    fold(swapped<1>);
    const Edges usual = Edges{} + i16((smallest[0] * scaling + (1 << 14)) >> 15);
    const Edges to_smallest = Edges{} + i16((second[0] * scaling + (1 << 14)) >> 15);
    parity ^= i16(-fired);
    u32 count = 0;
    for (u32 b = 0; b < blocks; ++b) {
        const Edges x = in[b], size = higher(x, -x) == smallest ? to_smallest : usual, sign = (x ^ parity) >> 15;
        in[b] = x + (out[b] = (size ^ sign) - sign);
        for (u32 under = bits_of((in[b] < i16(level)) & is_real(b)) & 0x55555555; under; under &= under - 1) {
            const u32 part = low[count] = parts[kEdges * b + lowest_bit(under) / 2];
            count += test(part);
        }
    }
#pragma GCC unroll 8
    for (u64 i = 0; i < parts.size; ++i) posteriors[parts.items[i]] = incoming[i];
    return count;
}

}  // namespace
}  // namespace bpsf
