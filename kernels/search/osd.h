// Ordered statistics decoding: solves a region's linear system in a given order of its columns, and then exchanges
// columns while that lowers the cost.
//
// Each column that depends on earlier ones makes a *null vector* with some pivots: flipping all of it keeps the
// syndrome. Bit r of a vector stands for the column whose pivot is row r.
#pragma once

#include "region.h"

namespace bpsf {
namespace {

template <typename Visit>
BPSF_INLINE void for_each_row(u64 word, u32 place, Visit visit) {
    for (; word; word &= word - 1) visit(64 * place + lowest_bit(word));
}

struct Osd {
    const SearchParams& params;
    const Region& region;
    Tableau tableau;
    int *keys, *pivot_costs;  // The caller fills in a key for each error.
    u32 *order, *spare;
    u64 *set, *costly;  // The pivots that are set, and those that cost at least `params.costly_cost`.
    u8* solution;
    int max_set_cost = 0;  // No set pivot costs more.

    BPSF_INLINE Osd(Shot& shot, const Region& r) : params(shot.params), region(r), tableau(shot.arena, r.rows, r.size) {
        Arena& arena = shot.arena;
        keys = arena.take<int>(r.size);
        pivot_costs = arena.take<int>(r.rows);
        solution = arena.take<u8>(r.size);
        order = arena.take<u32>(r.size);
        spare = arena.take<u32>(r.size);
        set = arena.take<u64>(tableau.words);
        costly = arena.take<u64>(tableau.words);
    }

    BPSF_INLINE const u64* vector_of(u32 index) const { return tableau.null_vectors + u64(index) * tableau.words; }

    // Takes `depth` errors, lowest key first, and then only the set columns. The unsatisfied detectors go last, and of
    // them `last`. Leaves the best solution in `solution`.
    BPSF_STAGE void take_pivots(u32 depth, u32 last = kNone) {
        const u32 errors = region.num_errors;
        each(errors, [&](u32 i) { order[i] = keyed(kMaxKey / 2 + in_eighths(params, keys[i]), i); });
        each(region.size - errors,
             [&](u32 i) { order[errors + i] = keyed(region.errors[errors + i] == last, errors + i); });
        sort_items(order, errors, spare, kIndexBits);
        sort_items(order + errors, region.size - errors, spare, kIndexBits);
        each(region.size, [&](u32 i) { order[i] &= kIndexMask; });
        copy_bytes(solution, region.best, region.size);
        depth = min(depth, errors);
        const u32 count =
            depth + keep_if(order + depth, region.size - depth, [&](u32 column) { return solution[column]; });
        tableau.eliminate(order, count, [&](u32 column) { return region.rows_of(column); });
        each(tableau.words, [&](u32 w) {
            u64 is_set = 0, is_costly = 0;
            for (u32 row = 64 * w; row < min(64 * w + 64, region.rows); ++row) {
                const u32 column = tableau.pivot_column[row];
                if (column == kNone) continue;
                pivot_costs[row] = region.costs[column];
                is_set |= u64(solution[column]) << row % 64;
                is_costly |= u64(pivot_costs[row] >= params.costly_cost) << row % 64;
            }
            set[w] = is_set;
            costly[w] = is_costly;
        });
    }

    // What flipping a null vector adds to the cost. Any result from `bound` on only says that it is no less.
    BPSF_INLINE i64 change_of(u32 index, i64 bound) const {
        const u64* vector = vector_of(index);
        const u32 own = tableau.dependent_column[index], words = tableau.words;
        i64 change = solution[own] ? -region.costs[own] : region.costs[own];
        for (u32 w = 0; w < words; ++w)
            for_each_row(vector[w] & set[w], w, [&](u32 row) { change -= pivot_costs[row]; });
        for (u32 w = 0; w < words && change < bound; ++w) {
            for_each_row(vector[w] & ~set[w], w, [&](u32 row) { change += pivot_costs[row]; });
        }
        return change;
    }

    // Whether `change_of` is under the bound.
    // Counting bits rules out most null vectors: the costly pivots that they add cost more than the set ones can save.
    BPSF_INLINE bool costs_under(u32 index, int bound) const {
        const u64* vector = vector_of(index);
        const u32 own = tableau.dependent_column[index];
        i64 dropped = 0, added = 0;
        for (u32 w = 0; w < tableau.words; ++w) {
            dropped += count_bits(vector[w] & set[w]);
            added += count_bits(vector[w] & costly[w] & ~set[w]);
        }
        const i64 least =
            added * params.costly_cost - dropped * max_set_cost + (solution[own] ? -1 : 1) * region.costs[own];
        return least < bound && change_of(index, bound) < bound;
    }

    BPSF_INLINE void exchange(u32 index) const {
        once([&] { solution[tableau.dependent_column[index]] ^= 1; });
        each(tableau.words, [&](u32 w) { set[w] ^= vector_of(index)[w]; });
    }

    // Goes round the allowed null vectors until none pays, and completes `solution`.
    template <typename Test>
    BPSF_STAGE void greedy_exchange(Test is_allowed) {
        for (u32 next = 0;; ++next) {
            const i64 lowest = min_of(tableau.words, 0, [&](u32 w) {
                int least = 0;
                for_each_row(set[w], w, [&](u32 row) { least = min(least, -pivot_costs[row]); });
                return least;
            });
            set_for_all(max_set_cost, -int(lowest));
            const auto is_good = [&](u32 index) { return is_allowed(index) && costs_under(index, 0); };
            const u32 start = next;
            next = first_of(start, tableau.num_null_vectors, is_good);
            if (next == tableau.num_null_vectors && (next = first_of(0, start, is_good)) == start) break;
            exchange(next);
        }
        each(region.rows, [&](u32 row) {
            if (tableau.pivot_column[row] != kNone) solution[tableau.pivot_column[row]] = set[row / 64] >> row % 64 & 1;
        });
    }

    // Starts from the one solution that is made of pivots alone.
    BPSF_INLINE void solve(u32 depth, u32 last = kNone) {
        take_pivots(depth, last);
        const auto is_set = [&](u32 index) { return solution[tableau.dependent_column[index]]; };
        for (u32 index = 0; (index = first_of(index, tableau.num_null_vectors, is_set)) < tableau.num_null_vectors;)
            exchange(index++);
        greedy_exchange([](u32) { return true; });
    }
};

// A solution differs from the best one in separate *components*, each of which keeps the syndrome.
struct Components {
    const Region& region;
    u32 *component, *class_hashes, *differing;  // The first two, and `changes`, are for each row.
    i64* changes;
    u32 count = 0;

    BPSF_INLINE Components(Arena& arena, const Region& r) : region(r) {
        component = arena.take<u32>(r.rows);
        class_hashes = arena.take<u32>(r.rows);
        differing = arena.take<u32>(r.size);
        changes = arena.take<i64>(r.rows);
    }

    // SERIAL.
    BPSF_INLINE u32 root(u32 row) const {
        while (component[row] != row) row = component[row] = component[component[row]];
        return row;
    }

    // Calls visit(column, its component's change of cost, its component's class hash) for each differing column,
    // SERIAL. Returns the least that those calls return, or kNone.
    template <typename Visit>
    BPSF_STAGE u32 compare(const u8* solution, Visit visit) {
        count = list_differences(solution, region.best, region.size, differing);
        return from_one([&] {
            const Span columns{differing, count};
            for (u32 column : columns) {
                for (u32 row : region.rows_of(column)) {
                    component[row] = row;
                    changes[row] = class_hashes[row] = 0;
                }
            }
            for (u32 column : columns) {
                const u32 own = root(region.rows_of(column)[0]);
                for (u32 row : region.rows_of(column)) component[root(row)] = own;
            }
            for (u32 column : columns) {
                const u32 own = root(region.rows_of(column)[0]);
                changes[own] += solution[column] ? region.costs[column] : -region.costs[column];
                class_hashes[own] ^= region.class_hashes[column];
            }
            u32 least = kNone;
            for (u32 column : columns) {
                const u32 own = root(region.rows_of(column)[0]);
                least = min(least, u32(visit(column, changes[own], class_hashes[own])));
            }
            return least;
        });
    }
};

// Takes each component that lowers the cost. Returns 0 if that changes the prediction; or else what the nearest
// component that would change it costs, plus 1; or else kNone.
BPSF_INLINE u32 take_cheaper(const Region& region, Components& components, const u8* solution) {
    return components.compare(solution, [&](u32 column, i64 change, u32 class_hash) {
        region.best[column] ^= change < 0;
        return class_hash ? u32(min(max(change + 1, i64(0)), i64(kUnsatisfiedCost))) : kNone;
    });
}

// The same for a whole other correction, which must give what the shot's does.
BPSF_STAGE u32 take_cheaper_errors(Shot& shot, Span errors) {
    const u64 before = shot.arena.used;
    const Span correction = shot.tidy();
    u32* const differing = shot.arena.take<u32>(correction.size + errors.size + shot.graph.num_detectors);
    if (shot.is_abandoned()) return kNone;
    each(errors.size, [&](u32 i) { shot.marks[errors[i]] |= shot.has(errors[i], kSet) ? kUsed : 0; });
    u32 count = those_of(errors, differing, [&](u32 error) { return !shot.has(error, kSet); }).size;
    count += those_of(correction, differing + count, [&](u32 error) { return !shot.has(error, kUsed); }).size;
    each(correction.size, [&](u32 i) { shot.marks[correction[i]] &= ~kUsed; });
    const Region& region = stored_once<Place::kRegion>(make_region(shot, {differing, count, 0, false}, false));
    Components components(shot.arena, region);
    u8* const solution = shot.arena.take<u8>(region.size);
    if (shot.is_abandoned()) return kNone;
    each(region.size, [&](u32 i) { solution[i] = region.best[i] ^ (i < region.num_errors); });
    const u32 nearest = take_cheaper(region, components, solution);
    commit(shot, region);
    shot.arena.rewind(before);
    return nearest;
}

}  // namespace
}  // namespace bpsf
