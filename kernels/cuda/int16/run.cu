// One run of BP, which is one thread block's work.

class Run {
public:
    __device__ Run(Model model, State& state, Priors priors) : model_(model), state_(state), priors_(priors) {}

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

    __device__ __forceinline__ void load_posteriors(Priors start) {
        block_for(kOctets, [&](u32 octet) {
            if (kFlooding) start[octet].store(state_.sum, octet);
            else start[octet].store(state_.posterior, octet);
        });
        state_.posterior[kFirstSpare + threadIdx.x] = kPadding;
        if (kFlooding) state_.sum[kFirstSpare + threadIdx.x] = 0;
        __syncthreads();
    }

    // Threads may flip different variables at once.
    __device__ __forceinline__ void flip(u32 variable, bool negate) {
        toggle_detectors(state_.syndrome, variable);
        toggle_detectors(state_.unsatisfied, variable);
        if (negate && kFlooding) state_.sum[variable] *= -1;
        if (negate && !kFlooding) state_.posterior[variable] *= -1;
    }

    // One iteration; `done` of them have gone before in this leg. Returns whether the run has converged.
    // `memory` gives each variable's strength. `changes` and `minima` are kept up, unless they are null.
    template <typename Memory>
    __device__ __forceinline__ bool iterate(u32 done, const i16* scaling, Memory memory, u16* changes, i16* minima) {
        if (kRemembers || kFlooding || done == 0) update_biases(done == 0, memory);
        update_checks(model_, state_, done == 0, scaling[min(done, kScalingSteps - 1)]);
        update_decisions(done == 0, changes, minima);
        __syncthreads();
        u32 unsatisfied = 0;
        for (u32 w = threadIdx.x; w < kDetectorWords; w += kThreads) {
            unsatisfied |= state_.unsatisfied[w] & model_.table(kRequiredAt)[w];
        }
        return __syncthreads_and(unsatisfied == 0);
    }

private:
    __device__ void toggle_detectors(u32* bits, u32 variable) const {
        const Lists detectors = model_.detectors();
        for (u32 i = detectors.start[variable], end = detectors.start[variable + 1]; i < end; ++i) {
            const u32 detector = detectors.index[i];
            atomicXor(&bits[detector / 32], 1u << detector % 32);
        }
    }

    template <typename Memory>
    __device__ __forceinline__ void update_biases(bool restart, Memory memory) {
#pragma unroll 1
        for (u32 octet = threadIdx.x; octet < kOctets; octet += kThreads) {
            Octet biased = priors_[octet], beliefs = state_.beliefs(octet), biases{};
            if (kRemembers && !restart) biases = Octet::load(state_.bias, octet);
#pragma unroll
            for (u32 k = 0; k < 8; ++k) {
                const int evidence = beliefs.value[k] - biased.value[k], old = biases.value[k];
                if (kRemembers) {
                    biases.value[k] = max(min(scale(evidence, memory(8 * octet + k)), kBiasLimit), -kBiasLimit);
                }
                biased.value[k] += biases.value[k];
                beliefs.value[k] = biased.value[k] + (restart ? 0 : evidence - old);
            }
            beliefs.store(state_.posterior, octet);
            if (kRemembers) biases.store(state_.bias, octet);
            if (kFlooding) biased.store(state_.sum, octet);
        }
    }

    // Few decisions change in an iteration, so only those touch the detectors.
    __device__ __forceinline__ void note_changes(u32 octet, u32 changed, u16* changes) const {
        for_each_bit(changed, 0, [&](u32 k) {
            toggle_detectors(state_.unsatisfied, 8 * octet + k);
            if (changes) ++changes[8 * octet + k];
        });
    }

    __device__ __forceinline__ void update_decisions(bool restart, u16* changes, i16* minima) {
        u8* decisions = reinterpret_cast<u8*>(state_.decisions);
#pragma unroll 1
        for (u32 octet = threadIdx.x; octet < (kSearches ? kOctets : kDecidedOctets); octet += kThreads) {
            const Octet beliefs = state_.beliefs(octet),
                        low = minima && !restart ? Octet::load(minima, octet) : beliefs;
            if (minima) Octet::of([&](u32 k) { return min(low.value[k], beliefs.value[k]); }).store(minima, octet);
            if (octet >= kDecidedOctets) continue;
            u32 now = 0;
#pragma unroll
            for (u32 k = 0; k < 8; ++k) now = __funnelshift_l(u32(beliefs.value[7 - k]), now, 1);
            if (octet == kDecided / 8) now &= (1u << kDecided % 8) - 1;
            const u32 changed = now ^ decisions[octet];
            decisions[octet] = u8(now);
            note_changes(octet, changed, changes);
        }
    }

    const Model model_;
    State& state_;
    const Priors priors_;
};
