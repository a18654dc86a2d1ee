// What the stages of a batch hand to each other, and to the host.

// The host flies a pending shot again, and gives an abandoned one to the CPU engine.
constexpr u8 kFailed = 0, kConverged = 1, kPending = 2, kAbandoned = 3;
// For gaps, `decisions` holds the answers to be judged, and `weights` gets their gaps.
constexpr u32 kForSummary = 0, kForDetails = 1, kForGaps = 2;
// The places in `queue` of three counters, and of the list of shots that wait for chains.
constexpr u32 kQueued = 0, kNextShot = 1, kNextDoubt = 2, kQueueStart = 3;

// A list of indices for each row.
struct Rows {
    const u32 *start, *index;
};

// The batch's results, with one row a shot.
struct Outcome {
    u32 purpose;
    u8* status;
    int* depth;
    i64* weights;
    u32 *predictions, *decisions;
};

// What a set variable does to the results.
struct Effects {
    u32 decided, num_observables;
    Rows observables;
    const i64* weights;
};

// One warp's work. solution(w) is a word of the decisions.
template <typename Solution>
__device__ __forceinline__ void deliver(Effects effects, Outcome out, u64 shot, Solution solution, u8 status) {
    const u32 words = words_for(effects.decided), prediction_words = words_for(effects.num_observables);
    u32* prediction = out.predictions + shot * prediction_words;
    warp_for(prediction_words, [&](u32 w) { prediction[w] = 0; });
    __syncwarp();
    const Rows observables = effects.observables;
    u64 weight = 0;
    if (out.purpose == kForDetails) warp_for(words, [&](u32 w) { out.decisions[shot * words + w] = solution(w); });
    warp_for_each_bit(words, solution, [&](u32 v) {
        weight += u64(effects.weights[v]);
        for (u32 i = observables.start[v], end = observables.start[v + 1]; i < end; ++i) {
            const u32 observable = observables.index[i];
            atomicXor(&prediction[observable / 32], 1u << observable % 32);
        }
    });
    weight = over_warp<Sum>(weight);
    if (lane_index() == 0) {
        out.weights[shot] = i64(weight);
        out.status[shot] = status;
    }
}

// How a doubted first pass ended, as the search needs it. plan.py knows its size.
class Doubt {
public:
    __device__ Doubt(u32* doubts, u32 place, u32 decided, u32 candidates)
        : words_(doubts + u64(place) * (3 + candidates + words_for(decided) + decided)),
          decided_(decided),
          candidates_(candidates) {}

    __device__ u32& shot() const { return words_[0]; }
    __device__ u32& iterations() const { return words_[1]; }
    __device__ u32& converged() const { return words_[2]; }
    __device__ u32* candidates() const { return words_ + 3; }
    __device__ u32* decisions() const { return candidates() + candidates_; }
    // These two are in the units of costs.
    __device__ i16* lowest() const { return reinterpret_cast<i16*>(decisions() + words_for(decided_)); }
    __device__ i16* posteriors() const { return lowest() + decided_; }

private:
    u32* words_;
    u32 decided_, candidates_;
};
