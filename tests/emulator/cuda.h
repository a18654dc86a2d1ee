// What CUDA adds to C++, as far as the kernels use it. Included before their unchanged text.
#pragma once

#include <cstring>
#include <type_traits>
#include <utility>

#include "runtime.h"

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __noinline__ inline
#define __align__(bytes)
#define __builtin_assume(condition)
#define __shared__
// Turns `extern __shared__ u64 shared_memory[];` into the declaration of a function.
#define shared_memory (*emulator_shared_memory())

#define threadIdx (emulator::thread_index())
#define blockIdx (emulator::block_index())
#define gridDim (emulator::grid_size())

// A barrier is known by the place in the source where it stands.
#define EMULATOR_SITE __FILE__, __LINE__
#define __syncthreads() (void)emulator::barrier(emulator::Barrier::kPlain, false, EMULATOR_SITE)
#define __syncthreads_or(x) emulator::barrier(emulator::Barrier::kOr, x, EMULATOR_SITE)
#define __syncthreads_and(x) emulator::barrier(emulator::Barrier::kAnd, x, EMULATOR_SITE)
#define __syncwarp() (void)emulator::exchange(emulator::Exchange::kSync, ~0u, 0, 0, EMULATOR_SITE)
#define __ballot_sync(mask, x) unsigned(emulator::exchange(emulator::Exchange::kBallot, mask, x, 0, EMULATOR_SITE))
#define __shfl_xor_sync(mask, x, lanes) \
    std::decay_t<decltype(x)>(emulator::exchange(emulator::Exchange::kXor, mask, x, lanes, EMULATOR_SITE))
#define __shfl_sync(mask, x, lane) \
    std::decay_t<decltype(x)>(emulator::exchange(emulator::Exchange::kIndex, mask, x, lane, EMULATOR_SITE))

inline void __threadfence() { emulator::let_others_run(); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __ffsll(long long x) { return __builtin_ffsll(x); }
inline int __ffs(unsigned x) { return __builtin_ffs(int(x)); }
inline unsigned __funnelshift_l(unsigned low, unsigned high, unsigned shift) {
    return unsigned((uint64_t(high) << 32 | low) << shift % 32 >> 32);
}
inline int __dp2a_hi(int halves, int bytes, int sum) {
    return sum + int16_t(halves) * int8_t(bytes >> 16) + int16_t(halves >> 16) * int8_t(bytes >> 24);
}
inline int __clz(unsigned x) { return x ? __builtin_clz(x) : 32; }

template <typename ByteAt>
unsigned from_bytes(ByteAt byte_at) {
    unsigned word = 0;
    for (int shift = 0; shift < 32; shift += 8) word |= unsigned(uint8_t(byte_at(shift))) << shift;
    return word;
}
inline unsigned __byte_perm(unsigned low, unsigned high, unsigned choices) {
    return from_bytes([=](int shift) { return (uint64_t(high) << 32 | low) >> 8 * (choices >> shift / 2 & 7); });
}
inline unsigned __vabsdiffu4(unsigned a, unsigned b) {
    return from_bytes([=](int shift) { return __builtin_abs(uint8_t(a >> shift) - uint8_t(b >> shift)); });
}
inline unsigned __vminu4(unsigned a, unsigned b) {
    return from_bytes([=](int shift) { return (uint8_t(a >> shift) < uint8_t(b >> shift) ? a : b) >> shift; });
}
// The kernels' two lines of assembly.
inline long long nanoseconds() { return emulator::clock(); }
inline unsigned copy_top_bits(unsigned word, unsigned choices) {
    return from_bytes([=](int shift) { return int8_t(word >> 8 * (choices >> shift / 2 & 3)) >> 7; });
}

template <typename T>
T min(T a, T b) {
    return a < b ? a : b;
}
template <typename T>
T max(T a, T b) {
    return a > b ? a : b;
}
inline int abs(int x) { return x < 0 ? -x : x; }

#define EMULATOR_ATOMIC(name, operation)                                                    \
    template <typename T>                                                                   \
    T name(T* address, T value) {                                                           \
        return T(emulator::atomic(emulator::Atomic::operation, address, sizeof(T), value)); \
    }
EMULATOR_ATOMIC(atomicAdd, kAdd)
EMULATOR_ATOMIC(atomicXor, kXor)
EMULATOR_ATOMIC(atomicOr, kOr)
EMULATOR_ATOMIC(atomicAnd, kAnd)
EMULATOR_ATOMIC(atomicExch, kExchange)
inline unsigned atomicMax(unsigned* address, unsigned value) {
    return unsigned(emulator::atomic(emulator::Atomic::kMax, address, 4, value));
}
inline int atomicMin(int* address, int value) {
    return int(emulator::atomic(emulator::Atomic::kSignedMin, address, 4, unsigned(value)));
}
inline unsigned atomicMin(unsigned* address, unsigned value) {
    return unsigned(emulator::atomic(emulator::Atomic::kMin, address, 4, value));
}

namespace emulator {

// Three characters a parameter: v(alue), r(ead-only pointer) or w(ritable pointer); then NumPy's kind and size.
template <typename Parameter>
void describe(char*& out) {
    using Pointee = std::remove_pointer_t<Parameter>;
    *out++ = !std::is_pointer_v<Parameter> ? 'v' : std::is_const_v<Pointee> ? 'r' : 'w';
    *out++ = std::is_floating_point_v<Pointee> ? 'f' : std::is_signed_v<Pointee> ? 'i' : 'u';
    *out++ = char('0' + sizeof(Pointee));
}

template <typename... Parameters>
void write_signature(void (*)(Parameters...), char* out) {
    (describe<Parameters>(out), ...);
}

template <typename T>
T from_word(uint64_t word) {
    T value;
    std::memcpy(&value, &word, sizeof value);
    return value;
}

template <typename... Parameters, size_t... I>
__attribute__((no_sanitize("thread"))) void call(void (*kernel)(Parameters...), const uint64_t* words,
                                                 std::index_sequence<I...>) {
    kernel(from_word<Parameters>(words[I])...);
}

template <typename... Parameters>
void call(void (*kernel)(Parameters...), const uint64_t* words) {
    call(kernel, words, std::index_sequence_for<Parameters...>());
}

}  // namespace emulator

#define EMULATOR_EXPORT(kernel)                                                                  \
    extern "C" void signature_of_##kernel(char* out) { emulator::write_signature(kernel, out); } \
    extern "C" void call_##kernel(const uint64_t* words) { emulator::call(kernel, words); }
