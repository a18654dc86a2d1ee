// What the steps of the search share. bpsf_gpu/backends/reference defines the search, under the same names.
//
// A block searches one shot at a time, and its threads take every decision together. Unlike the first pass, this is
// compiled once for all models. workspace.py reads the first four structs, and gives each member its value or place.

struct Sizes {
    u32 variables, decided, detectors, checks, layers, groups, observables, is_graphlike, flooding;
    u32 trusted_iterations, candidates, chains, chains_resume, legs, leg_iterations;
    u32 solutions, agreement, solves, breadth;
    int scale, largest_prior, region_limit;
    u32 most_variables, most_rows, most_edges, most_groups, most_members;  // That a region has room for.
    u32 workspace_words;
};

struct Graph {
    Lists detectors, variables_of, groups_of, groups, observables, trials;
    Bits required, counts, light, observed;
    Array<u32> check_of, check_detector, layer, tie_of, fingerprints;
    Array<i16> costs, discounts, noise, chain_scaling, strengths;
    Array<u64> invariants;
    Array<i64> weights;
};

struct Workspace {
    // Over the graph's variables, checks and detectors.
    Bits answer, seeds, strings, near, suspects, covered, unsettled, taken;
    NumberedBits members, member_checks;
    Bits unsatisfied, seen_detectors;
    Array<u32> found, found_detectors, ball, by_detector;
    // A region. Its detectors are *rows*.
    Array<u32> variables, detectors, fingerprints, tally;
    Array<int> costs, savings;
    Array<u8> fired;
    Lists rows_of, variables_of, groups, groups_of;
    Bits best, solution, differing, unvisited, refused, unclaimed, whole;
    Array<u32> pieces, piece_of, piece_end, together;
    // Its chains.
    Lists places, schedule;
    Array<i16> priors;
    Array<u32> list_sizes, syndromes, posteriors, before, biases, messages, sums, from_solves, from_chains;
    // A cluster.
    Array<u64> offers;
    Array<u32> depths;
};

// Each of the first kSolvers warps has one of these.
struct SolverSpace {
    Array<u32> inverse, users, vector, free, set, use_count, pivots, cycles;
    Array<int> marginals, pivot_costs, distances;
    Array<u64> entries, more_entries;
    Bits solution, rival;
};

constexpr u32 kMostChains = 4096;
constexpr i64 kNoRival = 0x7fffffffffffffff;

struct Shot {
    const u8* syndrome;
    const i16 *costs, *lowest, *posteriors;
    const u32* candidates;
    bool has_priors, converged;
    // Only the first thread uses these.
    bool is_abandoned;
    u32 iterations;  // Of the chains, over all regions.
    i64 deadline;

    __device__ bool fired(u32 detector) const { return syndrome[detector / 8] >> detector % 8 & 1; }
};

struct Region {
    u32 size, rows, groups;
    bool is_graphlike, seeks_rivals;
    i64 best_saved, gap;
};

struct Shared {
    Sizes sizes;
    Graph graph;
    Workspace work;
    SolverSpace solvers[kSolvers];
    Shot shot;
    Region region;
    u32 lengths[3];  // Of piles.
    u32 running[kMostChains / 32], failing[kMostChains / 32];
    DigitCounts digit_counts[kSolvers];
};

static_assert(sizeof(Shared) + 8 * kScratchWords <= kSharedBytes, "workspace.py must ask for enough shared memory");

__device__ __forceinline__ Shared& shared() { return *reinterpret_cast<Shared*>(shared_memory + kScratchWords); }
__device__ __forceinline__ const Sizes& sizes() { return shared().sizes; }
__device__ __forceinline__ const Graph& graph() { return shared().graph; }
__device__ __forceinline__ const Workspace& work() { return shared().work; }
__device__ __forceinline__ Shot& shot() { return shared().shot; }
__device__ __forceinline__ Region& region() { return shared().region; }
__device__ __forceinline__ bool is_first_thread() { return threadIdx.x == 0; }

// A shot's own priors rule a variable out by giving it the largest.
__device__ __forceinline__ bool ruled_out(u32 variable) {
    return shot().has_priors && shot().costs[variable] == sizes().largest_prior;
}

// A shot that outgrows the workspace, or its time, is abandoned. Returns whether this is the first thread, and it is.
__device__ __forceinline__ bool abandons(bool has_room = true) {
    return is_first_thread() && (shot().is_abandoned |= !has_room || clock64() > shot().deadline);
}

// Is a barrier.
__device__ __forceinline__ bool keep_going(bool has_room = true) { return !__syncthreads_or(abandons(has_room)); }
