// Solves a region's linear system in a given order of the variables, then exchanges variables to lower the cost.
// One warp's work. Cycles are not stored: each lane works one out from the basis when it needs it.

constexpr u32 kMostPasses = 3, kMostCycles = 12;

// What setting each variable adds to the cost, given the rest of a solution.
__device__ __noinline__ void find_marginals(Bits solution, Array<int> marginals) {
    __syncwarp();
    warp_for(region().size, [&](u32 v) { marginals[v] = work().costs[v]; });
    __syncwarp();
    if (!region().groups) return;
    warp_for_each(solution, region().size, [&](u32 set) {
        for (u32 group : work().groups_of[set]) {
            u32 unset = 0;
            for (u32 v : work().groups[group]) unset += !solution.has(v);
            for (u32 v : work().groups[group]) {
                if (unset == u32(!solution.has(v))) {
                    atomicMin(&marginals[v], max(work().costs[v] - work().savings[group], 1));
                }
            }
        }
    });
    __syncwarp();
}

class Solver {
public:
    __device__ Solver() : space_(shared().solvers[warp_index()]), basis_(space_, region().rows) {}

    // Takes the variables of `entries` by their keys: `most` of them, and then only those of the best solution.
    __device__ __forceinline__ void eliminate(u32 most) {
        const u32 size = region().size;
        const Array<u64> order =
            sort_entries(space_.entries, space_.more_entries, size, shared().digit_counts[warp_index()]);
        basis_.clear();
        for (u32 row = 0; row < region().rows; ++row) basis_.add_row(row);
        for (u32 i = lane_index(); i - lane_index() < size; i += kWarp) {
            __syncwarp();
            const u32 own = i < size ? u32(order[i]) : 0;
            const bool counts = i < size && (i < most || work().best.has(own));
            // Those that are dependent already stay so, and need not wait their turn.
            const u32 hopeful = __ballot_sync(kAllLanes, counts && is_independent(own));
            u32 dependent = __ballot_sync(kAllLanes, counts);
            __syncwarp();
            for_each_bit(hopeful, 0, [&](u32 lane) {
                const u32 variable = __shfl_sync(kAllLanes, own, lane);
                load(variable);
                if (basis_.take(variable) != kNone) dependent ^= 1u << lane;
            });
            if (dependent >> lane_index() & 1) {
                space_.cycles[cycles_ + __popc(dependent & ((1u << lane_index()) - 1))] = own;
            }
            cycles_ += __popc(dependent);
        }
        __syncwarp();
    }

    // Starts at the solution that is made of pivots.
    __device__ __forceinline__ void start_at_pivots(Bits solution) const {
        start_at_best(solution);
        for (u32 first = 0; first < cycles_; first += kWarp) {
            const u32 i = first + lane_index();
            for_each_bit(__ballot_sync(kAllLanes, i < cycles_ && work().best.has(space_.cycles[i])), first / kWarp,
                         [&](u32 cycle) { exchange(solution, space_.cycles[cycle]); });
        }
    }

    // Makes the exchange that changes the prediction at the least cost. Returns whether there is one.
    __device__ __forceinline__ bool start_at_rival(Bits solution) const {
        start_at_best(solution);
        price(solution);
        int least = 0x7fffffff;
        u32 cheapest = kNone;
        warp_for(cycles_, [&](u32 i) {
            if (!fingerprint_of_cycle(space_.cycles[i])) return;
            const int change = change_of(solution, space_.cycles[i], least);
            if (change < least) least = change, cheapest = i;
        });
        cheapest = u32(over_warp<Min>(entry_of(least, cheapest)));
        if (cheapest != kNone) exchange(solution, space_.cycles[cheapest]);
        return cheapest != kNone;
    }

    // The lanes judge 32 cycles at once. After an exchange, they go on from the next cycle.
    __device__ __forceinline__ void descend(Bits solution, bool keeps_prediction) const {
        bool changed = true;
        for (u32 pass = 0; changed && pass < kMostPasses; ++pass) {
            price(solution);
            changed = false;
            for (u32 first = 0; first < cycles_;) {
                const u32 own = first + lane_index() < cycles_ ? space_.cycles[first + lane_index()] : kNone;
                const bool counts = own != kNone && !(keeps_prediction && fingerprint_of_cycle(own));
                const u32 paying = __ballot_sync(kAllLanes, counts && change_of(solution, own, 0) < 0);
                first += paying ? __ffs(paying) : kWarp;
                if (paying) exchange(solution, space_.cycles[first - 1]), changed = true;
            }
        }
    }

    // In a region of up to 32 variables, a solution is a number. Finds the cheapest, or the cheapest rival.
    // Returns false if there are too many to try.
    __device__ __forceinline__ bool try_every_exchange(Bits solution) const {
        if (cycles_ > kMostCycles) return false;
        warp_for(cycles_, [&](u32 i) {
            u32 number = 1u << space_.cycles[i];
            for_each_pivot(
                space_.cycles[i], [](u32) { return kNone; }, [] { return true; },
                [&](u32 row) { number |= 1u << space_.pivots[row]; });
            space_.entries[i] = u64(fingerprint_of_cycle(space_.cycles[i])) << 32 | number;
        });
        __syncwarp();
        u64 least = ~0ull;
        warp_for(1u << cycles_, [&](u32 chosen) {
            u64 tried = work().best[0];
            for_each_bit(chosen, 0, [&](u32 i) { tried ^= space_.entries[i]; });
            int cost = 0;
            for_each_bit(u32(tried), 0, [&](u32 v) { cost += work().costs[v]; });
            if (tried >> 32 || !region().seeks_rivals) least = min(least, entry_of(cost, u32(tried)));
        });
        least = over_warp<Min>(least);
        if (lane_index() == 0) solution[0] = least == ~0ull ? work().best[0] : u32(least);
        return true;
    }

private:
    __device__ void load(u32 variable) const {
        basis_.load(work().rows_of[variable], [](u32 row) { return row; }, work().fingerprints[variable]);
    }

    // Four words of a variable's vector, for one lane.
    __device__ __forceinline__ Quad quad_of(Span rows, u32 w) const {
        Quad sum{};
#pragma unroll 4
        for (u32 row : rows) {
            const Quad quad = reinterpret_cast<const Quad&>(space_.inverse[row * basis_.width + w]);
#pragma unroll
            for (u32 k = 0; k < 4; ++k) sum.word[k] ^= quad.word[k];
        }
        return sum;
    }

    __device__ bool is_independent(u32 variable) const {
        const Span rows = work().rows_of[variable];
        u32 left = 0;
        for (u32 w = 0; w < basis_.width && !left; w += 4) {
            const Quad quad = quad_of(rows, w);
#pragma unroll
            for (u32 k = 0; k < 4; ++k) left |= quad.word[k] & space_.free[w + k];
        }
        return left;
    }

    // Visits the pivots of a variable's cycle that a mask lets through, as long as it is worth it.
    template <typename MaskAt, typename IsWorthIt, typename Visit>
    __device__ __forceinline__ void for_each_pivot(u32 variable, MaskAt mask_at, IsWorthIt is_worth_it,
                                                   Visit visit) const {
        const Span rows = work().rows_of[variable];
        for (u32 w = 0; w < basis_.width && is_worth_it(); w += 4) {
            Quad quad = quad_of(rows, w);
            if (w + 4 == basis_.width) quad.word[3] = 0;
#pragma unroll
            for (u32 k = 0; k < 4; ++k) for_each_bit(quad.word[k] & mask_at(w + k), w + k, visit);
        }
    }

    __device__ u32 fingerprint_of_cycle(u32 variable) const {
        u32 fingerprint = work().fingerprints[variable];
        for (u32 row : work().rows_of[variable]) fingerprint ^= space_.inverse[(row + 1) * basis_.width - 1];
        return fingerprint;
    }

    // What flipping a variable's cycle adds to the cost. Any result from `bound` on only says that it is no less.
    __device__ __forceinline__ int change_of(Bits solution, u32 variable, int bound) const {
        int change = solution.has(variable) ? -space_.marginals[variable] : space_.marginals[variable];
        for_each_pivot(
            variable, [&](u32 w) { return space_.set[w]; }, [] { return true; },
            [&](u32 row) { change -= space_.pivot_costs[row]; });
        for_each_pivot(variable, [&](u32 w) { return ~space_.set[w]; }, [&] { return change < bound; },
                       [&](u32 row) { change += space_.pivot_costs[row]; });
        return change;
    }

    __device__ void price(Bits solution) const {
        find_marginals(solution, space_.marginals);
        warp_for(region().rows, [&](u32 row) {
            if (space_.pivots[row] != kNone) space_.pivot_costs[row] = space_.marginals[space_.pivots[row]];
        });
        __syncwarp();
    }

    // `set` has the pivots that are in the solution.
    __device__ void start_at_best(Bits solution) const {
        __syncwarp();
        warp_for(words_for(region().size), [&](u32 w) { solution[w] = work().best[w]; });
        fill_bits({space_.set}, region().rows, 0, 1,
                  [&](u32 row) { return space_.pivots[row] != kNone && work().best.has(space_.pivots[row]); });
        __syncwarp();
    }

    __device__ void exchange(Bits solution, u32 variable) const {
        __syncwarp();
        load(variable);
        if (lane_index() == 0) solution.flip(variable);
        warp_for(basis_.width - 1, [&](u32 w) {
            space_.set[w] ^= space_.vector[w];
            for_each_bit(space_.vector[w], w, [&](u32 row) { solution.flip(space_.pivots[row]); });
        });
        __syncwarp();
    }

    const SolverSpace& space_;
    const Basis basis_;
    u32 cycles_ = 0;
};
