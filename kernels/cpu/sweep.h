// The vector kernels, as the rest of the engine sees them. sweep.cc is built once for each
// instruction set. It uses no library template, so the linker cannot hand code that needs
// AVX-512 to a caller that does not have it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "../search/generated.h"

namespace bpsf {

using LaneMask = uint32_t;  // Bit i stands for lane i.

constexpr uint32_t kMaxLanes = 32;

// find_changes reads whole blocks of rows, so its arrays are padded.
constexpr size_t kBlockRows = 64;
constexpr size_t whole_blocks(size_t rows) { return (rows + kBlockRows - 1) / kBlockRows * kBlockRows; }

// State and settings of the bias update. Arrays are [variable][lane] and aligned to a vector.
// The int8 kernels keep two 8-bit lanes in each element of the state.
struct Variables {
    uint32_t count;
    int16_t* posterior;
    int16_t* before;  // The posteriors that flooding checks read. Null when layered.
    int16_t* bias;
    const int16_t* priors;
    bool priors_by_lane;    // Otherwise `priors` is [variable].
    const int16_t* memory;  // [variable mod kMemoryStrengths][lane], with the lanes as in `Checks::scaling`.
    int16_t strength;       // For all, if `memory` is null. Then 0 takes every bias as 0 too.
    int16_t bias_limit;
    LaneMask fresh;      // Lanes that start from the priors.
    LaneMask restarted;  // Lanes whose messages count as zero. Includes the fresh ones.
    // The first `tracked` variables fold their posteriors into this before they change. It is their running mean if
    // each lane has its own memory, and else their minimum.
    int16_t* history = nullptr;
    uint32_t tracked = 0;
};

// State and settings of the check update.
struct Checks {
    uint32_t count;
    const uint32_t* start;     // Check c has the edges start[c] to start[c + 1].
    const uint32_t* offset;    // [edge]: where its posterior is, in bytes.
    const uint32_t* detector;  // [check]: index into `syndrome`.
    const LaneMask* syndrome;
    int16_t *posterior, *before;
    int16_t* message;        // [edge][lane]
    int16_t* incoming;       // Scratch for the widest check.
    const int16_t* scaling;  // [lane]. The int8 kernels take the even lanes first, then the odd.
    int16_t limit;
    LaneMask restarted;
};

// How some trials ended, and where their shortlists go.
struct Shortlists {
    uint32_t count;            // Of variables.
    const int16_t* posterior;  // The last ones.
    int16_t* means;            // Up to the iteration before. They are overwritten.
    const int16_t* is_error;   // [variable]
    LaneMask converged;
    const uint32_t* wanted;  // [lane]
    uint64_t* items;         // [lane][room]: a key from 0 to 255, << 32, and its variable, in the order of those.
    uint32_t room, *sizes;
};

struct Kernels {
    uint32_t lanes;
    bool is_int8;  // Whether a lane has 8 bits, or else 16.
    void (*update_biases)(const Variables&);
    void (*update_checks)(const Checks&);
    // Lists the rows whose signs differ from `signs`, with the lanes that differ; updates `signs`.
    // Lanes that are not `active` count as positive.
    uint32_t (*find_changes)(const int16_t* posterior, uint32_t count, LaneMask active, LaneMask* signs, uint32_t* rows,
                             LaneMask* changes);
    // The lanes in which an odd number of the posteriors at these offsets are negative.
    LaneMask (*find_parity)(int16_t* posterior, const uint32_t* offset, uint32_t count);
    // Copies values[v] to the given lanes of rows[v].
    void (*fill_lanes)(int16_t* rows, const int16_t* values, uint32_t count, LaneMask lanes);
    // totals[v] += rows[v] >> shift
    void (*accumulate)(int16_t* totals, const int16_t* rows, uint32_t count, int shift);
    // Lists in each lane the errors under the highest key that leaves no more than are wanted.
    void (*list_shortlists)(const Shortlists&);
};

extern const Kernels portable_kernels, portable32_kernels, avx2_kernels, avx512_kernels;
extern const Kernels portable_int8_kernels, portable32_int8_kernels, avx2_int8_kernels;

}  // namespace bpsf
