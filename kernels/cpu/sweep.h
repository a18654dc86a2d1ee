// The vector kernels, as the rest of the engine sees them. sweep.cc is built once for each
// instruction set. It uses no library template, so the linker cannot hand code that needs
// AVX-512 to a caller that does not have it.
#pragma once

#include <cstddef>
#include <cstdint>

namespace bpsf {

using LaneMask = uint32_t;  // Bit i stands for lane i.

constexpr uint32_t kMaxLanes = 32;
constexpr uint32_t kMemoryStrengths = 1024;
constexpr uint32_t kLegStride = 397;

// State and settings of the bias update. Arrays are [variable][lane] and aligned to a vector.
struct Variables {
    int16_t* posterior;
    int16_t* bias;
    int16_t* before;  // Flooding only: the posteriors that the checks read.
    const int16_t* priors;
    bool priors_by_lane;    // Otherwise `priors` is [variable].
    const int16_t* memory;  // [variable & memory_mask][lane]
    uint32_t memory_mask;
    int16_t bias_limit;
    LaneMask fresh;        // Lanes that start from the priors.
    LaneMask restarted;    // Lanes whose messages count as zero. Includes the fresh ones.
    LaneMask remembering;  // Lanes with memory. The others' bias is their prior.
};

// State and settings of the check update.
struct Checks {
    uint32_t count;
    const uint32_t* start;     // Check c has the edges start[c] to start[c + 1].
    const uint32_t* offset;    // [edge]: where its posterior is, in bytes.
    const uint32_t* detector;  // [check]: index into `syndrome`.
    const LaneMask* syndrome;
    int16_t* message;   // [edge][lane]
    int16_t* incoming;  // Scratch for the widest check.
    const int16_t* scaling;  // [lane]
    int16_t limit;
};

// Variables are numbered in the order in which the checks reach them, the decided ones first.
// So the checks up to c touch only those below `decided`, and from the first hidden one to `hidden`.
struct Reach {
    uint32_t decided, hidden;
};

struct Kernels {
    uint32_t lanes;
    // One iteration in every lane.
    void (*iterate)(const Variables&, const Checks&, const Reach* reach, uint32_t first_hidden);
    // The two halves of an iteration, for the path whose lanes all belong to one shot.
    void (*update_biases)(const Variables&, uint32_t count);
    void (*update_checks)(const Checks&, int16_t* posterior, LaneMask restarted);
    // Lists the rows whose signs differ from `signs`, with the lanes that differ; updates `signs`.
    uint32_t (*find_changes)(const int16_t* posterior, uint32_t count, LaneMask* signs, uint32_t* rows,
                             LaneMask* changes);
    // Copies values[v] to the given lanes of rows[v].
    void (*fill_lanes)(int16_t* rows, const int16_t* values, uint32_t count, LaneMask lanes);
};

extern const Kernels portable_kernels, portable32_kernels, avx2_kernels, avx512_kernels;

}  // namespace bpsf
