// Makes the answer give the syndrome, by small linear solves around the unsatisfied detectors. The first warp's work.

// Grows likeliest and nearest variables first. `by_detector` holds its rows, and the basis's `set` what they must give.
class Cluster {
public:
    __device__ Cluster() : basis_(shared().solvers[0], sizes().most_rows) { basis_.clear(); }

    // Returns whether the variables came to span what is unsatisfied within the cluster. If so, applies them.
    __device__ __forceinline__ bool mend(u32 start) {
        join(start, 0);
        offer_next(0);
        bool is_spanned = false;
        while (!is_spanned && take_next()) {
            u32 left = 0;
            warp_for(basis_.width, [&](u32 w) { left |= basis_.space.set[w] & basis_.space.free[w]; });
            is_spanned = !any_lane(left);
        }
        __syncwarp();
        if (is_spanned) warp_for_each({basis_.space.set}, rows_, [&](u32 row) { apply(basis_.space.pivots[row]); });
        warp_for(rows_, [&](u32 row) { work().by_detector[work().detectors[row]] = kNone; });
        warp_for(taken_, [&](u32 i) { work().taken.flip(work().found[i]); });
        __syncwarp();
        return is_spanned;
    }

private:
    __device__ static void apply(u32 variable) {
        work().answer.flip(variable), work().seeds.add(variable);
        for (u32 detector : graph().detectors[variable]) work().unsatisfied.flip(detector);
    }

    __device__ void join(u32 detector, u32 depth) {
        const u32 row = rows_++;
        basis_.add_row(row);
        __syncwarp();  // Every lane has seen that the detector had no row.
        if (Basis::owns(row)) {
            work().by_detector[detector] = row, work().detectors[row] = detector, work().depths[row] = depth;
            basis_.space.set[row / 32] |= u32(work().unsatisfied.has(detector)) << row % 32;
        }
        __syncwarp();
    }

    // Finds a row's likeliest variable that is not yet taken.
    __device__ void offer_next(u32 row) const {
        const Span variables = graph().variables_of[work().detectors[row]];
        const int distance = int(work().depths[row]) * sizes().scale;
        u64 best = ~0ull;
        warp_for(variables.size(), [&](u32 i) {
            const u32 v = variables[i];
            if (!work().taken.has(v) && !ruled_out(v)) best = min(best, entry_of(shot().lowest[v] + distance, v));
        });
        best = over_warp<Min>(best);
        if (lane_index() == row % kWarp) work().offers[row] = best;
    }

    __device__ __forceinline__ bool take_next() {
        u64 own = ~0ull;
        u32 own_row = kNone;
        warp_for(rows_, [&](u32 row) {
            if (work().offers[row] < own) own = work().offers[row], own_row = row;
        });
        const u64 best = over_warp<Min>(own);
        if (best == ~0ull) return false;
        const u32 variable = u32(best), depth = work().depths[over_warp<Min>(own == best ? own_row : kNone)];
        const Span detectors = graph().detectors[variable];
        u32 fresh = 0;
        for (u32 detector : detectors) fresh += work().by_detector[detector] == kNone;
        if (any_lane(abandons(rows_ + fresh <= sizes().most_rows))) return false;
        __syncwarp();  // Every lane has read which variables were taken.
        if (is_first_thread()) work().taken.flip(variable), work().found[taken_] = variable;
        ++taken_;
        __syncwarp();
        for (u32 detector : detectors) {
            if (work().by_detector[detector] == kNone) join(detector, depth + 1);
            offer_next(work().by_detector[detector]);
        }

        basis_.load(detectors, [](u32 detector) { return work().by_detector[detector]; }, 0);
        const u32 pivot = basis_.take(variable);
        const SolverSpace& space = basis_.space;
        if (pivot != kNone && any_lane(Basis::owns(pivot) && Bits{space.set}.has(pivot))) {
            warp_for(basis_.width, [&](u32 w) { space.set[w] ^= space.vector[w]; });
        }
        return true;
    }

    const Basis basis_;
    u32 rows_ = 0, taken_ = 0;
};

// Leaves the variables that changed in `seeds`. Returns false if no answer gives the syndrome. Is a barrier.
__device__ __noinline__ bool repair() {
    const u32 detectors = sizes().detectors, words = words_for(sizes().decided);
    block_clear(work().seeds, words), block_clear(work().taken, words);
    block_for(detectors, [&](u32 detector) { work().by_detector[detector] = kNone; });
    u64 of_required = 0, of_others = 0;
    block_fill(work().unsatisfied, detectors, [&](u32 detector) {
        if (!shot().fired(detector)) return false;
        const u64 invariant = graph().invariants[detector];
        if (graph().required.has(detector)) of_required ^= invariant;
        else of_others ^= invariant;
        return true;
    });
    bool is_impossible = over_block<Xor>(of_required) != 0;
    // The other detectors are only evidence, so they are left as they are if nothing explains them.
    bool leaves_others = over_block<Xor>(of_others) != 0;
    block_for_each(work().answer, sizes().decided, [&](u32 variable) {
        for (u32 detector : graph().detectors[variable]) work().unsatisfied.flip(detector);
    });
    __syncthreads();
    // A cluster satisfies all of its detectors and touches no others, so none becomes unsatisfied.
    if (warp_index() == 0) {
        in_order(words_for(detectors), [](u32 w) { return work().unsatisfied[w]; }, [&](u32 detector) {
            const bool is_required = graph().required.has(detector);
            if (is_impossible || (leaves_others && !is_required) || !work().unsatisfied.has(detector)) return;
            if (Cluster().mend(detector)) return;
            is_impossible |= is_required, leaves_others |= !is_required;
        });
    }
    return !__syncthreads_or(is_impossible);
}
