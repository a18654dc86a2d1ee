// Spends chains and solves on a region, until their solutions agree on the prediction.

// Calls offer(its chain's unsatisfied checks) after each solve, until that returns true.
// After each leg, every chain that has converged orders a solve and ends, and so do the few nearest to it, and go on.
template <typename Offer>
BPSF_INLINE bool solve_by_chains(Shot& shot, const Region& region, Solver& solver, u32 legs, Offer offer) {
    const Atlas& atlas = shot.atlas;
    const Wiring wiring = wire(shot, region);
    if (shot.is_abandoned()) return true;
    Chains chains(atlas, wiring, shot.arena);
    u32 *const ranks = shot.arena.take<u32>(atlas.chains), *const spare = shot.arena.take<u32>(atlas.chains);
    if (shot.is_abandoned()) return true;
    chains.start();
    u32 running = atlas.chains, solves = 0;
    each(running, [&](u32 chain) { ranks[chain] = chain; });
    for (u32 leg = 0; leg < legs && running; ++leg) {
        if (!chains.run_leg(leg)) return !shot.keeps_going();
        shot.iterations += atlas.leg_iterations;
        each(running, [&](u32 i) { ranks[i] &= kIndexMask; });
        sort_items(ranks, running, spare, 0);
        each(running, [&](u32 i) { ranks[i] = keyed(chains.unsatisfied[ranks[i]], ranks[i]); });
        sort_items(ranks, running, spare, kIndexBits);
        for (u32 i = 0; i < running; ++i) {
            const u32 chain = ranks[i] & kIndexMask;
            const bool has_converged = !chains.unsatisfied[chain];
            if (!has_converged && i >= u32(atlas.solves_a_leg)) break;
            if (solves++ == u32(atlas.solves) || !shot.keeps_going()) return shot.is_abandoned();
            each(region.num_errors, [&](u32 v) { solver.keys[v] = has_converged ? chains.last(chain, v) : chains.mean(chain, v); });
            // A converged chain's errors all come early, so its solve can stop soon after them.
            solver.solve(atlas.solve_depth * (has_converged ? count_ones(region.best, region.num_errors) : region.rows / 2));
            if (offer(chains.unsatisfied[chain])) return true;
        }
        running = keep_if(ranks, running, [&](u32 rank) { return rank >> kIndexBits; });
    }
    return false;
}

// Takes each piece that lowers the cost. Returns 0 if that changes the prediction; or else what the nearest piece
// that would change it costs, plus 1; or else kNone.
BPSF_INLINE u32 take_cheaper(const Region& region, Pieces& pieces, const u8* solution) {
    return pieces.compare(solution, [&](u32 column, i64 change, u32 fingerprint) {
        region.best[column] ^= change < 0;
        return fingerprint ? u32(min(max(change + 1, i64(0)), i64(kDefectCost))) : kNone;
    });
}

// The same for errors that hold these parts, which must give what the answer does.
BPSF_INLINE void take_cheaper_parts(Shot& shot, Span parts) {
    const Span answer = shot.tidy();
    u32* const differing = shot.arena.take<u32>(answer.size + parts.size + shot.atlas.num_detectors);
    if (shot.is_abandoned()) return;
    const Lifted lifted = lift(shot, parts, differing);
    if (!lifted.is_whole) return;
    each(lifted.size, [&](u32 i) { shot.marks[differing[i]] |= shot.has(differing[i], kSet) ? kUsed : 0; });
    u32 count = keep_if(differing, lifted.size, [&](u32 error) { return !shot.has(error, kSet); });
    count = append_if(differing, count, answer.size, [&](u32 i) { return !shot.has(answer[i], kUsed); }, [&](u32 i) { return answer[i]; });
    each(answer.size, [&](u32 i) { shot.marks[answer[i]] &= ~kUsed; });
    const Region region = make_region(shot, {differing, count, 0, false}, false);
    Pieces pieces(shot.arena, region);
    u8* const solution = shot.arena.take<u8>(region.size);
    if (shot.is_abandoned()) return;
    each(region.size, [&](u32 i) { solution[i] = region.best[i] ^ (i < region.num_errors); });
    take_cheaper(region, pieces, solution);
    commit(shot, region);
}

// Returns whether it is settled: by `solutions` from converged chains since the prediction last changed, or by a score.
// A solution that predicts as the best does adds to that, the more the nearer its chain came to converging. A rival
// takes from it, unless there are no observables, when every other solution is one.
// A region that is too small misleads chains that take long. So unless it `is_last`, it gets a single leg.
BPSF_STAGE bool improve(Shot& shot, const Region& region, bool is_last) {
    const Atlas& atlas = shot.atlas;
    Solver solver(shot, region);
    Pieces pieces(shot.arena, region);
    if (shot.is_abandoned()) return true;
    const int enough = atlas.agreement * atlas.converged_vote;
    int score = 0, solutions = 0;
    const auto vote = [&](u32 unsatisfied) {
        const u32 nearest = take_cheaper(region, pieces, solver.solution);
        solutions = nearest ? solutions + !unsatisfied : 0;
        if (!nearest) score = 0;
        else if (nearest == kNone || !atlas.has_classes) score += max(atlas.converged_vote - int(unsatisfied + 1) / 2, int(is_last));
        else score = max(score - (nearest <= u32(atlas.near_rival) ? atlas.near_penalty : 1), -enough);
        return score >= enough || solutions >= atlas.solutions;
    };
    each(region.num_errors, [&](u32 i) { solver.keys[i] = region.beliefs[i]; });
    solver.solve(kNone);
    return vote(2 * atlas.converged_vote - 2) || solve_by_chains(shot, region, solver, is_last ? atlas.legs : 1, vote);
}

// Solves ever larger regions around a defect until it is gone. Returns false if no errors can remove it.
BPSF_STAGE bool mend(Shot& shot, u32 detector, bool spares_required) {
    const u64 before = shot.arena.used;
    for (u32 size = shot.atlas.mend_size; shot.defects[detector]; size *= shot.atlas.widening) {
        const Growth growth = grow(shot, {&detector, 1}, {int(size), 0, int(size)});
        const Region region = make_region(shot, growth, spares_required);
        if (region.size) {
            Solver solver(shot, region);
            Pieces pieces(shot.arena, region);
            if (shot.is_abandoned()) return false;
            each(region.num_errors, [&](u32 i) { solver.keys[i] = shot.task.iterations ? region.beliefs[i] : region.costs[i]; });
            solver.solve(kNone, detector);
            take_cheaper(region, pieces, solver.solution);
        }
        commit(shot, region);
        shot.arena.rewind(before);
        if (shot.is_abandoned() || growth.is_everything || region.rows > u32(shot.atlas.most_rows)) break;
    }
    return !shot.is_abandoned() && !shot.defects[detector];
}
