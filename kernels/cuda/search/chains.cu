// A region's chains, side by side. A thread takes one check, or one variable, of a *pair* of chains.
//
// A word holds the pair's two values, each plus 32768, so that whole words can be added. Arrays are [item][pair].
// The checks are the rows, and then a tie for each variable. A hidden variable for each group follows the region's own.

constexpr u32 kTwoZeros = 0x80008000;

__device__ __forceinline__ int value_in(u32 word, u32 half) { return int(half ? word >> 16 : word & 0xffff) - 32768; }
__device__ __forceinline__ u32 word_of(const int (&values)[2]) { return u32(values[0]) + (u32(values[1]) << 16) + kTwoZeros; }
__device__ __forceinline__ u32 count_pairs() { return (sizes().chains + 1) / 2; }

// Visits (item, pair), with a pair's neighbours in neighbouring lanes.
template <typename Visit>
__device__ __forceinline__ void for_each_pair(u32 items, Visit visit) {
    const u32 pairs = count_pairs(), item_step = kThreads / pairs, pair_step = kThreads % pairs;
    for (u32 item = threadIdx.x / pairs, pair = threadIdx.x % pairs; item < items; item += item_step) {
        visit(item, pair);
        if ((pair += pair_step) >= pairs) pair -= pairs, ++item;
    }
}

// Visits the region's variables that a chain flips.
template <typename Visit>
__device__ __forceinline__ void for_flip(u32 rank, Visit visit) {
    const u32 variable = shot().candidates[rank];
    if (work().members.has(variable)) visit(work().members.place(variable));
}

__device__ __forceinline__ bool is_tied(u32 v) { return region().groups && work().groups_of[v].size(); }

// Adds the ties, and lists the checks of each layer. Is a barrier.
__device__ __forceinline__ void wire_chains() {
    const u32 size = region().size, rows = region().rows, ties = region().groups ? size : 0;
    const Lists& checks = work().variables_of;
    block_for(ties, [&](u32 v) {
        u32 place = region().edges + v + work().groups_of.start[v];
        checks.index[place++] = v;
        for (u32 group : work().groups_of[v]) checks.index[place++] = size + group;
        checks.start[rows + v + 1] = place;
    });
    const auto for_each_check = [&](auto visit) {
        block_for(rows, [&](u32 row) { visit(row, graph().layer[graph().check_of[work().detectors[row]]]); });
        block_for(ties, [&](u32 v) {
            if (is_tied(v)) visit(rows + v, graph().layer[graph().tie_of[work().variables[v]]]);
        });
        __syncthreads();
    };
    block_clear(work().layer_sizes, sizes().layers);
    __syncthreads();
    for_each_check([&](u32, u32 layer) { atomicAdd(&work().layer_sizes[layer], 1u); });
    start_lists(work().schedule, sizes().layers, [&](u32 layer) { return work().layer_sizes[layer]; });
    for_each_check([&](u32 check, u32 layer) { fill_list(work().schedule, layer, work().layer_sizes[layer], check); });
}

// Is a barrier.
__device__ __noinline__ void start_chains() {
    const u32 size = region().size, pairs = count_pairs(), chains = sizes().chains;
    block_for(size + region().groups, [&](u32 v) {
        int cost = v < size ? work().costs[v] : -work().savings[v - size];
        if (v >= size) {
            for (u32 member : work().groups[v - size]) cost += shot().costs[work().variables[member]];
        }
        work().priors[v] = i16(v < size && is_tied(v) ? 0 : max(min(cost, sizes().largest_prior), 1));
    });
    wire_chains();
    for_each_pair(size + region().groups, [&](u32 v, u32 pair) {
        const int start = v < size && sizes().chains_resume ? shot().posteriors[work().variables[v]] : work().priors[v];
        work().posteriors[v * pairs + pair] = word_of({start, start});
    });
    // A row's word has each chain's detector in the top bit of its half.
    for_each_pair(region().rows, [&](u32 row, u32 pair) { work().syndromes[row * pairs + pair] = work().fired[row] * kTwoZeros; });
    block_for(words_for(chains), [&](u32 w) { shared().running[w] = w < chains / 32 ? kNone : (1u << chains % 32) - 1; });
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
    const u32 pairs = count_pairs(), last_chain = sizes().chains - 1;
    const int limit = 3 * sizes().largest_prior;
    for_each_pair(region().size + region().groups, [&](u32 v, u32 pair) {
        const u32 at = v * pairs + pair, word = work().posteriors[at], old = restarts ? 0 : work().biases[at];
        const int prior = work().priors[v];
        int biases[2];
#pragma unroll
        for (u32 half = 0; half < 2; ++half) {
            const u32 strength = min(2 * pair + half, last_chain) * kMemoryStrengths + (v + kLegStride * leg) % kMemoryStrengths;
            biases[half] = max(min(scale(value_in(word, half) - prior, graph().chain_memory[strength]), limit), -limit);
        }
        const u32 bias = word_of(biases), biased = restarts ? u32(prior) * 0x10001 + bias : word + bias - old;
        work().biases[at] = bias, work().posteriors[at] = biased;
        if (sizes().flooding) work().before[at] = biased;
    });
}

// Reads a few edges at a time before it uses any, so that the waits for memory overlap.
template <typename Use>
__device__ __forceinline__ void for_each_edge(u32 check, u32 pair, bool restarts, Use use) {
    constexpr u32 kAhead = 4;
    const u32 pairs = count_pairs(), end = work().variables_of.start[check + 1];
    const Array<u32> variables = work().variables_of.index, messages = work().messages;
    const Array<u32> posteriors = sizes().flooding ? work().before : work().posteriors;
    for (u32 first = work().variables_of.start[check]; first < end; first += kAhead) {
        u32 at[kAhead], old[kAhead], incoming[kAhead];
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) {
            const u32 edge = min(first + k, end - 1);
            at[k] = variables[edge] * pairs + pair;
            old[k] = restarts ? kTwoZeros : messages[edge * pairs + pair];
        }
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) incoming[k] = posteriors[at[k]] - old[k] + kTwoZeros;
#pragma unroll
        for (u32 k = 0; k < kAhead; ++k) {
            if (first + k < end) use(incoming[k], old[k], at[k], (first + k) * pairs + pair);
        }
    }
}

__device__ __forceinline__ void update_check(u32 check, u32 pair, bool restarts, int scaling) {
    const u32 rows = region().rows;
    const bool flooding = sizes().flooding;
    const Array<u32> posteriors = work().posteriors, messages = work().messages;
    // A tie's limit stands for the error that sets its variable alone.
    const int limit = check < rows ? sizes().region_limit : min(work().costs[check - rows], sizes().region_limit);
    int smallest[2] = {limit, limit}, second[2] = {limit, limit};
    u32 parity = check < rows ? work().syndromes[check * count_pairs() + pair] : 0;
    for_each_edge(check, pair, restarts, [&](u32 incoming, u32, u32, u32) {
        parity ^= ~incoming;
#pragma unroll
        for (u32 half = 0; half < 2; ++half) {
            const int magnitude = abs(value_in(incoming, half));
            second[half] = min(second[half], max(smallest[half], magnitude));
            smallest[half] = min(smallest[half], magnitude);
        }
    });
    const int usual[2] = {scale(smallest[0], scaling), scale(smallest[1], scaling)};
    const int odd[2] = {scale(second[0], scaling), scale(second[1], scaling)};
    for_each_edge(check, pair, restarts, [&](u32 incoming, u32 old, u32 at, u32 edge_at) {
        int sent[2];
#pragma unroll
        for (u32 half = 0; half < 2; ++half) {
            const int magnitude = abs(value_in(incoming, half)) == smallest[half] ? odd[half] : usual[half];
            sent[half] = (parity ^ incoming) & 0x8000u << 16 * half ? magnitude : -magnitude;
        }
        const u32 message = messages[edge_at] = word_of(sent);
        if (flooding) atomicAdd(&posteriors[at], message - old);
        else posteriors[at] = incoming + message - kTwoZeros;
    });
}

// Marks in `failing` the chains that leave a required row unsatisfied.
__device__ __forceinline__ void find_failing() {
    const u32 pairs = count_pairs();
    for_each_pair(region().rows, [&](u32 row, u32 pair) {
        volatile u32& failing = shared().failing[pair / 16];
        if ((failing >> pair % 16 * 2 & 3) == 3 || !graph().required.has(work().detectors[row])) return;
        u32 parity = work().syndromes[row * pairs + pair];
#pragma unroll 4
        for (u32 v : work().variables_of[row]) parity ^= ~work().posteriors[v * pairs + pair];
        const u32 both = (parity >> 15 & 1) | (parity >> 30 & 2);
        if (both) atomicOr(const_cast<u32*>(&failing), both << pair % 16 * 2);
    });
}

// One iteration; `done` of them have gone before in this leg. The chains that are not `failing` then have converged.
// Starts and ends with a barrier.
__device__ __noinline__ void iterate_chains(u32 leg, u32 done, bool sums) {
    __syncthreads();
    block_for(words_for(sizes().chains), [&](u32 w) { shared().failing[w] = ~shared().running[w]; });
    update_biases(leg, done == 0);
    const int scaling = graph().chain_scaling[min(done, kScalingSteps - 1)];
    for (u32 layer = 0; layer < sizes().layers; ++layer) {
        const Span checks = work().schedule[layer];
        if (!checks.size()) continue;
        __syncthreads();  // The previous layer's posteriors are complete.
        for_each_pair(checks.size(), [&](u32 i, u32 pair) { update_check(checks[i], pair, done == 0, scaling); });
    }
    __syncthreads();
    find_failing();
    const u32 pairs = count_pairs(), shift = min(32u - __clz(sizes().leg_iterations), 15u);
    for_each_pair(sums ? region().size : 0, [&](u32 v, u32 pair) {
        const u32 at = v * pairs + pair, word = work().posteriors[at];
#pragma unroll
        for (u32 half = 0; half < 2; ++half) {
            i16& sum = work().sums[2 * at + half];
            sum = i16((done ? sum : 0) + (value_in(word, half) >> shift));
        }
    });
    if (is_first_thread()) ++shot().iterations;
    __syncthreads();
}

// Ends a chain that has converged, and puts its solution in `solution`. Is a barrier.
__device__ __forceinline__ void end_chain(u32 chain) {
    const u32 pairs = count_pairs();
    if (is_first_thread()) shared().running[chain / 32] ^= 1u << chain % 32;
    block_fill(work().solution, region().size, [&](u32 v) { return value_in(work().posteriors[v * pairs + chain / 2], chain % 2) < 0; });
    __syncthreads();
    const Span ranks = graph().trials[chain];
    block_for(ranks.size(), [&](u32 i) { for_flip(ranks[i], [](u32 v) { work().solution.flip(v); }); });
    __syncthreads();
}
