// One vector of 16-bit or 8-bit lanes, and the few operations that compiler vector types lack.
#pragma once

#include "sweep.h"

#if defined(__AVX2__) || defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define BPSF_BYTES (BPSF_LANES * BPSF_BITS / 8)

namespace bpsf {
namespace {

constexpr uint32_t kLanes = BPSF_LANES;
constexpr bool kInt8 = BPSF_BITS == 8;
#if BPSF_BITS == 8
using Value = int8_t;
#else
using Value = int16_t;
#endif
constexpr Value kLargestValue = (1 << (BPSF_BITS - 1)) - 1;
using Vec = Value __attribute__((vector_size(BPSF_BYTES), may_alias));
using Wide = int16_t __attribute__((vector_size(BPSF_BYTES), may_alias));

inline Vec splat(int16_t x) { return Vec{} + Value(x); }
inline Vec min(Vec a, Vec b) { return a < b ? a : b; }
inline Vec max(Vec a, Vec b) { return a > b ? a : b; }

// (a + b + 1) >> 1, without overflow.
inline Vec average(Vec a, Vec b) {
#if defined(__AVX2__) && BPSF_BYTES == 32 && BPSF_BITS == 8
    const Vec top = splat(-128);
    return (Vec)_mm256_avg_epu8((__m256i)(a ^ top), (__m256i)(b ^ top)) ^ top;
#else
    return (a | b) - ((a ^ b) >> 1);
#endif
}

// multiply(x, f)   (x·f + 2^14) >> 15
// signs(x)         the lanes in which x is negative
// expand(mask)     all ones in the lanes of the mask
// with_sign(x, s)  −x where s is negative, else x
#if defined(__AVX512BW__) && BPSF_BYTES == 64 && BPSF_BITS == 16

inline Vec abs(Vec x) { return (Vec)_mm512_abs_epi16((__m512i)x); }
inline Wide multiply(Wide x, Wide f) { return (Wide)_mm512_mulhrs_epi16((__m512i)x, (__m512i)f); }
inline LaneMask signs(Vec x) { return _mm512_movepi16_mask((__m512i)x); }
inline Vec expand(LaneMask mask) { return (Vec)_mm512_movm_epi16(mask); }
inline Vec with_sign(Vec x, Vec s) { return s < 0 ? -x : x; }

#elif defined(__AVX2__) && BPSF_BYTES == 32

inline Wide multiply(Wide x, Wide f) { return (Wide)_mm256_mulhrs_epi16((__m256i)x, (__m256i)f); }

// The sign instructions give 0 where s is 0; setting the lowest bit rules that out.
#if BPSF_BITS == 16
inline Vec abs(Vec x) { return (Vec)_mm256_abs_epi16((__m256i)x); }
inline LaneMask signs(Vec x) {
    const __m256i whole = (__m256i)x;
    return _mm_movemask_epi8(_mm_packs_epi16(_mm256_castsi256_si128(whole), _mm256_extracti128_si256(whole, 1)));
}
inline Vec expand(LaneMask mask) {
    const Vec bits = {1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, -32768};
    return (splat(int16_t(mask)) & bits) == bits;
}
inline Vec with_sign(Vec x, Vec s) { return (Vec)_mm256_sign_epi16((__m256i)x, (__m256i)(s | 1)); }
#else
inline Vec abs(Vec x) { return (Vec)_mm256_abs_epi8((__m256i)x); }
inline LaneMask signs(Vec x) { return LaneMask(_mm256_movemask_epi8((__m256i)x)); }
inline Vec expand(LaneMask mask) {
    constexpr int64_t kEach = 0x0101010101010101;
    const __m256i bytes = _mm256_setr_epi64x(0, kEach, 2 * kEach, 3 * kEach);
    const Vec bits = (Vec)_mm256_set1_epi64x(int64_t(0x8040201008040201));
    return ((Vec)_mm256_shuffle_epi8(_mm256_set1_epi32(int(mask)), bytes) & bits) == bits;
}
inline Vec with_sign(Vec x, Vec s) { return (Vec)_mm256_sign_epi8((__m256i)x, (__m256i)(s | 1)); }
#endif

#else

inline Vec abs(Vec x) { return max(x, -x); }
inline Wide multiply(Wide x, Wide f) {
#if defined(__aarch64__) && BPSF_BYTES == 16
    return (Wide)vqrdmulhq_s16((int16x8_t)x, (int16x8_t)f);
#else
    using Wider = int32_t __attribute__((vector_size(2 * BPSF_BYTES)));
    const Wider product = __builtin_convertvector(x, Wider) * __builtin_convertvector(f, Wider);
    return __builtin_convertvector((product + (1 << 14)) >> 15, Wide);
#endif
}
inline Vec lane_bits() {
    Vec bits{};
    for (uint32_t lane = 0; lane < kLanes; ++lane) bits[lane] = Value(1u << lane % 8);
    return bits;
}
inline LaneMask signs(Vec x) {
#if defined(__SSE2__) && BPSF_BYTES == 16
    return _mm_movemask_epi8(kInt8 ? (__m128i)x : _mm_packs_epi16((__m128i)x, _mm_setzero_si128()));
#elif defined(__aarch64__) && BPSF_BYTES == 16
    const Vec bits = (x < 0) & lane_bits();
    if (!kInt8) return vaddvq_u16((uint16x8_t)bits);
    return vaddv_u8(vget_low_u8((uint8x16_t)bits)) | LaneMask(vaddv_u8(vget_high_u8((uint8x16_t)bits))) << 8;
#else
    LaneMask mask = 0;
    for (uint32_t lane = 0; lane < kLanes; ++lane) mask |= LaneMask(x[lane] < 0) << lane;
    return mask;
#endif
}
inline Vec expand(LaneMask mask) {
    Vec bytes{};
    for (uint32_t lane = 0; lane < kLanes; ++lane) bytes[lane] = Value(mask >> lane / 8 * 8);
    return (bytes & lane_bits()) != 0;
}
inline Vec with_sign(Vec x, Vec s) { return (x ^ (s < 0)) - (s < 0); }

#endif

// A factor in Q15 for each lane. Bytes are widened to multiply them: the even lanes, then the odd.
struct Factors {
    Wide even, odd;
};

inline Factors splat_factor(int16_t factor) { return {Wide{} + factor, Wide{} + factor}; }
inline Factors factors_at(const int16_t* factors) {
    const Wide* halves = reinterpret_cast<const Wide*>(factors);
    return {halves[0], halves[kInt8]};
}
inline Vec scale(Vec x, const Factors& f) {
    if constexpr (!kInt8) return (Vec)multiply((Wide)x, f.even);
    using Unsigned = uint16_t __attribute__((vector_size(BPSF_BYTES)));
    const Wide even = multiply((Wide)((Unsigned)x << 8) >> 8, f.even), odd = multiply((Wide)x >> 8, f.odd);
    return (Vec)(((Unsigned)even & 0xff) | (Unsigned)odd << 8);
}

// The same where no lane is negative, which spares extending their signs.
inline Vec scale_magnitude(Vec x, const Factors& f) {
    if constexpr (!kInt8) return scale(x, f);
    return (Vec)(multiply((Wide)x & 0xff, f.even) | multiply((Wide)x >> 8, f.odd) << 8);
}

// Stores the signs of eight vectors, in the `active` lanes. Sets bit k of the result if x[k]'s have changed.
inline uint32_t refresh_signs(const Vec* x, LaneMask active, LaneMask* known, LaneMask* changes) {
#if defined(__AVX2__) && BPSF_BYTES == 32 && BPSF_BITS == 16
    uint16_t masks[8];
    for (int k = 0; k < 8; k += 2) {
        const __m256i bytes = _mm256_packs_epi16((__m256i)x[k], (__m256i)x[k + 1]);
        const uint32_t two = _mm256_movemask_epi8(_mm256_permute4x64_epi64(bytes, 0xd8));
        __builtin_memcpy(masks + k, &two, 4);
    }
    const __m256i now = _mm256_cvtepu16_epi32(_mm_loadu_si128((__m128i*)masks)) & _mm256_set1_epi32(active);
    const __m256i before = _mm256_loadu_si256((__m256i*)known);
    _mm256_storeu_si256((__m256i*)known, now);
    _mm256_storeu_si256((__m256i*)changes, now ^ before);
    return 0xff ^ _mm256_movemask_ps((__m256)_mm256_cmpeq_epi32(now, before));
#else
    uint32_t changed = 0;
#pragma GCC unroll 8
    for (int k = 0; k < 8; ++k) {
        const LaneMask now = signs(x[k]) & active;
        changes[k] = now ^ known[k];
        changed |= uint32_t(now != known[k]) << k;
        known[k] = now;
    }
    return changed;
#endif
}

}  // namespace
}  // namespace bpsf
