// The *wide* kernels work in 16 bits, and give a block one run. They serve any graph.

// Each thread has a spare variable after the real ones, which its padding edges point to.
struct alignas(16) State {
    u64 messages[kSlices + 1];                        // One word a slice; see checks.cu.
    int sum[kFlooding ? kVariables + kThreads : 1];   // Flooding builds the next posteriors here.
    u32 decisions[kDecisionWords + 1];                // A bit for each decided variable.
    u32 syndrome[kDetectorWords + 1];                 // The bit after the last detector stays 0.
    u32 unsatisfied[kDetectorWords + 1];              // The syndrome XOR the decisions' detectors.
    i16 posterior[kVariables + kThreads];
    i16 bias[kRemembers ? kVariables + 1 : 1];

    __device__ int belief(u32 variable) const { return kFlooding ? sum[variable] : posterior[variable]; }
};

// What a shot's stages hand on, in global memory. Slot 0 is the first pass, and slot c + 1 is chain c.
// With solves on, a block has one for all its shots.
struct alignas(16) Record {
    u64 entries[kChains + 1];  // A solution's key and fingerprint, or kNoEntry.
    u32 cutoff;                // The flag: no solution with a later key can count.
    u32 candidates[kCandidates + 1];
    u32 solutions[kChains + 1][kDecisionWords + 1];
    u16 changes[kDecided + 1];
    i16 lowest[kSearches ? kDecided + 1 : 1];
    i16 posteriors[kChainsResume ? kVariables + 1 : 1];
};

static_assert(sizeof(Record) == kRecordBytes, "plan.py must lay out a record as the kernels do");

// A first pass, as ending.cu reads it.
struct Pass {
    const State& state;
    const Record& record;

    __device__ u32 decisions(u32 word) const { return state.decisions[word]; }
    __device__ bool fired(u32 detector) const { return bit_of(state.syndrome, detector); }
    __device__ int posterior(u32 variable) const { return state.belief(variable); }
    __device__ int lowest(u32 variable) const { return record.lowest[variable]; }
    __device__ u32 changes(u32 variable) const { return record.changes[variable]; }
};
