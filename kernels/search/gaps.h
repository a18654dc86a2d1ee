// Finds rivals to a correction: solutions with another prediction, and how much more each costs.
#pragma once

#include "osd.h"
#include "uncertainty.h"

namespace bpsf {
namespace {

// A rival's *name* is the sum of these over the errors in which it differs from the correction.
BPSF_INLINE u32 name_of(u32 error) {
    const u32 spread = (error + 1) * 0x9E3779B1u;
    return spread ^ spread >> 15;
}

// The nearest distinct rivals so far.
struct RivalList {
    const SearchParams& params;
    u32* names;
    int* changes;  // kNoRival in a free place.

    BPSF_INLINE RivalList(const SearchParams& given, Arena& arena)
        : params(given), names(arena.take<u32>(params.max_rivals)), changes(arena.take<int>(params.max_rivals)) {}

    BPSF_INLINE i64 nearest() const {
        return min_of(params.max_rivals, kNoRival, [&](u32 i) { return changes[i]; });
    }

    // A new one takes the place of the first that is furthest.
    BPSF_INLINE void record(u32 name, int change) const {
        const auto rank = [&](u32 i) { return i64(names[i] == name ? 0 : kNoRival + 1 - changes[i]) << 32 | i; };
        const u32 place = u32(min_of(params.max_rivals, i64(kNoRival + 2) << 32, rank));
        once([&] {
            if (change < changes[place]) {
                names[place] = name;
                changes[place] = change;
            }
        });
    }

    BPSF_INLINE Rivals summary() const {
        const i64 least = nearest();
        const auto odds = [&](u32 i) {
            return changes[i] - least < params.gap_reach ? params.decay[changes[i] - least] : 0;
        };
        return {int(least), int(sum_of(params.max_rivals, odds))};
    }
};

// What flipping each null vector does to the prediction. `observed` has room for a vector.
BPSF_INLINE void hash_null_vectors(const Osd& osd, u64* observed, u32* class_hashes) {
    const Region& region = osd.region;
    const Tableau& tableau = osd.tableau;
    each(tableau.words, [&](u32 w) {
        u64 word = 0;
        for (u32 row = 64 * w; row < min(64 * w + 64, region.rows); ++row) {
            const u32 column = tableau.pivot_column[row];
            word |= u64(column != kNone && region.class_hashes[column]) << row % 64;
        }
        observed[w] = word;
    });
    each(tableau.num_null_vectors, [&](u32 index) {
        u32 class_hash = region.class_hashes[tableau.dependent_column[index]];
        for (u32 w = 0; w < tableau.words; ++w) {
            for_each_row(osd.vector_of(index)[w] & observed[w], w,
                         [&](u32 row) { class_hash ^= region.class_hashes[tableau.pivot_column[row]]; });
        }
        class_hashes[index] = class_hash;
    });
}

// Lists in `osd.order` the null vectors that change the prediction, by how many errors they add. Returns how many.
BPSF_INLINE u32 rank_null_vectors(const Osd& osd, const u32* class_hashes) {
    const u32 count = append_if(
        osd.order, 0, osd.tableau.num_null_vectors, [&](u32 index) { return class_hashes[index] != 0; },
        [](u32 index) { return index; });
    each(count, [&](u32 i) {
        const u64* const vector = osd.vector_of(osd.order[i]);
        int added = 0;
        for (u32 w = 0; w < osd.tableau.words; ++w)
            added += count_bits(vector[w]) - 2 * count_bits(vector[w] & osd.set[w]);
        osd.order[i] = keyed(kMaxKey / 2 + added, osd.order[i]);
    });
    sort_items(osd.order, count, osd.spare, kIndexBits);
    return count;
}

// A *degenerate* correction is near the chosen one and predicts as it does. Those that differ where the rival in `osd`
// does count against that rival. Returns by how much, as a cost. Each is a null vector, keyed by its change.
BPSF_INLINE int credit_for_degeneracy(const Osd& osd, const u64* correction, Span degenerate) {
    const SearchParams& params = osd.params;
    const i64 odds = (1 << 16) + sum_of(degenerate.size, [&](u32 i) {
                         u64 given_up = 0;
                         for (u32 w = 0; w < osd.tableau.words; ++w)
                             given_up |= osd.vector_of(degenerate[i] & kIndexMask)[w] & correction[w] & ~osd.set[w];
                         return given_up ? params.decay[degenerate[i] >> kIndexBits] : 0;
                     });
    return int(first_of(0, params.gap_reach, [&](u32 cost) { return params.decay[cost] * odds <= i64(1) << 32; }));
}

// With the correction among the pivots, each null vector that changes the prediction leads to a rival. The shortest are
// followed downhill. Every other OSD takes the nearest rival of the one before among its pivots too.
BPSF_STAGE void find_rivals(Shot& shot, const Region& region, const RivalList& rivals, int slack) {
    const SearchParams& params = shot.params;
    auto&& osd = stored_once<Place::kOsd>(Osd(shot, region));
    Components components(shot.arena, region);
    const u32 words = osd.tableau.words;
    u32* const class_hashes = shot.arena.take<u32>(region.size);
    u32* const degenerate = shot.arena.take<u32>(region.size);
    u8* const rival = shot.arena.take<u8>(region.size);
    u64* const saved = shot.arena.take<u64>(words);
    const auto keeps_class = [&](u32 index) { return !class_hashes[index]; };

    for (u32 attempt = 0; attempt < u32(params.gap_solves) && shot.keeps_going(); ++attempt) {
        each(region.num_errors, [&](u32 i) {
            const int noise = attempt ? params.noise[(i + kLegStride * attempt) % kMemoryStrengths] : 0;
            const int rank = region.best[i] || !region.costs[i] ? 2 : attempt % 2 && rival[i];
            osd.keys[i] =
                min(shot.min_posterior(region.errors[i]), 2 * params.max_prior) - noise - 4 * rank * params.max_prior;
        });
        osd.take_pivots(kNone);
        hash_null_vectors(osd, saved, class_hashes);
        // What a rival could save without changing the prediction, the correction saves too.
        osd.greedy_exchange(keeps_class);
        copy_bytes(region.best, osd.solution, region.size);
        each(words, [&](u32 w) { saved[w] = osd.set[w]; });
        const auto is_degenerate = [&](u32 index) {
            return keeps_class(index) && osd.costs_under(index, params.gap_reach);
        };
        const u32 num_degenerate =
            append_if(degenerate, 0, osd.tableau.num_null_vectors, is_degenerate, [](u32 index) { return index; });
        each(num_degenerate,
             [&](u32 i) { degenerate[i] = keyed(int(osd.change_of(degenerate[i], kNoRival)), degenerate[i]); });

        const u32 count = min(rank_null_vectors(osd, class_hashes), u32(params.gap_descents));
        for (u32 i = 0, least = kNone; i < count; ++i) {
            osd.exchange(osd.order[i] & kIndexMask);
            osd.greedy_exchange(keeps_class);
            const u32 change = components.compare(osd.solution, [&](u32 column, i64 component, u32 class_hash) {
                osd.solution[column] ^= !class_hash;
                return class_hash ? u32(min(max(component, i64(0)), i64(kNoRival))) : kNone;
            });
            const i64 name = sum_of(components.count, [&](u32 j) {
                const u32 column = components.differing[j];
                return osd.solution[column] != region.best[column] ? name_of(region.errors[column]) : 0;
            });
            // A tie stays one: where errors are free, the rival has as many degenerate ones, though few of them are
            // found.
            rivals.record(u32(name),
                          change ? int(change) + credit_for_degeneracy(osd, saved, {degenerate, num_degenerate}) : 0);
            if (change < least) {
                least = change;
                copy_bytes(rival, osd.solution, region.size);
            }
            copy_bytes(osd.solution, region.best, region.size);
            each(words, [&](u32 w) { osd.set[w] = saved[w]; });
            if (rivals.nearest() >= params.safe_gap + 2 * slack) break;
        }
        if (!count || rivals.nearest() >= params.safe_gap + slack / int(attempt + 1)) return;
    }
}

// Regions grow around the correction's errors, and those that cost nothing.
BPSF_INLINE StageResult find_gap(const SearchPlan& plan, const StageInput& input, Arena arena) {
    const SearchGraph& graph = plan.graph;
    const SearchParams& params = plan.params;
    auto&& shot = stored_once<Place::kShot>(Shot(plan, input, arena));
    const RivalList rivals(params, shot.arena);
    const u32 room = input.set.size + input.changed.size + 1;
    u32* const seeds = shot.arena.take<u32>(room);
    if (!begin(shot)) return end(shot, Status::kAbandoned);
    each(params.max_rivals, [&](u32 i) { rivals.names[i] = 0, rivals.changes[i] = int(kNoRival); });
    shot.replace_correction(input.set);
    // Whatever the correction leaves unexplained stays so.
    const u32 open = list_unsatisfied(shot, shot.fired);
    each(open, [&](u32 i) { shot.unsatisfied[shot.fired[i]] = 0; });
    set_for_all(shot.num_fired, 0);

    const auto matters = [&](u32 error) {
        bool found = false;
        for (u32 d : graph.detectors[error]) found |= shot.is(d, kObserved);
        return found;
    };
    u32 count = append_if(
        seeds, 0, input.set.size, [&](u32 i) { return matters(input.set[i]); }, [&](u32 i) { return input.set[i]; });
    const auto is_free = [&](u32 i) {
        return !input.changed_costs[i] && !shot.has(input.changed[i], kSet) && matters(input.changed[i]);
    };
    count = append_if(seeds, count, input.changed.size, is_free, [&](u32 i) { return input.changed[i]; });
    each(count, [&](u32 i) { shot.marks[seeds[i]] |= kUncertain; });
    set_for_all(shot.is_distrusted, is_slow(shot));
    const int effort = needs_redecoding(shot) ? params.uncertain_effort : 1;
    const auto work = [&](const Region& region) {
        find_rivals(shot, region, rivals, effort * params.gap_slack);
        return true;
    };
    for_each_region(shot, {seeds, count},
                    Sizes{params.gap_size, params.gap_size_for_error, params.max_region_size}.times(effort), 0, work);
    if (shot.is_abandoned()) return end(shot, Status::kAbandoned);
    each(count, [&](u32 i) { shot.marks[seeds[i]] &= ~(kUncertain | kCovered); });

    // The model's lightest logical error bounds the gap, unless the shot has its own costs.
    if (input.changed.size && rivals.nearest() == kNoRival) {
        const auto is_observed = [&](u32 v) { return graph.class_hashes[v] && shot.costs[v] != kRuledOut; };
        const u32 seed = first_of(0, graph.num_variables, is_observed);
        once([&] { seeds[0] = seed; });
        for_each_region(shot, {seeds, seed < u32(graph.num_variables)},
                        {params.max_region_size, 0, params.max_region_size}, 0, work);
    }
    return end(shot, Status::kSolved, shot.is_abandoned() ? Rivals{} : rivals.summary());
}

}  // namespace
}  // namespace bpsf
