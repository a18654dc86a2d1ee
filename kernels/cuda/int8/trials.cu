// Runs trials as the first pass runs shots: a block takes a round, with one trial in each byte.
// kernels/search/trials.h says what a trial is.

static_assert(kRuns == kTrialsARound, "a block runs one round");

// Bytewise, rounding up.
__device__ __forceinline__ u32 average(u32 a, u32 b) { return (a | b) - (((a ^ b) & ~Bytes::kOnes) >> 1); }
__device__ __forceinline__ u32 running_mean(u32 mean, u32 value) { return average(mean, average(mean, value)); }

class TrialBlock {
public:
    // The record's priors are a byte a variable here, and its minima hold the running means.
    __device__ TrialBlock(Model model, State& state, Record& record)
        : model_(model), state_(state), record_(record), plan_(record.plan) {}

    __device__ __forceinline__ void load(const u8* syndrome, Span changed, const i16* changed_costs, u32 first_trial) {
        block_for(kDetectors, [&](u32 d) { state_.flags[d] = (syndrome[d / 8] >> d % 8 & 1) * kFired * Bytes::kOnes; });
        u8* const priors = reinterpret_cast<u8*>(record_.priors);
        block_for(8 * kOctets, [&](u32 v) { priors[v] = v < kVariables ? u8(plan_.graph.trial_priors[v]) : 0; });
        block_for(kRuns * kMemoryStrengths, [&](u32 i) {
            const u32 trial = first_trial + i % kRuns, place = i / kRuns + trial_memory_shift(plan_.params, trial);
            reinterpret_cast<i16*>(record_.strengths)[i] =
                trial_memory_row(plan_.params, trial)[place % kMemoryStrengths];
        });
        __syncthreads();
        block_for(changed.size,
                  [&](u32 i) { priors[changed[i]] = u8(trial_prior(plan_, changed[i], changed_costs[i])); });
        __syncthreads();
    }

    __device__ __forceinline__ void run() {
#pragma unroll 1
        for (u32 done = 0; done < u32(plan_.params.trial_iterations); ++done) {
            Sweep sweep{u32(plan_.graph.trial_limit), done ? ~0u : 0};
#pragma unroll
            for (u32 run = 0; run < kRuns; ++run) sweep.factors[run] = 2 * trial_scaling_at(plan_.params, run, done);
            update_biases(sweep.goes_on);
            update_checks(model_, state_, record_, sweep);
        }
    }

    __device__ __forceinline__ void store(HardShot& hard, u32 round) {
        u32 unsatisfied[kRuns] = {}, converged = 0;
        block_for(plan_.graph.num_trial_checks, [&](u32 i) {
            const u32 check = plan_.graph.trial_checks[i];
            u32 parity = state_.flags[plan_.graph.check_detectors[check]];
            for (u32 variable : plan_.graph.checks[check]) parity ^= ~state_.posterior_at(4 * variable);
#pragma unroll
            for (u32 run = 0; run < kRuns; ++run) unsatisfied[run] += byte_of(parity, run) >> 7;
        });
#pragma unroll
        for (u32 run = 0; run < kRuns; ++run) {
            const u32 count = over_block<Sum>(unsatisfied[run]);
            if (threadIdx.x == 0) hard.trial(round, run).unsatisfied() = count;
            converged |= count ? 0 : 0xffu << 8 * run;
        }
        block_for(kVariables, [&](u32 v) {  // Each posterior gives way to its key.
            u32& value = state_.posterior_at(4 * v);
            const u32 mean = running_mean(record_.minima[v / 4].word[v % 4], value);
            value = plan_.graph.parts[v].size ? select(converged, value, mean) : ~0u;
        });
        __syncthreads();
        for (u32 run = warp_index(); run < kRuns; run += kWarps) {
            const u32 wanted = shortlist_size(plan_, hard.first_size);
            hard.trial(round, run).list_shortlist(kVariables, wanted, [&](u32 v) -> u32 {
                return state_.byte_of(v, run);
            });
        }
    }

private:
    __device__ __forceinline__ void update_biases(u32 goes_on) {
        const int most = plan_.graph.trial_bias_limit;
#pragma unroll 1
        for (u32 q = threadIdx.x; q < 2 * kOctets; q += kThreads) {
            const u32 priors = reinterpret_cast<const u32*>(record_.priors)[q];
            Quad posterior = state_.posterior[q], bias = record_.bias[q], mean = record_.minima[q];
#pragma unroll
            for (u32 k = 0; k < 4; ++k) {
                const Pair strengths = record_.strengths[(4 * q + k) % kMemoryStrengths];
                const u32 prior = in_every_byte(priors, k), old = select(goes_on, bias.word[k], kZeros);
                const u32 evidence = select(goes_on, posterior.word[k] - prior, kZeros);
                u32 biases[kRuns];
#pragma unroll
                for (u32 run = 0; run < kRuns; ++run) {
                    const int strength = i16(strengths.word[run / 2] >> 16 * (run % 2));
                    biases[run] = 128 + max(min(scale(int(byte_of(evidence, run)) - 128, strength), most), -most);
                }
                mean.word[k] = select(goes_on, running_mean(mean.word[k], posterior.word[k]), prior + kZeros);
                bias.word[k] = join(biases, 0);
                posterior.word[k] = prior + evidence + bias.word[k] - old;
            }
            state_.posterior[q] = posterior;
            record_.bias[q] = bias;
            record_.minima[q] = mean;
        }
    }

    const Model model_;
    State& state_;
    Record& record_;
    const SearchPlan& plan_;
};

// `change_starts` and the two after it are read only if `has_changes`.
extern "C" __global__ void __launch_bounds__(kThreads, kMinBlocks)
    run_trials(const u32* __restrict__ tables, const u64* packed_plan, const u8* syndromes, const u32* change_starts,
               const u32* changed, const i16* changed_costs, u32 has_changes, u64* wave_counters, u32* wave_words,
               u32 wave_size, u64* records, u64* slabs) {
    const Wave wave{wave_counters, wave_words, wave_size};
    if (blockIdx.x >= wave_counters[Wave::kRounds]) return;
    State& state = state_of_block<State>(slabs);
    Record& record = reinterpret_cast<Record*>(records)[blockIdx.x];
    block_for(kPlanWords, [&](u32 word) { unpack_word(packed_plan, word, record.plan); });
    clear_state(state);
    TrialBlock block({tables}, state, record);
    for (u32 index; (index = over_block<Min>(threadIdx.x ? kNone : wave.take_round())) != kNone;) {
        const Round round = wave.round(index);
        HardShot& hard = wave.shot_of(round);
        const u32 first = has_changes ? change_starts[hard.shot] : 0,
                  end = has_changes ? change_starts[hard.shot + 1] : 0;
        block.load(syndromes + u64(hard.shot) * kSyndromeBytes, {changed + first, end - first}, changed_costs + first,
                   hard.first_trial + round.round * kTrialsARound);
        block.run();
        block.store(hard, round.round);
    }
}
