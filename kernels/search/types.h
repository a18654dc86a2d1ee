// The types that both engines build on. The CUDA text defines BPSF_CUDA before it includes this.
#pragma once

#ifdef BPSF_CUDA
#define BPSF_INLINE __device__ inline
#define BPSF_STAGE __device__ __noinline__
#else
#include <cstdint>
#include <cstring>
#define BPSF_INLINE inline __attribute__((always_inline))
#define BPSF_STAGE __attribute__((noinline, flatten, unused))  // A function that is too large to inline.
#endif

namespace bpsf {

using i8 = signed char;
using u8 = unsigned char;
using i16 = short;
using u16 = unsigned short;
using u32 = unsigned int;
#ifdef BPSF_CUDA
using i64 = long long;
using u64 = unsigned long long;
#else
using i64 = int64_t;
using u64 = uint64_t;
#endif

constexpr u32 kNone = ~0u;

// Changes a field of a struct that a team may have only one copy of. All members call it, with the same value.
template <typename T, typename Value>
BPSF_INLINE void set_for_all(T& field, Value value) {
#ifdef BPSF_CUDA
    __syncwarp();
    static_cast<volatile T&>(field) = value;
    __syncwarp();
#else
    field = value;
#endif
}

struct alignas(16) Span {  // So that a GPU loads it in one access.
    const u32* items;
    u32 size;
    BPSF_INLINE u32 operator[](u32 i) const { return items[i]; }
    BPSF_INLINE const u32* begin() const { return items; }
    BPSF_INLINE const u32* end() const { return items + size; }
};

// A list of indices for each row.
struct Lists {
    const u32 *start, *index;
    BPSF_INLINE Span operator[](u32 row) const { return {index + start[row], start[row + 1] - start[row]}; }
};

}  // namespace bpsf
