// Solves a region's linear system in a given order of its columns, and exchanges columns while that lowers the cost.
//
// Each column that depends on earlier ones makes a *cycle* with some pivots: flipping all of it keeps the syndrome.
// Bit r of a vector stands for the column whose pivot is row r.

template <typename Visit>
BPSF_INLINE void for_each_row(u64 word, u32 place, Visit visit) {
    for (; word; word &= word - 1) visit(64 * place + lowest_bit(word));
}

struct Solver {
    const Atlas& atlas;
    const Region& region;
    Tableau tableau;
    int *keys, *pivot_costs;  // The caller fills in a key for each error.
    u32 *order, *spare;
    u64 *set, *dear;  // The pivots that are set, and those that cost at least `atlas.dear_cost`.
    u8* solution;
    int dearest = 0;  // No set pivot costs more.

    BPSF_INLINE Solver(Shot& shot, const Region& r) : atlas(shot.atlas), region(r), tableau(shot.arena, r.rows, r.size) {
        Arena& arena = shot.arena;
        keys = arena.take<int>(r.size), pivot_costs = arena.take<int>(r.rows), solution = arena.take<u8>(r.size);
        order = arena.take<u32>(r.size), spare = arena.take<u32>(r.size);
        set = arena.take<u64>(tableau.words), dear = arena.take<u64>(tableau.words);
    }

    BPSF_INLINE const u64* vector_of(u32 cycle) const { return tableau.cycles + u64(cycle) * tableau.words; }

    // Takes `most` errors, lowest key first, and then only the set columns. The defects go last, and of them `last`.
    // Leaves the best solution in `solution`.
    BPSF_STAGE void take_pivots(u32 most, u32 last = kNone) {
        const u32 errors = region.num_errors;
        each(errors, [&](u32 i) { order[i] = keyed(kLargestKey / 2 + in_eighths(atlas, keys[i]), i); });
        each(region.size - errors, [&](u32 i) { order[errors + i] = keyed(region.errors[errors + i] == last, errors + i); });
        sort_items(order, errors, spare, kIndexBits), sort_items(order + errors, region.size - errors, spare, kIndexBits);
        each(region.size, [&](u32 i) { order[i] &= kIndexMask; });
        copy_bytes(solution, region.best, region.size);
        most = min(most, errors);
        const u32 count = most + keep_if(order + most, region.size - most, [&](u32 column) { return solution[column]; });
        tableau.eliminate(order, count, [&](u32 column) { return region.rows_of(column); });
        each(tableau.words, [&](u32 w) {
            u64 is_set = 0, is_dear = 0;
            for (u32 row = 64 * w; row < min(64 * w + 64, region.rows); ++row) {
                const u32 column = tableau.pivot_column[row];
                if (column == kNone) continue;
                pivot_costs[row] = region.costs[column];
                is_set |= u64(solution[column]) << row % 64, is_dear |= u64(pivot_costs[row] >= atlas.dear_cost) << row % 64;
            }
            set[w] = is_set, dear[w] = is_dear;
        });
    }

    // What flipping a cycle adds to the cost. Any result from `bound` on only says that it is no less.
    BPSF_INLINE i64 change_of(u32 cycle, i64 bound) const {
        const u64* vector = vector_of(cycle);
        const u32 own = tableau.cycle_column[cycle], words = tableau.words;
        i64 change = solution[own] ? -region.costs[own] : region.costs[own];
        for (u32 w = 0; w < words; ++w) for_each_row(vector[w] & set[w], w, [&](u32 row) { change -= pivot_costs[row]; });
        for (u32 w = 0; w < words && change < bound; ++w) {
            for_each_row(vector[w] & ~set[w], w, [&](u32 row) { change += pivot_costs[row]; });
        }
        return change;
    }

    // Whether `change_of` is under the bound.
    // Counting bits rules out most cycles: the dear pivots that they add cost more than the set ones can save.
    BPSF_INLINE bool costs_under(u32 cycle, int bound) const {
        const u64* vector = vector_of(cycle);
        const u32 own = tableau.cycle_column[cycle];
        i64 dropped = 0, added = 0;
        for (u32 w = 0; w < tableau.words; ++w) {
            dropped += count_bits(vector[w] & set[w]), added += count_bits(vector[w] & dear[w] & ~set[w]);
        }
        const i64 least = added * atlas.dear_cost - dropped * dearest + (solution[own] ? -1 : 1) * region.costs[own];
        return least < bound && change_of(cycle, bound) < bound;
    }

    BPSF_INLINE void exchange(u32 cycle) const {
        once([&] { solution[tableau.cycle_column[cycle]] ^= 1; });
        each(tableau.words, [&](u32 w) { set[w] ^= vector_of(cycle)[w]; });
    }

    // Goes round the allowed cycles until none pays, and completes `solution`.
    template <typename Test>
    BPSF_STAGE void descend(Test is_allowed) {
        for (u32 next = 0;; ++next) {
            dearest = -int(least_of(tableau.words, 0, [&](u32 w) {
                int least = 0;
                for_each_row(set[w], w, [&](u32 row) { least = min(least, -pivot_costs[row]); });
                return least;
            }));
            const auto is_good = [&](u32 cycle) { return is_allowed(cycle) && costs_under(cycle, 0); };
            const u32 start = next;
            next = first_of(start, tableau.num_cycles, is_good);
            if (next == tableau.num_cycles && (next = first_of(0, start, is_good)) == start) break;
            exchange(next);
        }
        each(region.rows, [&](u32 row) {
            if (tableau.pivot_column[row] != kNone) solution[tableau.pivot_column[row]] = set[row / 64] >> row % 64 & 1;
        });
    }

    // Starts from the one solution that is made of pivots alone.
    BPSF_INLINE void solve(u32 most, u32 last = kNone) {
        take_pivots(most, last);
        const auto is_set = [&](u32 cycle) { return solution[tableau.cycle_column[cycle]]; };
        for (u32 cycle = 0; (cycle = first_of(cycle, tableau.num_cycles, is_set)) < tableau.num_cycles;) exchange(cycle++);
        descend([](u32) { return true; });
    }
};

// A solution differs from the best one in separate *pieces*, each of which keeps the syndrome.
struct Pieces {
    const Region& region;
    u32 *piece, *fingerprints, *differing;  // The first two, and `changes`, are for each row.
    i64* changes;
    u32 count = 0;

    BPSF_INLINE Pieces(Arena& arena, const Region& r) : region(r) {
        piece = arena.take<u32>(r.rows), fingerprints = arena.take<u32>(r.rows), differing = arena.take<u32>(r.size);
        changes = arena.take<i64>(r.rows);
    }

    // SERIAL.
    BPSF_INLINE u32 root(u32 row) const {
        while (piece[row] != row) row = piece[row] = piece[piece[row]];
        return row;
    }

    // Calls visit(column, its piece's change of cost, its piece's fingerprint) for each differing column, SERIAL.
    // Returns the least that those calls return, or kNone.
    template <typename Visit>
    BPSF_STAGE u32 compare(const u8* solution, Visit visit) {
        count = list_differences(solution, region.best, region.size, differing);
        return from_one([&] {
            const Span columns{differing, count};
            for (u32 column : columns) {
                for (u32 row : region.rows_of(column)) piece[row] = row, changes[row] = fingerprints[row] = 0;
            }
            for (u32 column : columns) {
                const u32 own = root(region.rows_of(column)[0]);
                for (u32 row : region.rows_of(column)) piece[root(row)] = own;
            }
            for (u32 column : columns) {
                const u32 own = root(region.rows_of(column)[0]);
                changes[own] += solution[column] ? region.costs[column] : -region.costs[column];
                fingerprints[own] ^= region.fingerprints[column];
            }
            u32 least = kNone;
            for (u32 column : columns) {
                const u32 own = root(region.rows_of(column)[0]);
                least = min(least, u32(visit(column, changes[own], fingerprints[own])));
            }
            return least;
        });
    }
};
