// Finds rivals to an answer: solutions with another prediction, and how much more each costs.

constexpr i64 kNoRival = i64(1) << 30;

// A rival's *name* is the sum of these over the errors in which it differs from the answer.
BPSF_INLINE u32 name_of(u32 error) {
    const u32 spread = (error + 1) * 0x9E3779B1u;
    return spread ^ spread >> 15;
}

struct Rivals {
    const Atlas& atlas;
    u32* names;
    int* changes;  // kNoRival in a free place.

    BPSF_INLINE Rivals(const Atlas& a, Arena& arena)
        : atlas(a), names(arena.take<u32>(a.most_rivals)), changes(arena.take<int>(a.most_rivals)) {}

    BPSF_INLINE i64 nearest() const {
        return least_of(atlas.most_rivals, kNoRival, [&](u32 i) { return changes[i]; });
    }

    // A new one takes the place of the first that is furthest.
    BPSF_INLINE void record(u32 name, int change) const {
        const auto rank = [&](u32 i) { return (names[i] == name ? 0 : kNoRival + 1 - changes[i]) << 32 | i; };
        const u32 place = u32(least_of(atlas.most_rivals, (kNoRival + 2) << 32, rank));
        once([&] {
            if (change < changes[place]) names[place] = name, changes[place] = change;
        });
    }

    // The nearest's change, above 32 bits that hold the odds of all together in units of 2^-16 of its odds.
    BPSF_INLINE i64 summary() const {
        const i64 least = nearest();
        return least << 32 | sum_of(atlas.most_rivals, [&](u32 i) {
            return changes[i] - least < atlas.gap_reach ? atlas.decay[changes[i] - least] : 0;
        });
    }
};

// What flipping each cycle does to the prediction. `observed` has room for a vector.
BPSF_INLINE void fingerprint_cycles(const Solver& solver, u64* observed, u32* fingerprints) {
    const Region& region = solver.region;
    const Tableau& tableau = solver.tableau;
    each(tableau.words, [&](u32 w) {
        u64 word = 0;
        for (u32 row = 64 * w; row < min(64 * w + 64, region.rows); ++row) {
            const u32 column = tableau.pivot_column[row];
            word |= u64(column != kNone && region.fingerprints[column]) << row % 64;
        }
        observed[w] = word;
    });
    each(tableau.num_cycles, [&](u32 cycle) {
        u32 fingerprint = region.fingerprints[tableau.cycle_column[cycle]];
        for (u32 w = 0; w < tableau.words; ++w) {
            for_each_row(solver.vector_of(cycle)[w] & observed[w], w,
                         [&](u32 row) { fingerprint ^= region.fingerprints[tableau.pivot_column[row]]; });
        }
        fingerprints[cycle] = fingerprint;
    });
}

// Lists in `solver.order` the cycles that change the prediction, by how many errors they add. Returns how many.
BPSF_INLINE u32 rank_cycles(const Solver& solver, const u32* fingerprints) {
    const u32 count = append_if(solver.order, 0, solver.tableau.num_cycles, [&](u32 cycle) { return fingerprints[cycle] != 0; },
                                [](u32 cycle) { return cycle; });
    each(count, [&](u32 i) {
        const u64* const vector = solver.vector_of(solver.order[i]);
        int added = 0;
        for (u32 w = 0; w < solver.tableau.words; ++w) added += count_bits(vector[w]) - 2 * count_bits(vector[w] & solver.set[w]);
        solver.order[i] = keyed(kLargestKey / 2 + added, solver.order[i]);
    });
    sort_items(solver.order, count, solver.spare, kIndexBits);
    return count;
}

// A *twin* is near the answer and predicts as it does. Those that differ where the rival in `solver` does count against
// that rival. Returns by how much, as a cost. Each twin is a cycle, keyed by its change.
BPSF_INLINE int credit_for_twins(const Solver& solver, const u64* answer, Span twins) {
    const Atlas& atlas = solver.atlas;
    const i64 odds = (1 << 16) + sum_of(twins.size, [&](u32 i) {
        u64 given_up = 0;
        for (u32 w = 0; w < solver.tableau.words; ++w) given_up |= solver.vector_of(twins[i] & kIndexMask)[w] & answer[w] & ~solver.set[w];
        return given_up ? atlas.decay[twins[i] >> kIndexBits] : 0;
    });
    return int(first_of(0, atlas.gap_reach, [&](u32 cost) { return atlas.decay[cost] * odds <= i64(1) << 32; }));
}

// With the answer among the pivots, each cycle that changes the prediction leads to a rival. The shortest are followed
// downhill. Every other solve takes the nearest rival of the one before among its pivots too.
BPSF_STAGE void find_rivals(Shot& shot, const Region& region, const Rivals& rivals, int slack) {
    const Atlas& atlas = shot.atlas;
    Solver solver(shot, region);
    Pieces pieces(shot.arena, region);
    const u32 words = solver.tableau.words;
    u32* const fingerprints = shot.arena.take<u32>(region.size);
    u32* const twins = shot.arena.take<u32>(region.size);
    u8* const rival = shot.arena.take<u8>(region.size);
    u64* const saved = shot.arena.take<u64>(words);
    const auto keeps_class = [&](u32 cycle) { return !fingerprints[cycle]; };

    for (u32 attempt = 0; attempt < u32(atlas.gap_solves) && shot.keeps_going(); ++attempt) {
        each(region.num_errors, [&](u32 i) {
            const int noise = attempt ? atlas.noise[(i + atlas.leg_stride * attempt) % atlas.memory_strengths] : 0;
            const int rank = region.best[i] || !region.costs[i] ? 2 : attempt % 2 && rival[i];
            solver.keys[i] = min(region.beliefs[i], 2 * atlas.largest_prior) - noise - 4 * rank * atlas.largest_prior;
        });
        solver.take_pivots(kNone);
        fingerprint_cycles(solver, saved, fingerprints);
        // What a rival could save without changing the prediction, the answer saves too.
        solver.descend(keeps_class);
        copy_bytes(region.best, solver.solution, region.size);
        each(words, [&](u32 w) { saved[w] = solver.set[w]; });
        const auto is_twin = [&](u32 cycle) { return keeps_class(cycle) && solver.costs_under(cycle, atlas.gap_reach); };
        const u32 num_twins = append_if(twins, 0, solver.tableau.num_cycles, is_twin, [](u32 cycle) { return cycle; });
        each(num_twins, [&](u32 i) { twins[i] = keyed(int(solver.change_of(twins[i], kNoRival)), twins[i]); });

        const u32 count = min(rank_cycles(solver, fingerprints), u32(atlas.gap_descents));
        for (u32 i = 0, least = kNone; i < count; ++i) {
            solver.exchange(solver.order[i] & kIndexMask);
            solver.descend(keeps_class);
            const u32 change = pieces.compare(solver.solution, [&](u32 column, i64 piece, u32 fingerprint) {
                solver.solution[column] ^= !fingerprint;
                return fingerprint ? u32(min(max(piece, i64(0)), kNoRival)) : kNone;
            });
            const i64 name = sum_of(pieces.count, [&](u32 j) {
                const u32 column = pieces.differing[j];
                return solver.solution[column] != region.best[column] ? name_of(region.errors[column]) : 0;
            });
            // A tie stays one: where errors are free, the rival has as many twins, though few of them are found.
            rivals.record(u32(name), change ? int(change) + credit_for_twins(solver, saved, {twins, num_twins}) : 0);
            if (change < least) least = change, copy_bytes(rival, solver.solution, region.size);
            copy_bytes(solver.solution, region.best, region.size);
            each(words, [&](u32 w) { solver.set[w] = saved[w]; });
            if (rivals.nearest() >= atlas.safe_gap + 2 * slack) break;
        }
        if (!count || rivals.nearest() >= atlas.safe_gap + slack / int(attempt + 1)) return;
    }
}

// Regions grow around the answer's errors, and those that cost nothing.
BPSF_INLINE Verdict find_gap(const Atlas& atlas, const Task& task, Arena arena) {
    Shot shot(atlas, task, arena);
    const Rivals rivals(atlas, shot.arena);
    const u32 room = task.set.size + task.changed.size + 1;
    u32 *const seeds = shot.arena.take<u32>(room), *const marked = shot.arena.take<u32>(room);
    if (!begin(shot)) return end(shot, Ending::kAbandoned);
    each(atlas.most_rivals, [&](u32 i) { rivals.names[i] = 0, rivals.changes[i] = int(kNoRival); });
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
    const int effort = is_doubted(shot) ? atlas.doubted_effort : 1;
    const auto work = [&](const Region& region, bool) { return find_rivals(shot, region, rivals, effort * atlas.gap_slack), true; };
    for_each_region(shot, seeds, count, Sizes{atlas.gap_size, atlas.gap_size_for_error, atlas.most_size}.times(effort), 0, work);
    if (shot.is_abandoned()) return end(shot, Ending::kAbandoned);
    each(count, [&](u32 i) { shot.marks[marked[i]] &= ~(kUnsure | kCovered); });

    // The model's lightest logical error bounds the gap, unless the shot has its own costs.
    if (task.changed.size && rivals.nearest() == kNoRival) {
        const auto is_observed = [&](u32 v) { return atlas.fingerprints[v] && shot.costs[v] != kRuledOut; };
        const u32 seed = first_of(0, atlas.num_variables, is_observed);
        once([&] { seeds[0] = seed; });
        for_each_region(shot, seeds, seed < u32(atlas.num_variables), {atlas.most_size, 0, atlas.most_size}, 0, work);
    }
    return end(shot, Ending::kSolved, shot.is_abandoned() ? 0 : rivals.summary());
}
