// One vector of int16 lanes, and the few operations that compiler vector types lack.
#pragma once

#include "sweep.h"

#if defined(__AVX2__) || defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace bpsf {
namespace {

constexpr uint32_t kLanes = BPSF_LANES;
using Vec = int16_t __attribute__((vector_size(2 * kLanes), may_alias));

inline Vec splat(int16_t x) { return Vec{} + x; }
inline Vec min(Vec a, Vec b) { return a < b ? a : b; }
inline Vec max(Vec a, Vec b) { return a > b ? a : b; }

// scale(x, f)      (x·f + 2^14) >> 15
// signs(x)         the lanes in which x is negative
// expand(mask)     all ones in the lanes of the mask
// with_sign(x, s)  −x where s is negative, else x
#if defined(__AVX512BW__) && BPSF_LANES == 32

inline Vec abs(Vec x) { return (Vec)_mm512_abs_epi16((__m512i)x); }
inline Vec scale(Vec x, Vec f) { return (Vec)_mm512_mulhrs_epi16((__m512i)x, (__m512i)f); }
inline LaneMask signs(Vec x) { return _mm512_movepi16_mask((__m512i)x); }
inline Vec expand(LaneMask mask) { return (Vec)_mm512_movm_epi16(mask); }
inline Vec with_sign(Vec x, Vec s) { return s < 0 ? -x : x; }

#elif defined(__AVX2__) && BPSF_LANES == 16

inline Vec abs(Vec x) { return (Vec)_mm256_abs_epi16((__m256i)x); }
inline Vec scale(Vec x, Vec f) { return (Vec)_mm256_mulhrs_epi16((__m256i)x, (__m256i)f); }
inline LaneMask signs(Vec x) {
    const __m256i whole = (__m256i)x;
    return _mm_movemask_epi8(_mm_packs_epi16(_mm256_castsi256_si128(whole), _mm256_extracti128_si256(whole, 1)));
}
inline Vec expand(LaneMask mask) {
    const Vec bits = {1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, -32768};
    return (splat(int16_t(mask)) & bits) == bits;
}
// The instruction gives 0 where s is 0; setting the lowest bit rules that out.
inline Vec with_sign(Vec x, Vec s) { return (Vec)_mm256_sign_epi16((__m256i)x, (__m256i)(s | 1)); }

#else

inline Vec abs(Vec x) { return max(x, -x); }
inline Vec scale(Vec x, Vec f) {
#if defined(__aarch64__) && BPSF_LANES == 8
    return (Vec)vqrdmulhq_s16((int16x8_t)x, (int16x8_t)f);
#else
    using Wide = int32_t __attribute__((vector_size(4 * kLanes)));
    const Wide product = __builtin_convertvector(x, Wide) * __builtin_convertvector(f, Wide);
    return __builtin_convertvector((product + (1 << 14)) >> 15, Vec);
#endif
}
inline LaneMask signs(Vec x) {
#if defined(__SSE2__) && BPSF_LANES == 8
    return _mm_movemask_epi8(_mm_packs_epi16((__m128i)x, _mm_setzero_si128()));
#else
    LaneMask mask = 0;
    for (uint32_t lane = 0; lane < kLanes; ++lane) mask |= LaneMask(x[lane] < 0) << lane;
    return mask;
#endif
}
inline Vec expand(LaneMask mask) {
    Vec x{};
    for (uint32_t lane = 0; lane < kLanes; ++lane) x[lane] = int16_t(-int(mask >> lane & 1));
    return x;
}
inline Vec with_sign(Vec x, Vec s) { return (x ^ (s >> 15)) - (s >> 15); }

#endif

// Stores the signs of eight vectors, in the `active` lanes. Sets bit k of the result if x[k]'s have changed.
inline uint32_t refresh_signs(const Vec* x, LaneMask active, LaneMask* known, LaneMask* changes) {
#if defined(__AVX2__) && BPSF_LANES == 16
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
    for (int k = 0; k < 8; ++k) {
        changes[k] = (signs(x[k]) & active) ^ known[k];
        known[k] ^= changes[k];
        changed |= uint32_t(changes[k] != 0) << k;
    }
    return changed;
#endif
}

}  // namespace
}  // namespace bpsf
