// The model's tables, for the kernels that are compiled for one model.
//
// Its sizes come before this as constants (kVariables, kLayers, …). All tables lie in one array, at the offsets k…At.

constexpr u32 kDecisionWords = words_for(kDecided), kDetectorWords = words_for(kDetectors);
constexpr u32 kSyndromeBytes = (kDetectors + 7) / 8;
// In the passes over the variables, a thread takes eight at a time.
constexpr u32 kOctets = (kVariables + 7) / 8, kDecidedOctets = (kDecided + 7) / 8;
constexpr u32 kFirstSpare = 8 * kOctets;  // Each thread has a spare variable, which its padding edges point to.
constexpr u32 kPlaceWords = kShortPlaces ? kEdges / 2 : kEdges;

struct Model {
    const u32* __restrict__ words;

    __device__ const u32* table(u32 at) const { return words + at; }
    __device__ const i16* halves(u32 at) const { return reinterpret_cast<const i16*>(words + at); }
    __device__ Lists detectors() const { return {words + kDetectorsStartAt, words + kDetectorsAt}; }
    __device__ Lists groups_of() const { return {words + kGroupsOfStartAt, words + kGroupsOfAt}; }
    __device__ Lists groups() const { return {words + kGroupsStartAt, words + kGroupsAt}; }
    __device__ Lists trials() const { return {words + kTrialsStartAt, words + kTrialsAt}; }
    __device__ Effects effects() const {
        const Lists observables{words + kObservablesStartAt, words + kObservablesAt};
        return {kDecided, kObservables, observables, reinterpret_cast<const i64*>(words + kWeightsAt)};
    }
};

// A block's state is in shared memory if it fits, and else in the block's slab of global memory.
template <typename State>
__device__ __forceinline__ State& state_of_block(u64* slabs) {
    static_assert(sizeof(State) == kStateBytes, "plan.py must lay out a block's state as the kernels do");
    const u64 block = u64(blockIdx.y) * gridDim.x + blockIdx.x;
    return *reinterpret_cast<State*>(kStateIsShared ? shared_memory + kScratchWords
                                                    : slabs + block * (kStateBytes / 8));
}

// Where the posteriors of a slice's edges are, as offsets in bytes.
//
// A *slice* is up to kEdges edges of one check, and is one thread's work. A *tile* is 32 slices, and
// is one warp's. A check takes a power of two of neighbouring lanes, which pool their minima by
// shuffles. Tables are [tile][word][lane], so a warp's loads coalesce.
class Places {
public:
    __device__ __forceinline__ void load(Model model, u32 tile) {
        table_ = model.table(kPlacesAt) + (tile * kPlaceWords * kWarp + lane_index());
        check_ = model.table(kSliceChecksAt)[tile * kWarp + lane_index()];
#pragma unroll
        for (u32 w = 0; w < kPlaceWords; ++w) words_[w] = table_[w * kWarp];
    }

    __device__ u32 lanes_of_check() const { return check_ & 63; }
    __device__ u32 detector() const { return check_ >> 6; }
    __device__ u32 operator[](u32 edge) const { return kShortPlaces ? half_of(words_[edge / 2], edge) : words_[edge]; }
    // Registers cannot be indexed at run time, so this reads the table again, from the L1 cache.
    __device__ u32 look_up(u32 edge) const {
        return kShortPlaces ? half_of(table_[edge / 2 * kWarp], edge) : table_[edge * kWarp];
    }

private:
    __device__ static u32 half_of(u32 word, u32 edge) { return edge % 2 ? word >> 16 : word & 0xffff; }

    const u32* table_;
    u32 check_, words_[kPlaceWords];
};

// Pools the minima of the lanes that share a check.
template <typename Minima>
__device__ __forceinline__ Minima pooled(Minima minima, const Places& places) {
#pragma unroll
    for (u32 distance = 1; distance < kMaxLanesInCheck; distance *= 2) {
        const Minima other = minima.of_lane(distance);
        if (distance < places.lanes_of_check()) minima.absorb(other);
    }
    return minima;
}
