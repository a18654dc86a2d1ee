// One run of BP, which is one thread block's work.

class Run {
public:
    __device__ Run(Model model, State& state, const i16* priors) : model_(model), state_(state), priors_(priors) {}

    // Takes a syndrome, with no variable set. Returns whether any detector fired. Is a barrier.
    __device__ __forceinline__ bool load_syndrome(const u8* bytes) {
        __syncthreads();  // The block's previous run is over.
        u32 fired = 0;
        for (u32 w = threadIdx.x; w <= kDetectorWords; w += kThreads) {
            u32 word = 0;
            for (u32 b = 0; b < 4 && 4 * w + b < kSyndromeBytes; ++b) word |= u32(bytes[4 * w + b]) << 8 * b;
            if (w == kDetectors / 32) word &= (1u << kDetectors % 32) - 1;  // Padding bits may be set.
            state_.syndrome[w] = state_.unsatisfied[w] = word;
            fired |= word;
        }
        for (u32 w = threadIdx.x; w < kDecisionWords; w += kThreads) state_.decisions[w] = 0;
        return __syncthreads_or(fired != 0);
    }

    __device__ __forceinline__ void load_posteriors(const i16* posteriors) {
        for (u32 v = threadIdx.x; v < kVariables; v += kThreads) set_belief(v, posteriors[v]);
        state_.posterior[kVariables + threadIdx.x] = kPadding;
        if (kFlooding) state_.sum[kVariables + threadIdx.x] = 0;
        __syncthreads();
    }

    // Threads may flip different variables at once.
    __device__ __forceinline__ void flip(u32 variable, bool negate) {
        toggle_detectors(state_.syndrome, variable);
        toggle_detectors(state_.unsatisfied, variable);
        if (negate) set_belief(variable, -state_.belief(variable));
    }

    // One iteration; `done` of them have gone before in this leg. Returns whether the run has converged.
    // `memory` gives each variable's strength. Changes of decision are counted unless `changes` is null.
    template <typename Memory>
    __device__ __forceinline__ bool iterate(u32 done, const i16* scaling, Memory memory, u16* changes) {
        if (done == 0) {
            for (u32 i = threadIdx.x; i < kSlices; i += kThreads) state_.messages[i] = 0;
        }
        if (kRemembers || kFlooding || done == 0) update_biases(done == 0, memory);
        update_checks(model_, state_, scaling[min(done, kScalingSteps - 1)]);
        update_decisions(changes);
        __syncthreads();
        u32 unsatisfied = 0;
        for (u32 w = threadIdx.x; w < kDetectorWords; w += kThreads) {
            unsatisfied |= state_.unsatisfied[w] & model_.table(kRequiredAt)[w];
        }
        return __syncthreads_and(unsatisfied == 0);
    }

private:
    __device__ void set_belief(u32 variable, int belief) {
        if (kFlooding) {
            state_.sum[variable] = belief;
        } else {
            state_.posterior[variable] = i16(belief);
        }
    }

    __device__ void toggle_detectors(u32* bits, u32 variable) const {
        const Rows detectors = model_.detectors();
        for (u32 i = detectors.start[variable]; i < detectors.start[variable + 1]; ++i) {
            atomicXor(&bits[detectors.index[i] / 32], 1u << detectors.index[i] % 32);
        }
    }

    template <typename Memory>
    __device__ __forceinline__ void update_biases(bool restart, Memory memory) {
#pragma unroll 4
        for (u32 v = threadIdx.x; v < kVariables; v += kThreads) {
            const int prior = priors_[v];
            int evidence = state_.belief(v) - prior, biased = prior;
            if (kRemembers) {
                const int bias = max(min(scale(evidence, memory(v)), kBiasLimit), -kBiasLimit);
                if (!restart) evidence -= state_.bias[v];
                state_.bias[v] = i16(bias);
                biased += bias;
            }
            state_.posterior[v] = i16(restart ? biased : biased + evidence);
            if (kFlooding) state_.sum[v] = biased;
        }
    }

    // Few decisions change in an iteration, so only those touch the detectors.
    __device__ __forceinline__ void update_decisions(u16* changes) {
        const u32 lane = threadIdx.x % kWarp;
        for (u32 w = threadIdx.x / kWarp; w < kDecisionWords; w += kWarps) {
            const u32 v = 32 * w + lane;
            const u32 now = __ballot_sync(kAllLanes, v < kDecided && state_.belief(v) < 0);
            const u32 changed = now ^ state_.decisions[w];
            if (!changed) continue;
            __syncwarp();  // Every lane has read the old word.
            if (lane == 0) state_.decisions[w] = now;
            if (changed >> lane & 1) {
                toggle_detectors(state_.unsatisfied, v);
                if (changes) ++changes[v];
            }
        }
    }

    const Model model_;
    State& state_;
    const i16* __restrict__ priors_;
};
