// Min-sum for several runs at once. A word holds a byte, or a half, of each, so that one instruction serves them all.
//
// A signed value is stored with its top bit inverted. Whole words can then be added and subtracted: whatever is
// borrowed from a neighbour on the way is paid back, as long as each result is in range. A magnitude leaves its top
// bit free, to hold a comparison.
#pragma once

#include "common.cu"

#ifdef __CUDA_ARCH__
// A choice of 8 + n fills a byte with the top bit of byte n. No intrinsic gives this mode of the instruction.
__device__ __forceinline__ u32 copy_top_bits(u32 word, u32 choices) {
    asm("prmt.b32 %0, %0, 0, %1;" : "+r"(word) : "r"(choices));
    return word;
}
#endif

__device__ __forceinline__ u32 select(u32 mask, u32 if_set, u32 if_clear) {
    return if_clear ^ (mask & (if_set ^ if_clear));
}

template <u32 kBits>
struct Packed {
    static constexpr u32 kOnes = kBits == 8 ? 0x01010101 : 0x00010001, kZeros = kOnes << (kBits - 1);

    // Both give a mask for each run.
    __device__ static u32 top_bits(u32 word) { return copy_top_bits(word, kBits == 8 ? 0xba98 : 0xbb99); }
    __device__ static u32 at_least(u32 a, u32 b) { return top_bits(a - b + kZeros); }

    __device__ static u32 magnitudes(u32 word) {
        if (kBits == 8) return __vabsdiffu4(word, kZeros);
        const u32 negative = top_bits(~word);
        return (word ^ kZeros ^ negative) + (negative & kOnes);
    }

    // Halves have no instruction for their magnitudes, but have room to add any message.
    __device__ static u32 within(u32 word, u32 bound) {
        return kBits == 8 ? at_least(bound, magnitudes(word)) : top_bits((word + bound) ^ (word - (bound + kOnes)));
    }

    // The two smallest magnitudes of an even number of edges, and in the top bits the parity of their signs.
    struct Minima {
        u32 smallest, second, parity;

        __device__ void take(u32 incoming) { take_magnitudes(magnitudes(incoming)), parity ^= incoming; }
        __device__ void take_magnitudes(u32 magnitude) {
            const u32 swap = at_least(magnitude, smallest) & (magnitude ^ smallest), larger = smallest ^ swap;
            smallest = magnitude ^ swap;
            second = select(at_least(larger, second), second, larger);
        }
        __device__ void absorb(const Minima& other) {
            take_magnitudes(other.smallest);
            second = select(at_least(other.second, second), second, other.second);
            parity ^= other.parity;
        }
        __device__ Minima of_lane(u32 distance) const {
            return {__shfl_xor_sync(kAllLanes, smallest, distance), __shfl_xor_sync(kAllLanes, second, distance),
                    __shfl_xor_sync(kAllLanes, parity, distance)};
        }

        // `usual` and `odd` are the two minima, scaled. On a tie they are equal, so several edges may get the second.
        __device__ u32 message(u32 incoming, u32 usual, u32 odd) const {
            const u32 is_smallest = within(incoming, smallest);
            return select(top_bits(incoming ^ parity), select(is_smallest, kZeros + odd, kZeros + usual),
                          select(is_smallest, kZeros - odd, kZeros - usual));
        }
    };
};
