// The *int8* first pass, for a graph whose sums all fit a byte. A block has four runs, packed as packed.cu says.
// A run that ends takes the next shot, while the others go on.

using Bytes = Packed<8>;
constexpr u32 kRuns = 4, kZeros = Bytes::kZeros;
constexpr u8 kFired = 0x80, kUnsatisfied = 0x40, kIsRequired = 0x20;  // The flags of a detector.

static_assert(kSearches && !kFlooding && !kHasWideChecks, "plan.py leaves the other graphs to the int16 kernels");

__device__ __forceinline__ u32 byte_of(u32 word, u32 run) { return __byte_perm(word, 0, 0x4440 + run); }
__device__ __forceinline__ u32 in_every_byte(u32 word, u32 byte) { return __byte_perm(word, 0, 0x1111 * byte); }

// One byte of each of four words.
__device__ __forceinline__ u32 join(const u32 (&words)[4], u32 byte) {
    const u32 pair = 0x40 + 0x11 * byte;
    return __byte_perm(__byte_perm(words[0], words[1], pair), __byte_perm(words[2], words[3], pair), 0x5410);
}

struct alignas(16) State {
    Quad posterior[(kFirstSpare + kThreads) / 4];
    Quad decisions[kDecisionWords + 1];  // A word an octet, in which each run's byte has a bit for each variable.
    u32 shot[kRuns], done[kRuns];        // kNone for a run without a shot; and its iterations so far.
    u32 slot[kRuns];                     // Where its first pass will be stored.
    u8 bias_of[256];                     // For each posterior less its prior.
    u32 flags[kDetectors + 1];           // The last detector never fires.

    __device__ u32& posterior_at(u32 place) {
        return *reinterpret_cast<u32*>(reinterpret_cast<char*>(posterior) + place);
    }
    __device__ u8& byte_of(u32 variable, u32 run) { return reinterpret_cast<u8*>(posterior)[kRuns * variable + run]; }
    __device__ u8& flags_of(u32 detector, u32 run) { return reinterpret_cast<u8*>(flags)[kRuns * detector + run]; }
};

// Is a barrier.
__device__ __forceinline__ void clear_state(State& state) {
    block_for(sizeof(State) / sizeof(Quad), [&](u32 q) { reinterpret_cast<Quad*>(&state)[q] = {}; });
    __syncthreads();
}

struct alignas(8) Pair {
    u32 word[2];
};

// What a thread keeps for itself from sweep to sweep. It streams through the caches, so that shared memory is left for
// the posteriors of more blocks.
struct alignas(16) Record {
    Pair messages[kSlices * kEdges / 2];                               // [tile][pair of edges][lane]
    Quad bias[2 * kOctets], minima[2 * kOctets], priors[2 * kOctets];  // The last only if shots have their own.
    u16 changes[kRuns][8 * kDecidedOctets];
    // Only trials use these two.
    Pair strengths[kMemoryStrengths];  // A half for each run.
    union {
        SearchPlan plan;
        u8 room_for_plan[kFixedSharedBytes];
    };
};

static_assert(sizeof(Record) == kRecordBytes, "plan.py must lay out a record as the kernels do");

// One run's first pass, as ending.cu reads it.
struct Pass {
    static constexpr bool kIsInt8 = true;
    State& state;
    const Record& record;
    u32 run;

    __device__ u32 decisions(u32 word) const {
        const Quad octets = state.decisions[word];
        return join(octets.word, run);
    }
    __device__ int posterior(u32 variable) const { return state.byte_of(variable, run) - 128; }
    __device__ u32 changes(u32 variable) const { return record.changes[run][variable]; }
    __device__ u32 word_of_posteriors(u32 word) const { return signed_bytes(state.posterior[word]); }
    __device__ u32 word_of_minima(u32 word) const { return signed_bytes(record.minima[word]); }
    __device__ u32 signed_bytes(Quad values) const { return join(values.word, run) ^ kZeros; }
};

// What differs from sweep to sweep.
struct Sweep {
    u32 limit;           // On messages.
    u32 goes_on;         // All ones in the byte of a run that is past its first iteration.
    u32 factors[kRuns];  // The scaling, in Q16.

    __device__ u32 scaled(u32 magnitudes) const {
        u32 products[kRuns];
#pragma unroll
        for (u32 run = 0; run < kRuns; ++run) products[run] = byte_of(magnitudes, run) * factors[run] + (1 << 15);
        return join(products, 2);
    }
};
