// Finds the fired packed parts of many shots at once. A *slice* has one detector's bit of each shot.
#pragma once

#include "../search/predecoder.h"

namespace bpsf {
namespace {

using Slice = u64 __attribute__((vector_size(kShotsASlice / 8), aligned(8), may_alias));
constexpr u32 kSliceWords = kShotsASlice / 64;

// Each word of the 64 slices is a square of bits of its own.
BPSF_INLINE void transpose(Slice* slices) {
    u64 lower = ~u64(0);
#pragma GCC unroll 6
    for (u32 half = 32; half; half /= 2) {
        lower ^= lower << half;
        for (u32 row = 0; row < 64; row = (row + half + 1) & ~half) {
            const Slice change = (slices[row] >> half ^ slices[row + half]) & lower;
            slices[row] ^= change << half;
            slices[row + half] ^= change;
        }
    }
}

BPSF_INLINE void fill_slices(const SearchGraph& graph, const u8* syndromes, u32 shots, Slice* slices) {
    const u32 bytes = (graph.num_detectors + 7) / 8;
    for (u32 first = 0; first < bytes; first += 8, slices += 64) {
        for (u32 row = 0; row < 64; ++row) slices[row] = Slice{};
        const auto gather = [&](auto word_of) {
            for (u32 shot = 0; shot < shots; ++shot)
                slices[shot / kSliceWords][shot % kSliceWords] = word_of(syndromes + u64(shot) * bytes + first);
        };
        if (first + 8 <= bytes) gather([](const u8* at) { return word_at(at, 0, 8); });
        else gather([&](const u8* at) { return word_at(at, 0, bytes - first); });
        transpose(slices);
    }
}

BPSF_INLINE bool has_any(Slice slice) {
#ifdef __AVX2__
    return !_mm256_testz_si256(__m256i(slice), __m256i(slice));
#else
    return slice[0] | slice[1] | slice[2] | slice[3];
#endif
}

// Whether a packed part fired in any shot is a toss-up. So the empty slices and words are dropped without a branch.
void find_fired_parts(const SearchGraph& graph, const u8* syndromes, u32 shots, u64* memory, const FiredParts& found) {
    constexpr u32 kPartsAtOnce = 128;
    Slice* const slices = reinterpret_cast<Slice*>(memory);
    fill_slices(graph, syndromes, shots, slices);
    const u32 num_parts = graph.packed_from.start[graph.num_detectors], room = found.room;
    u32 *const counts = found.counts, *const lists = found.ranks;
    for (u32 shot = 0; shot < shots; ++shot) counts[shot] = 0;
    for (u32 first = 0; first < num_parts; first += kPartsAtOnce) {
        Slice fired[kPartsAtOnce];
        u32 ranks[kPartsAtOnce], words[kPartsAtOnce * kSliceWords], count = 0;
        for (u32 rank = first; rank < min(first + kPartsAtOnce, num_parts); ++rank) {
            Slice all = ~Slice{};
            for (u32 d : PackedPart(graph, rank).detectors()) all &= slices[d];
            fired[count] = all;
            ranks[count] = rank;
            count += has_any(all);
        }
        const auto word_of = [&](u32 i) { return reinterpret_cast<const u64*>(fired)[i]; };
        count = append_if(words, 0, count * kSliceWords, word_of, [](u32 i) { return i; });
        for (u32 i : Span{words, count}) {
            for (u64 word = word_of(i); word; word &= word - 1) {
                const u32 shot = kSliceWords * lowest_bit(word) + i % kSliceWords;
                lists[u64(shot) * room + min(counts[shot]++, room - 1)] = ranks[i / kSliceWords];
            }
        }
    }
}

}  // namespace
}  // namespace bpsf
