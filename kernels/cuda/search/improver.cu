// Spends solves and chains on one region, to find a cheaper answer or a rival to it.

constexpr u32 kFirstLegs = 6, kSolvesALeg = 4, kPatience = 3, kGapSolves = 8, kGapLegs = 12, kTinyGraph = 32;
constexpr int kSafeGap = 20;  // In log-odds.

// The fingerprints of some solutions.
struct Votes {
    Array<u32> fingerprints;
    u32 count = 0;

    // Both are barriers.
    __device__ void add(Bits solution) {
        const u32 fingerprint = fingerprint_of(solution);
        if (threadIdx.x == count % kThreads) fingerprints[count] = fingerprint;
        ++count;
    }
    __device__ u32 for_winner(u32 winner) const {
        u32 agreeing = 0;
        block_for(count, [&](u32 i) { agreeing += fingerprints[i] == winner; });
        return over_block<Sum>(agreeing);
    }
};

// Tries every solution, if there are few enough.
__device__ __forceinline__ bool exhaust() {
    if (sizes().decided > kTinyGraph || region().groups) return false;
    if (!__syncthreads_or(warp_index() == 0 && run_solve({Order::kBeliefs, 0, false, false, true}))) return false;
    offer(shared().solvers[0].solution);
    return true;
}

__device__ __noinline__ void solve_only() {
    const u32 size = region().size, count = min(sizes().breadth * min(max(4096 / size, 3u), 12u), sizes().solves);
    Solves solves(count, [](u32 attempt) {
        const bool is_odd = attempt % 2, by_distance = is_odd && region().is_graphlike;
        return Solve{by_distance ? Order::kDistance : Order::kBeliefs, attempt, attempt > u32(by_distance), is_odd};
    });
    for (u32 attempt = 0, idle = 0; attempt < count && idle <= sizes().breadth * (1 + size / 64) && keep_going();
         ++attempt) {
        ++idle;
        if (offer(solves.result(attempt).solution)) idle = 0, solves.discard();
    }
}

// The chain that gives a leg's n-th solve, or kNone.
__device__ __forceinline__ u32 stalled_chain(u32 leg, u32 n) {
    for (u32 turn = 0; turn < sizes().chains; ++turn) {
        const u32 chain = (turn + leg * kSolvesALeg) % sizes().chains;
        if (bit_of(shared().running, chain) && n-- == 0) return chain;
    }
    return kNone;
}

// Returns whether enough solutions agreed.
__device__ __noinline__ bool run_chains(u32 legs, u32 solves_left, Votes from_solves) {
    const u32 chains = sizes().chains;
    Votes from_chains{work().from_chains};
    start_chains();
    for (u32 leg = 0, changed_in = 0; leg < legs; ++leg) {
        for (u32 done = 0; done < sizes().leg_iterations; ++done) {
            if (!keep_going()) return true;
            iterate_chains(leg, done, solves_left > 0);
            const u32 known = from_chains.count;
            for (u32 w = 0; w < words_for(chains); ++w) {
                for_each_bit(~shared().failing[w], w, [&](u32 chain) {
                    end_chain(chain);
                    from_chains.add(work().solution);
                    offer(work().solution);
                });
            }
            if (from_chains.count == known) continue;
            const bool agreed = from_chains.for_winner(fingerprint_of(work().best)) >= min(sizes().agreement, chains);
            if (agreed || from_chains.count >= min(sizes().solutions, chains)) return agreed;
        }

        const u32 count = min(min(solves_left, kSolvesALeg), chains - from_chains.count);
        Solves solves(count,
                      [leg](u32 n) { return Solve{Order::kSums, stalled_chain(leg, n), false, n + 1 == kSolvesALeg}; });
        for (u32 n = 0; n < count; ++n, --solves_left) {
            const Bits solution = solves.result(n).solution;
            if (n + 1 < kSolvesALeg) from_solves.add(solution);
            const u32 before = fingerprint_of(work().best);
            if (offer(solution)) solves.discard();
            const u32 winner = fingerprint_of(work().best);
            if (winner != before) changed_in = leg;
            // Solves agree more readily than chains, so it takes twice as many, and a prediction that has lasted.
            if (leg - changed_in < kPatience * sizes().breadth) continue;
            const u32 of_solves = from_solves.for_winner(winner);
            if (of_solves + from_chains.for_winner(winner) >= 2 * sizes().agreement) return true;
        }
    }
    return false;
}

// Returns whether enough solutions agreed. In a region that `is_last`, stalled chains order further solves.
__device__ __forceinline__ bool improve(bool is_last) {
    if (exhaust()) return true;
    if (region().is_graphlike) return solve_only(), true;  // Chains stall on graphs, where solves are at their best.
    const u32 count = min(min(sizes().solves, 3 * sizes().breadth), 768 * sizes().breadth / region().size);
    Solves solves(count, [](u32 attempt) { return Solve{Order::kBeliefs, attempt, attempt > 0}; });
    Votes from_solves{work().from_solves};
    for (u32 attempt = 0; attempt < count; ++attempt) {
        const Bits solution = solves.result(attempt).solution;
        from_solves.add(solution);
        offer(solution);
    }
    return run_chains(is_last ? sizes().legs : min(sizes().legs, kFirstLegs), is_last ? sizes().solves - count : 0,
                      from_solves);
}

__device__ __forceinline__ i64 find_gap_in_region(bool has_answer) {
    if (exhaust()) return region().gap;
    const u32 least = has_answer ? max(1024 / region().size, 1u + region().is_graphlike) : kGapSolves;
    Solves solves(kGapSolves, [](u32 attempt) {
        return Solve{region().is_graphlike && attempt % 2 == 0 ? Order::kDistance : Order::kBeliefs, attempt,
                     attempt > 0};
    });
    for (u32 attempt = 0; attempt < kGapSolves && keep_going(); ++attempt) {
        if (attempt >= least && region().gap >= kSafeGap * sizes().scale) break;
        const SolverSpace& result = solves.result(attempt);
        offer(result.solution);
        offer(result.rival);
    }
    if (!region().is_graphlike && !shot().converged) {
        run_chains(min(sizes().legs, kGapLegs), kGapSolves, {work().from_solves});
    }
    return region().gap;
}
