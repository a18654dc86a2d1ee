// Finds rivals to an answer: for each other prediction, how much more the cheapest solution found costs.

constexpr i64 kNoRival = i64(1) << 30;

struct Rivals {
    const Atlas& atlas;
    u32* fingerprints;  // 0 in a free place.
    int* changes;

    BPSF_INLINE Rivals(const Atlas& a, Arena& arena)
        : atlas(a), fingerprints(arena.take<u32>(a.most_rivals)), changes(arena.take<int>(a.most_rivals)) {}

    BPSF_INLINE i64 nearest() const {
        return least_of(atlas.most_rivals, kNoRival, [&](u32 i) { return changes[i]; });
    }

    // SERIAL. A new prediction takes the place of the first that is furthest.
    BPSF_INLINE void record(u32 fingerprint, i64 change) const {
        u32 place = 0;
        for (u32 i = 0; i < u32(atlas.most_rivals) && fingerprints[place] != fingerprint; ++i) {
            if (fingerprints[i] == fingerprint || changes[i] > changes[place]) place = i;
        }
        change = max(change, i64(0));
        if (change < changes[place]) fingerprints[place] = fingerprint, changes[place] = int(change);
    }

    // The nearest's change, above 32 bits that hold the odds of all together in units of 2^-16 of its odds.
    BPSF_INLINE i64 summary() const {
        const i64 least = nearest();
        return least << 32 | sum_of(atlas.most_rivals, [&](u32 i) {
            return changes[i] - least < atlas.gap_reach ? atlas.decay[changes[i] - least] : 0;
        });
    }
};

// With the answer among the pivots, each cycle that changes the prediction is a rival. The nearest is then improved,
// and comes early in the next order. If the answer `is_doubtful`, chains look too.
BPSF_STAGE void find_rivals(Shot& shot, const Region& region, const Rivals& rivals, bool is_doubtful) {
    const Atlas& atlas = shot.atlas;
    Solver solver(shot, region);
    Pieces pieces(shot.arena, region);
    const Tableau& tableau = solver.tableau;
    u32* const fingerprints = shot.arena.take<u32>(region.size);
    int* const changes = shot.arena.take<int>(region.size);
    u64* const observed = shot.arena.take<u64>(tableau.words);
    if (shot.is_abandoned()) return;
    const auto record_solution = [&](u32) {
        pieces.compare(solver.solution, [&](u32, i64 change, u32 fingerprint) {
            if (fingerprint) rivals.record(fingerprint, change);
            return kNone;
        });
        return false;
    };

    copy_bytes(solver.solution, region.best, region.size);
    for (u32 attempt = 0; attempt < u32(atlas.gap_solves) && shot.keeps_going(); ++attempt) {
        each(region.num_errors, [&](u32 i) {
            const int noise = attempt ? atlas.noise[(i + atlas.leg_stride * attempt) % atlas.memory_strengths] : 0;
            const int rank = region.best[i] || !region.costs[i] ? 2 : solver.solution[i];
            solver.keys[i] = min(region.beliefs[i], 2 * atlas.largest_prior) - noise - 4 * rank * atlas.largest_prior;
        });
        solver.take_pivots(kNone);
        each(tableau.words, [&](u32 w) {
            observed[w] = 0;
            for (u32 row = 64 * w; row < min(64 * w + 64, region.rows); ++row) {
                const u32 column = tableau.pivot_column[row];
                observed[w] |= u64(column != kNone && region.fingerprints[column]) << row % 64;
            }
        });
        const i64 nearest = least_of(tableau.num_cycles, kNoRival << 32, [&](u32 cycle) {
            u32 fingerprint = region.fingerprints[tableau.cycle_column[cycle]];
            for (u32 w = 0; w < tableau.words; ++w) {
                for_each_row(solver.vector_of(cycle)[w] & observed[w], w,
                             [&](u32 row) { fingerprint ^= region.fingerprints[tableau.pivot_column[row]]; });
            }
            fingerprints[cycle] = fingerprint;
            changes[cycle] = int(fingerprint ? min(max(solver.change_of(cycle, kNoRival), i64(0)), kNoRival) : kNoRival);
            return i64(changes[cycle]) << 32 | cycle;
        });
        if (nearest >> 32 == kNoRival) return;
        const i64 reach = min(nearest >> 32, rivals.nearest()) + atlas.gap_reach;
        const u32 count = append_if(solver.order, 0, tableau.num_cycles, [&](u32 cycle) { return changes[cycle] < reach; },
                                    [](u32 cycle) { return cycle; });
        once([&] {
            for (u32 cycle : Span{solver.order, count}) rivals.record(fingerprints[cycle], changes[cycle]);
        });
        solver.exchange(u32(nearest));
        solver.descend([&](u32 cycle) { return !fingerprints[cycle]; });
        record_solution(0);
        // A solve errs by less than this, so further ones could only move a gap that is safe anyway.
        if (rivals.nearest() >= (attempt + 3) * i64(atlas.gap_reach)) break;
    }
    if (is_doubtful && !shot.is_abandoned()) solve_by_chains(shot, region, solver, min(atlas.legs, atlas.gap_legs), record_solution);
}

// Regions grow around the answer's errors, and those that cost nothing.
BPSF_INLINE Verdict find_gap(const Atlas& atlas, const Task& task, Arena arena) {
    Shot shot(atlas, task, arena);
    const Rivals rivals(atlas, shot.arena);
    const u32 room = task.set.size + task.changed.size + 1;
    u32 *const seeds = shot.arena.take<u32>(room), *const marked = shot.arena.take<u32>(room);
    if (!begin(shot)) return end(shot, Ending::kAbandoned);
    each(atlas.most_rivals, [&](u32 i) { rivals.fingerprints[i] = 0, rivals.changes[i] = int(kNoRival); });
    shot.replace_answer(task.set);
    // Whatever the answer leaves unexplained stays so.
    const u32 open = list_defects(shot, shot.fired);
    each(open, [&](u32 i) { shot.defects[shot.fired[i]] = 0; });
    shot.num_fired = 0;

    const auto matters = [&](u32 error) {
        bool found = false;
        for (u32 d : atlas.detectors[error]) found |= shot.is(d, kObserved);
        return found;
    };
    u32 count = append_if(marked, 0, task.set.size, [&](u32 i) { return matters(task.set[i]); }, [&](u32 i) { return task.set[i]; });
    const auto is_free = [&](u32 i) { return !task.changed_costs[i] && !shot.has(task.changed[i], kSet) && matters(task.changed[i]); };
    count = append_if(marked, count, task.changed.size, is_free, [&](u32 i) { return task.changed[i]; });
    each(count, [&](u32 i) { shot.marks[seeds[i] = marked[i]] |= kUnsure; });
    const bool is_doubtful = is_doubted(shot);
    const auto work = [&](const Region& region, bool) { return find_rivals(shot, region, rivals, is_doubtful), true; };
    for_each_region(shot, seeds, count, 1, 0, work);
    if (shot.is_abandoned()) return end(shot, Ending::kAbandoned);
    each(count, [&](u32 i) { shot.marks[marked[i]] &= ~(kUnsure | kCovered); });

    // The model's lightest logical error bounds the gap, unless the shot has its own costs.
    if (task.changed.size && rivals.nearest() == kNoRival) {
        const auto is_observed = [&](u32 v) { return atlas.fingerprints[v] && shot.costs[v] != kRuledOut; };
        const u32 seed = first_of(0, atlas.num_variables, is_observed);
        once([&] { seeds[0] = seed; });
        for_each_region(shot, seeds, seed < u32(atlas.num_variables), atlas.most_size / atlas.least_size, 0, work);
    }
    return end(shot, Ending::kSolved, shot.is_abandoned() ? 0 : rivals.summary());
}
