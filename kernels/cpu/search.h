// The code in kernels/search, as the rest of the engine sees it. search.cc is built once for each instruction set, so
// like sweep.cc it uses no library template.
#pragma once

#include "../search/stage.h"
#include "sweep.h"

namespace bpsf {

// What a thread lends to the search.
struct Resources {
    const Kernels* kernels;
    const i16* strengths;  // [bank][strength][lane]
    bool (*should_stop)(void* context);
    void* context;
};

enum class Stage { kPredecode, kSearch, kResume, kGap };

constexpr u32 kShotsASlice = 256;

// For each shot, how many packed parts' detectors all fired, and `room` for their ranks. A list that outgrows that is
// of no use.
struct FiredParts {
    u32 *counts, *ranks;
    u32 room;
};

struct Search {
    // The arena must be zeroed before its first use, and after a shot has been abandoned.
    StageResult (*run_stage)(Stage, const SearchPlan&, const StageInput&, Arena, const Resources&);
    // For up to `kShotsASlice` shots. `memory` has that many bits for each detector, of whole blocks of them.
    void (*find_fired_parts)(const SearchGraph&, const u8* syndromes, u32 shots, u64* memory, const FiredParts&);
};

extern const Search portable_search, avx2_search;

}  // namespace bpsf
