// A region's chains, side by side: how they start, iterate and end.

constexpr int kSpareBelief = 1 << 14;  // With three messages against it, still above any limit.

__device__ __forceinline__ int half_of(u32 word, u32 half) { return int(half ? word >> 16 : word & 0xffff); }

// Visits the region's variables that a chain flips.
template <typename Visit>
__device__ __forceinline__ void for_flip(u32 rank, Visit visit) {
    const u32 variable = shot().candidates[rank];
    if (work().members.has(variable)) visit(work().members.place(variable));
}

// Is a barrier.
__device__ __noinline__ void start_chains() {
    const u32 size = region().size, pairs = count_pairs(), chains = sizes().chains;
    block_for(first_spare(), [&](u32 v) {
        int cost = v < size ? work().costs[v] : -work().savings[v - size];
        if (v >= size) {
            for (u32 member : work().groups[v - size]) cost += shot().costs[work().variables[member]];
        }
        work().priors[v] = i16(v < size && is_tied(v) ? 0 : max(min(cost, sizes().largest_prior), 1));
    });
    wire_chains();
    for_each_quad(first_spare(), [&](u32 v, u32 pair) {
        const bool resumes = v < size && sizes().chains_resume;
        const int start = resumes ? shot().posteriors[work().variables[v]] : work().priors[v];
        quad_at(work().posteriors, v * pairs + pair) = in_every_chain(start);
    });
    // A check's word has each chain's detector in the top bit of its half.
    for_each_quad(count_checks(), [&](u32 check, u32 pair) {
        const bool fired = check < region().rows && work().fired[check];
        quad_at(work().syndromes, check * pairs + pair) = fired ? in_every_chain(0) : Quad{};
    });
    block_for(words_for(chains), [&](u32 w) {
        shared().running[w] = w < chains / 32 ? kNone : (1u << chains % 32) - 1;
    });
    __syncthreads();
    block_for(chains, [&](u32 chain) {
        const u32 pair = chain / 2, shift = 16 * (chain % 2);
        for (u32 rank : graph().trials[chain]) {
            for_flip(rank, [&](u32 v) {
                for (u32 row : work().rows_of[v]) atomicXor(&work().syndromes[row * pairs + pair], 0x8000u << shift);
                const int start = shot().posteriors[work().variables[v]];
                if (sizes().chains_resume) atomicAdd(&work().posteriors[v * pairs + pair], u32(-2 * start) << shift);
            });
        }
    });
    __syncthreads();
}

__device__ __forceinline__ void update_biases(u32 leg, bool restarts) {
    const u32 pairs = count_pairs(), spare = first_spare();
    const int limit = 3 * sizes().largest_prior;
    const auto store = [&](u32 at, Quad beliefs) {
        quad_at(work().posteriors, at) = beliefs;
        if (sizes().flooding) quad_at(work().before, at) = beliefs;
    };
    for_each_quad(spare, [&](u32 v, u32 pair) {
        const u32 at = v * pairs + pair, strength = (v + kLegStride * leg) % kMemoryStrengths;
        const Quad strengths = quad_at(graph().strengths, 2 * (strength * pairs + pair));
        Quad beliefs = quad_at(work().posteriors, at), biases = quad_at(work().biases, at);
        const int prior = work().priors[v];
#pragma unroll
        for (u32 k = 0; k < 4; ++k) {
            const auto bias_of = [&](u32 half) {
                const int evidence = half_of(beliefs.word[k], half) - 32768 - prior;
                return u32(max(min(scale(evidence, i16(half_of(strengths.word[k], half))), limit), -limit));
            };
            const u32 bias = bias_of(0) + (bias_of(1) << 16);
            beliefs.word[k] = bias + (restarts ? in_every_chain(prior).word[0] : beliefs.word[k] - biases.word[k]);
            biases.word[k] = bias;
        }
        quad_at(work().biases, at) = biases;
        store(at, beliefs);
    });
    for_each_quad(restarts ? count_checks() : 0, [&](u32 check, u32 pair) {
        store((spare + check) * pairs + pair, in_every_chain(kSpareBelief));
    });
}

// The posteriors are summed over a leg, each shifted so that the sum fits its half.
__device__ __forceinline__ u32 sum_shift() { return min(32u - __clz(sizes().leg_iterations), 15u); }

__device__ __forceinline__ void add_to_sums(bool restarts) {
    const u32 shift = sum_shift(), mask = (0xffffu >> shift) * Halves::kOnes;
    block_for(region().size * count_pairs() / 4, [&](u32 q) {
        const Quad beliefs = quad_at(work().posteriors, 4 * q);
        Quad sums = restarts ? Quad{} : quad_at(work().sums, 4 * q);
#pragma unroll
        for (u32 k = 0; k < 4; ++k) sums.word[k] += beliefs.word[k] >> shift & mask;
        quad_at(work().sums, 4 * q) = sums;
    });
}

// After a whole leg.
__device__ __forceinline__ int sum_of(u32 v, u32 chain) {
    const u32 zeros = sizes().leg_iterations * (32768 >> sum_shift());
    return i16(half_of(work().sums[v * count_pairs() + chain / 2], chain % 2) - zeros);
}

// One iteration; `done` of them have gone before in this leg. The chains that are not `failing` then have converged.
// Starts and ends with a barrier.
__device__ __noinline__ void iterate_chains(u32 leg, u32 done, bool sums) {
    __syncthreads();
    block_for(words_for(sizes().chains), [&](u32 w) { shared().failing[w] = ~shared().running[w]; });
    update_biases(leg, done == 0);
    const int scaling = graph().chain_scaling[min(done, kScalingSteps - 1)];
    if (sizes().flooding) update_checks<true>(done == 0, scaling);
    else update_checks<false>(done == 0, scaling);
    find_failing();
    if (sums) add_to_sums(done == 0);
    if (is_first_thread()) ++shot().iterations;
    __syncthreads();
}

// Ends a chain that has converged, and puts its solution in `solution`. Is a barrier.
__device__ __forceinline__ void end_chain(u32 chain) {
    const u32 pairs = count_pairs();
    if (is_first_thread()) shared().running[chain / 32] ^= 1u << chain % 32;
    block_fill(work().solution, region().size, [&](u32 v) {
        return half_of(work().posteriors[v * pairs + chain / 2], chain % 2) < 32768;
    });
    __syncthreads();
    const Span ranks = graph().trials[chain];
    block_for(ranks.size(), [&](u32 i) { for_flip(ranks[i], [](u32 v) { work().solution.flip(v); }); });
    __syncthreads();
}
