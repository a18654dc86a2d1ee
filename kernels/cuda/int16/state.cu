// The *int16* kernels work in 16 bits, and give a block one run. They serve any graph.

// Eight variables' values, in registers.
struct Octet {
    int value[8];

    __device__ static Octet load(const i16* values, u32 octet) {
        const Quad quad = reinterpret_cast<const Quad*>(values)[octet];
        return of([&](u32 k) { return k % 2 ? int(quad.word[k / 2]) >> 16 : i16(quad.word[k / 2]); });
    }
    __device__ static Octet load(const int* values, u32 octet) {
        const Quad* quads = reinterpret_cast<const Quad*>(values) + 2 * octet;
        const Quad both[2] = {quads[0], quads[1]};
        return of([&](u32 k) { return int(both[k / 4].word[k % 4]); });
    }
    __device__ void store(i16* values, u32 octet) const {
        const auto pair = [&](u32 k) { return __byte_perm(u32(value[k]), u32(value[k + 1]), 0x5410); };
        reinterpret_cast<Quad*>(values)[octet] = {{pair(0), pair(2), pair(4), pair(6)}};
    }
    __device__ void store(int* values, u32 octet) const {
        Quad* quads = reinterpret_cast<Quad*>(values) + 2 * octet;
        quads[0] = {{u32(value[0]), u32(value[1]), u32(value[2]), u32(value[3])}};
        quads[1] = {{u32(value[4]), u32(value[5]), u32(value[6]), u32(value[7])}};
    }
    template <typename ValueAt>
    __device__ static Octet of(ValueAt at) {
        return {{at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)}};
    }
};

// The model's priors lie in whole octets, but a shot's own do not.
struct Priors {
    const i16* values;
    bool are_own;

    __device__ Octet operator[](u32 octet) const {
        if (!are_own) return Octet::load(values, octet);
        return Octet::of([&](u32 k) { return 8 * octet + k < kVariables ? values[8 * octet + k] : 0; });
    }
};

// The arrays that are read by octets come first, which aligns them.
struct alignas(16) State {
    int sum[kFlooding ? kFirstSpare + kThreads : 4];  // Flooding builds the next posteriors here.
    i16 posterior[kFirstSpare + kThreads];
    i16 bias[kRemembers ? kFirstSpare + 8 : 8];
    u64 messages[kSlices + 1];            // One word a slice; see checks.cu.
    u32 decisions[kDecisionWords + 1];    // A bit for each decided variable.
    u32 syndrome[kDetectorWords + 1];     // The bit after the last detector stays 0.
    u32 unsatisfied[kDetectorWords + 1];  // The syndrome XOR the decisions' detectors.

    __device__ Octet beliefs(u32 octet) const {
        return kFlooding ? Octet::load(sum, octet) : Octet::load(posterior, octet);
    }
    __device__ int belief(u32 variable) const { return kFlooding ? sum[variable] : posterior[variable]; }
};

// What a shot's stages hand on, in global memory. Slot 0 is the first pass, and slot c + 1 is chain c.
// With solves on, a block has one for all its shots.
struct alignas(16) Record {
    i16 minima[kSearches ? 8 * kOctets + 8 : 8];
    i16 posteriors[kChainsResume ? kFirstSpare + 8 : 8];
    u64 entries[kChains + 1];  // A solution's key and class hash, or kNoEntry.
    u32 cutoff;                // The flag: no solution with a later key can count.
    u32 candidates[kCandidates + 1];
    u32 solutions[kChains + 1][kDecisionWords + 1];
    u16 changes[kDecided + 1];
};

static_assert(sizeof(Record) == kRecordBytes, "plan.py must lay out a record as the kernels do");

// A first pass, as ending.cu reads it.
struct Pass {
    static constexpr bool kIsInt8 = false;
    const State& state;
    const Record& record;

    __device__ u32 decisions(u32 word) const { return state.decisions[word]; }
    __device__ int posterior(u32 variable) const { return state.belief(variable); }
    __device__ u32 word_of_minima(u32 word) const { return reinterpret_cast<const u32*>(record.minima)[word]; }
    __device__ u32 word_of_posteriors(u32 word) const {
        return __byte_perm(u32(state.belief(2 * word)), u32(state.belief(2 * word + 1)), 0x5410);
    }
    __device__ u32 changes(u32 variable) const { return record.changes[variable]; }
};
