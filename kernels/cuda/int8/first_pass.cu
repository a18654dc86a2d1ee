// The passes over the variables, and the kernel.

// A run that starts gets its priors here, whatever its bytes held.
__device__ __forceinline__ void update_biases(Model model, State& state, Record& record, const Sweep& sweep,
                                              bool has_priors) {
#pragma unroll 2
    for (u32 q = threadIdx.x; q < 2 * kOctets; q += kThreads) {
        const u32 priors = model.table(kBytePriorsAt)[q];
        Quad posterior = state.posterior[q], bias = record.bias[q], own{};
        if (has_priors) own = record.priors[q];
#pragma unroll
        for (u32 k = 0; k < 4; ++k) {
            const u32 prior = has_priors ? own.word[k] : in_every_byte(priors, k);
            const u32 evidence = select(sweep.goes_on, posterior.word[k] - prior, kZeros);
            const u32 old = select(sweep.goes_on, bias.word[k], kZeros);
            u32 biases[kRuns];
#pragma unroll
            for (u32 run = 0; run < kRuns; ++run) biases[run] = state.bias_of[byte_of(evidence, run)];
            bias.word[k] = join(biases, 0);
            posterior.word[k] = prior + evidence + bias.word[k] - old;
        }
        state.posterior[q] = posterior;
        record.bias[q] = bias;
    }
}

// Few decisions change in an iteration, so only those touch the detectors.
__device__ __forceinline__ void note_changes(Model model, State& state, Record& record, u32 octet, u32 changed,
                                             bool counts_changes) {
    const Lists detectors = model.detectors();
    for_each_bit(changed, 0, [&](u32 bit) {
        const u32 v = 8 * octet + bit % 8, run = bit / 8;
        for (u32 i = detectors.start[v], end = detectors.start[v + 1]; i < end; ++i) {
            atomicXor(&state.flags[detectors.index[i]], u32(kUnsatisfied) << 8 * run);
        }
        if (counts_changes) ++record.changes[run][v];
    });
}

__device__ __forceinline__ void update_decisions(Model model, State& state, Record& record, const Sweep& sweep,
                                                 bool counts_changes) {
    u32* decisions = reinterpret_cast<u32*>(state.decisions);
    for (u32 octet = threadIdx.x; octet < kOctets; octet += kThreads) {
        Quad minima[2] = {record.minima[2 * octet], record.minima[2 * octet + 1]};
        u32 now = 0;
#pragma unroll
        for (u32 half = 0; half < 2; ++half) {
            const Quad posterior = state.posterior[2 * octet + half];
#pragma unroll
            for (u32 k = 0; k < 4; ++k) {
                now = now >> 1 | (~posterior.word[k] & kZeros);
                minima[half].word[k] = __vminu4(minima[half].word[k] | ~sweep.goes_on, posterior.word[k]);
            }
            record.minima[2 * octet + half] = minima[half];
        }
        if (octet >= kDecidedOctets) continue;
        if (octet == kDecided / 8) now &= ((1u << kDecided % 8) - 1) * 0x01010101u;
        const u32 changed = now ^ (decisions[octet] & sweep.goes_on);
        decisions[octet] = now;
        if (changed) note_changes(model, state, record, octet, changed, counts_changes);
    }
}

// Gives a run the next shot, or else kNone and an empty syndrome. One warp's work.
// If it `is_late`, it takes none, and the remaining shots stay pending.
__device__ __forceinline__ u32 take_shot(Model model, const Batch& batch, const u8* syndromes, const i16* shot_priors,
                                         State& state, Record& record, u32 run, bool is_late) {
    const u32 shot = from_first_lane([&] { return is_late ? kNone : take_refused_shot(batch, state.slot[run]); });
    const u8* syndrome = syndromes + u64(shot) * kSyndromeBytes;
#pragma unroll 8
    for (u32 d = lane_index(); d < kDetectors; d += kWarp) {
        const bool fired = shot != kNone && syndrome[d / 8] >> d % 8 & 1;
        state.flags_of(d, run) =
            u8(fired * (kFired | kUnsatisfied) | bit_of(model.table(kRequiredAt), d) * kIsRequired);
    }
    if (shot_priors) {  // An idle run needs some too, or its byte could overflow into its neighbour's.
        const i16* priors = shot == kNone ? model.halves(kPriorsAt) : shot_priors + u64(shot) * kVariables;
        u8* bytes = reinterpret_cast<u8*>(record.priors) + run;
        warp_for(8 * kOctets, [&](u32 v) { bytes[kRuns * v] = v < kVariables ? u8(priors[v]) : 0; });
    }
    if (batch.ranks()) warp_for(kDecided, [&](u32 v) { record.changes[run][v] = 0; });
    return shot;
}

__device__ __forceinline__ bool has_converged(State& state, u32 run) {
    u32 unsatisfied = 0;
#pragma unroll 8
    for (u32 d = lane_index(); d < kDetectors; d += kWarp) {
        unsatisfied |= state.flags_of(d, run) & state.flags_of(d, run) << 1;
    }
    return !any_lane(unsatisfied & kUnsatisfied);
}

// Has the arguments of the int16 kernel.
extern "C" __global__ void __launch_bounds__(kThreads, kMinBlocks)
    first_pass(const u32* __restrict__ tables, const u8* syndromes, const i16* shot_priors, u32 has_priors, u32 shots,
               u32 purpose, u8* status, int* depth, i64* weights, u32* predictions, u32* decisions, int* iterations,
               int* candidates, u32* queue, u32* beliefs, u32 slots, u64* records, u64* slabs, i64 launch_nanoseconds) {
    const Model model{tables};
    const Batch batch{{purpose, status, depth, weights, predictions, decisions},
                      iterations,
                      candidates,
                      {queue, shots},
                      beliefs,
                      slots};
    State& state = state_of_block<State>(slabs);
    Record& record = reinterpret_cast<Record*>(records)[blockIdx.x];
    clear_state(state);
    block_for(256, [&](u32 i) {
        state.bias_of[i] = u8(128 + max(min(scale(int(i) - 128, kMemory), kBiasLimit), -kBiasLimit));
    });

    const i64 last_start = nanoseconds() + launch_nanoseconds;
    for (bool is_first = true;; is_first = false) {
        // Between sweeps, each run is looked after by a warp.
        for (u32 run = warp_index(); run < kRuns; run += kWarps) {
            u32 shot = state.shot[run], done = state.done[run] + 1;
            if (shot == kNone) continue;
            const bool converged = !is_first && done >= kMinIterations && has_converged(state, run);
            const bool has_ended = !is_first && (converged || done == kIterations);
            if (has_ended) hand_over(batch, shot, state.slot[run], Pass{state, record, run}, done, converged);
            __syncwarp();  // Every lane has read what the next shot overwrites.
            if (has_ended || is_first) {
                const bool is_late = !is_first && any_lane(nanoseconds() > last_start);
                shot =
                    take_shot(model, batch, syndromes, has_priors ? shot_priors : nullptr, state, record, run, is_late);
                done = 0;
            }
            if (lane_index() == 0) {
                state.shot[run] = shot;
                state.done[run] = done;
            }
        }
        __syncthreads();

        Sweep sweep{kLimit};
        bool is_busy = false;
#pragma unroll
        for (u32 run = 0; run < kRuns; ++run) {
            is_busy |= state.shot[run] != kNone;
            sweep.goes_on |= state.done[run] ? 0xffu << 8 * run : 0;
            sweep.factors[run] = 2 * model.halves(kScalingAt)[min(state.done[run], kScalingSteps - 1)];
        }
        if (!is_busy) return;
        update_biases(model, state, record, sweep, has_priors);
        update_checks(model, state, record, sweep);
        update_decisions(model, state, record, sweep, batch.ranks());
        __syncthreads();
    }
}
