// The code in kernels/search, as the rest of the engine sees it. search.cc is built once for each instruction set, so
// like sweep.cc it uses no library template.
#pragma once

#include "beliefs.h"
#include "sweep.h"

#define BPSF_INLINE inline __attribute__((always_inline))

namespace bpsf {

using u8 = uint8_t;
using i16 = int16_t;
using u32 = uint32_t;
using i64 = int64_t;
using u64 = uint64_t;

constexpr u32 kNone = ~u32(0);

#include "../search/atlas.h"

// What a thread lends to the search.
struct Host {
    const Kernels* kernels;
    const i16* strengths;  // [bank][strength][lane], twice over, so that any leg's are in one piece.
    bool (*should_stop)(void* context);
    void* context;
};

enum class Stage { kSieve, kSearch, kGap };

constexpr u32 kShotsASlice = 256;

// For each shot, how many cards' detectors all fired, and `room` for their ranks. A list that outgrows that is of no use.
struct FiredCards {
    u32 *counts, *ranks;
    u32 room;
};

struct Search {
    // The arena must be zeroed before its first use, and after a shot has been abandoned.
    Verdict (*run_stage)(Stage, const Atlas&, const Task&, Arena, const Host&);
    // For up to `kShotsASlice` shots. `memory` has that many bits for each detector, of whole blocks of them.
    void (*find_fired_cards)(const Atlas&, const u8* syndromes, u32 shots, u64* memory, const FiredCards&);
};

extern const Search portable_search, avx2_search;

}  // namespace bpsf
