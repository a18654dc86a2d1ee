// The model's tables, and the layout of a run's state and of a shot's record.
//
// bpsf_gpu/backends/cuda/source.py joins the files of this folder, after the model's sizes as
// constants (kVariables, kThreads, …). All tables lie in one array, at the offsets k…At.

using u8 = unsigned char;
using i16 = short;
using u16 = unsigned short;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

constexpr u32 kWarp = 32, kAllLanes = 0xffffffffu, kWarps = kThreads / kWarp;
constexpr u32 kMemoryStrengths = 1024, kLegStride = 397, kScalingSteps = 16;
constexpr u8 kFailed = 0, kConverged = 1, kPending = 2;

constexpr u32 kDecisionWords = (kDecided + 31) / 32, kDetectorWords = (kDetectors + 31) / 32;
constexpr u32 kPredictionWords = (kObservables + 31) / 32, kSyndromeBytes = (kDetectors + 7) / 8;

// A list of indices for each row.
struct Rows {
    const u32 *start, *index;
};

struct Model {
    const u32* __restrict__ words;

    __device__ const u32* table(u32 at) const { return words + at; }
    __device__ const i16* halves(u32 at) const { return reinterpret_cast<const i16*>(words + at); }
    __device__ i64 weight(u32 variable) const { return reinterpret_cast<const i64*>(words + kWeightsAt)[variable]; }
    __device__ Rows detectors() const { return {words + kDetectorsStartAt, words + kDetectorsAt}; }
    __device__ Rows observables() const { return {words + kObservablesStartAt, words + kObservablesAt}; }
    __device__ Rows groups_of() const { return {words + kGroupsOfStartAt, words + kGroupsOfAt}; }
    __device__ Rows groups() const { return {words + kGroupsStartAt, words + kGroupsAt}; }
    __device__ Rows trials() const { return {words + kTrialsStartAt, words + kTrialsAt}; }
};

// One run: in shared memory if it fits, else in the block's slab of global memory.
// Each thread has a spare variable after the real ones, which its padding edges point to.
struct State {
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
struct Record {
    u64 entries[kChains + 1];  // A solution's key and fingerprint, or kNoEntry.
    u32 cutoff;                // The flag: no solution with a later key can count.
    u32 candidates[kCandidates + 1];
    u32 solutions[kChains + 1][kDecisionWords + 1];
    u16 changes[kDecided + 1];
    i16 posteriors[kChainsResume ? kVariables + 1 : 1];
};

static_assert(sizeof(State) == kStateBytes, "plan.py must lay out a run's state as the kernels do");
static_assert(sizeof(Record) == kRecordBytes, "plan.py must lay out a shot's record as the kernels do");
static_assert(kThreads % kWarp == 0, "warp operations name every lane");

// Shared memory starts with one word for each warp, for sums and minima over the block.
extern __shared__ u64 shared_memory[];

__device__ __forceinline__ State& state_of_block(u64* slabs) {
    const u64 block = u64(blockIdx.y) * gridDim.x + blockIdx.x;
    return *reinterpret_cast<State*>(kStateIsShared ? shared_memory + kWarps : slabs + block * (kStateBytes / 8));
}

__device__ __forceinline__ bool bit_of(const u32* words, u32 index) { return words[index / 32] >> index % 32 & 1; }

// Combines a value from every thread, and gives the result to all. Is a barrier.
template <typename Combine>
__device__ __forceinline__ u64 reduce_block(u64 value, Combine combine) {
    for (u32 distance = kWarp / 2; distance; distance /= 2) {
        value = combine(value, __shfl_xor_sync(kAllLanes, value, distance));
    }
    __syncthreads();  // Everyone has read the previous reduction's words.
    if (threadIdx.x % kWarp == 0) shared_memory[threadIdx.x / kWarp] = value;
    __syncthreads();
    value = shared_memory[0];
    for (u32 warp = 1; warp < kWarps; ++warp) value = combine(value, shared_memory[warp]);
    return value;
}

__device__ __forceinline__ u64 block_min(u64 x) { return reduce_block(x, [](u64 a, u64 b) { return a < b ? a : b; }); }
__device__ __forceinline__ u64 block_sum(u64 x) { return reduce_block(x, [](u64 a, u64 b) { return a + b; }); }
__device__ __forceinline__ u64 block_xor(u64 x) { return reduce_block(x, [](u64 a, u64 b) { return a ^ b; }); }

// The threads share out the set bits of a solution.
template <typename Visit>
__device__ __forceinline__ void for_each_set(const u32* solution, Visit visit) {
    for (u32 w = threadIdx.x; w < kDecisionWords; w += kThreads) {
        for (u32 bits = solution[w]; bits; bits &= bits - 1) visit(32 * w + __ffs(bits) - 1);
    }
}

// x ⊗ f, for a factor in Q15.
__device__ __forceinline__ int scale(int x, int factor) { return (x * factor + (1 << 14)) >> 15; }
