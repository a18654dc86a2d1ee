// The orders in which solves take the variables, and the warps that run several solves at once.

constexpr int kHeadStart = 32, kFar = 1 << 17;  // The first is in log-odds.

enum class Order { kBeliefs, kDistance, kSums };

struct Solve {
    Order order;
    u32 index;                // The attempt, or for kSums the chain.
    bool is_noisy;
    bool from_best = false;   // The solve then starts at the best solution, and its exchanges can only improve that.
    bool exhausts = false;    // Whether to try every solution instead.
};

__device__ __forceinline__ int noise_of(u32 v, const Solve& solve) {
    return solve.is_noisy ? graph().noise[(v + kLegStride * solve.index) % kMemoryStrengths] : 0;
}

// A cheaper answer joins fired rows by short paths. A rival starts at the boundary, or else at any row.
// Leaves the keys in `marginals`.
__device__ __forceinline__ void order_by_distance(const SolverSpace& space, const Solve& solve) {
    const u32 size = region().size;
    const bool for_rival = region().seeks_rivals;
    const Array<int> lengths = space.marginals, distances = space.distances;
    find_marginals(work().best, lengths);
    warp_for(region().rows, [&](u32 row) { distances[row] = work().fired[row] && !for_rival ? 0 : kFar; });
    __syncwarp();
    bool has_boundary = false;
    warp_for(size, [&](u32 v) {
        lengths[v] = for_rival && work().best.has(v) ? 1 : max(lengths[v] - (noise_of(v, solve) >> 1), 1);
        if (for_rival && work().rows_of[v].size() == 1) {
            atomicMin(&distances[work().rows_of[v][0]], lengths[v]), has_boundary = true;
        }
    });
    if (!any_lane(has_boundary) && for_rival && lane_index() == 0) {
        distances[kLegStride * solve.index % region().rows] = 0;
    }
    // Bellman and Ford's search, forwards and backwards in turn, since variables are numbered along the graph.
    for (bool came_nearer = true, is_forwards = true; any_lane(came_nearer); is_forwards = !is_forwards) {
        __syncwarp();
        came_nearer = false;
        warp_for(size, [&](u32 i) {
            const u32 v = is_forwards ? i : size - 1 - i;
            const Span rows = work().rows_of[v];
            const int a = distances.peek(rows[0]), b = distances.peek(rows[rows.size() - 1]);
            if (min(a, b) + lengths[v] >= max(a, b)) return;
            atomicMin(&distances[rows[a < b]], min(a, b) + lengths[v]), came_nearer = true;
        });
    }
    __syncwarp();
    warp_for(size, [&](u32 v) {
        for (u32 row : work().rows_of[v]) lengths[v] += distances[row];
    });
}

// One warp's work. If the region seeks rivals, it also finds one. Returns false only if it could not exhaust.
__device__ __noinline__ bool run_solve(Solve solve) {
    const SolverSpace& space = shared().solvers[warp_index()];
    const u32 size = region().size;
    const Array<int> keys = space.marginals;
    if (solve.order == Order::kDistance) {
        order_by_distance(space, solve);
    } else if (solve.order == Order::kBeliefs) {
        warp_for(size, [&](u32 v) { keys[v] = shot().lowest[work().variables[v]] - noise_of(v, solve); });
    } else {
        warp_for(size, [&](u32 v) { keys[v] = sum_of(v, solve.index); });
        __syncwarp();
        const Span ranks = graph().trials[solve.index];
        warp_for(ranks.size(), [&](u32 i) { for_flip(ranks[i], [&](u32 v) { keys[v] = -keys[v]; }); });
        __syncwarp();
    }
    const int head_start = solve.from_best ? kHeadStart * sizes().scale : 0;
    warp_for(size, [&](u32 v) { space.entries[v] = entry_of(keys[v] - head_start * work().best.has(v), v); });

    Solver solver;
    solver.eliminate(solve.order == Order::kSums ? 4 * region().rows / 5 : size);
    if (solve.exhausts) return solver.try_every_exchange(space.solution);
    solver.start_at_pivots(space.solution);
    const bool seeks_rival = region().seeks_rivals && solve.order != Order::kSums;
#pragma unroll 1
    for (u32 is_rival = 0; is_rival <= u32(seeks_rival); ++is_rival) {
        if (is_rival && !solver.start_at_rival(space.rival)) break;
        solver.descend(is_rival ? space.rival : space.solution, is_rival);
    }
    return true;
}

// Gives the results of a sequence of solves in turn. Warps work ahead, as if the best solution stayed the same.
template <typename SolveAt>
class Solves {
public:
    __device__ Solves(u32 count, SolveAt solve_at) : count_(count), solve_at_(solve_at) {}

    // May be a barrier.
    __device__ __forceinline__ const SolverSpace& result(u32 i) {
        if (i >= end_) {
            first_ = i, end_ = min(i + kSolvers, count_);
            if (first_ + warp_index() < end_) run_solve(solve_at_(first_ + warp_index()));
            __syncthreads();
        }
        return shared().solvers[i - first_];
    }

    // Call this when the best solution has changed, if later solves depend on it.
    __device__ void discard() { end_ = 0; }

private:
    const u32 count_;
    const SolveAt solve_at_;
    u32 first_ = 0, end_ = 0;
};
