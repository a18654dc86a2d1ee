// The predecoder explains a shot of separate faults without BP, in a time that follows its fired detectors.
//
// Parts that could stand in for each other join their detectors into a *cluster*. A wrong correction holds about half
// of a logical error, strung together by the true one. So a cluster that costs that much is *unresolved*, and so is a
// detector that stays unsatisfied. A careless one never is.
#pragma once

#include "shot.h"

namespace bpsf {
namespace {

// While it runs, the predecoder keeps these states of the detectors in `Shot::unsatisfied`,
constexpr u8 kUnsatisfied = 1, kFired = 2, kMoved = 4;
// and these of the packed parts, by their ranks, in `Shot::marks`.
constexpr u8 kChosen = kSeen, kEverChosen = kWalked;

// The predecoder knows a part by its rank among the `packed_parts`. All are of one width, so no loop over one is
// mispredicted.
struct PackedPart {
    const u32* words;
    u32 width;

    BPSF_INLINE PackedPart(const SearchGraph& graph, u32 rank)
        : words(graph.packed_parts + u64(rank) * (graph.packed_width + 2)), width(graph.packed_width) {}
    BPSF_INLINE u32 part() const { return words[0] >> 4; }
    BPSF_INLINE u32 size() const { return words[0] & 15; }
    BPSF_INLINE int cost() const { return int(words[1] & 0xffff); }
    BPSF_INLINE int weight() const { return int(words[1] >> 16); }  // What it adds to a cluster's cost.
    BPSF_INLINE Span detectors() const { return {words + 2, size()}; }
    BPSF_INLINE Span padded() const { return {words + 2, width}; }  // The last one repeats.
    BPSF_INLINE bool is_unsatisfied(const u8* state) const {
        u8 all = kUnsatisfied;
        for (u32 d : padded()) all &= state[d];
        return all;
    }
    BPSF_INLINE u32 count_unsatisfied(const u8* state) const {
        u32 count = 0;
        for (u32 d : padded()) count += state[d] & kUnsatisfied;
        return count - (width - size()) * (state[words[width + 1]] & kUnsatisfied);
    }
};

// A set of detectors can hold a packed part only if its signature, the OR of these, holds the packed part's.
BPSF_INLINE u64 signature_of(u32 detector) { return u64(1) << detector % 64; }

struct Predecoder {
    const Shot& shot;
    u8* state;
    u32* cluster;           // For each fired detector, another of its cluster, or itself.
    int* cluster_cost;      // For each of the latter.
    u32 *taken, count = 0;  // Only the member that runs SERIAL code knows the count.
    u32 move[kLongestMove] = {}, best[kLongestMove] = {}, best_length = 0;
    int best_gain = 0;

    // These three are SERIAL.
    BPSF_INLINE u32 root(u32 d) const {
        while (cluster[d] != d) d = cluster[d] = cluster[cluster[d]];
        return d;
    }
    BPSF_INLINE void join(u32 detector, u32 to_root) const {
        const u32 other = root(detector);
        if (other != to_root) {
            cluster_cost[to_root] += cluster_cost[other];
            cluster[other] = to_root;
        }
    }
    BPSF_INLINE void flip(u32 rank) {
        taken[count] = rank;
        count += !shot.has(rank, kEverChosen);
        shot.marks[rank] = (shot.marks[rank] ^ kChosen) | kEverChosen;
    }
    BPSF_INLINE int sign_of(u32 rank) const { return shot.has(rank, kChosen) ? -1 : 1; }

    // The detectors of these packed parts all fired. It takes each that is still unsatisfied, and the others join
    // clusters. Returns the heaviest cost.
    BPSF_INLINE int take_fired_parts(Span ranks) {
        int heaviest = 0;
        u8* const state = this->state;
        u32* const cluster = this->cluster;
        const auto is_unsatisfied = [&](u32 i) { return PackedPart(shot.graph, ranks[i]).is_unsatisfied(state); };
        for (u32 i = 0; (i = first_of(i, ranks.size, is_unsatisfied)) < ranks.size; ++i) {
            once([&] {
                const PackedPart packed(shot.graph, ranks[i]);
                const u32 own = packed.padded()[0];
                for (u32 d : packed.padded()) {
                    state[d] = kFired;
                    cluster[d] = own;
                }
                heaviest = max(heaviest, cluster_cost[own] = packed.weight());
                flip(ranks[i]);
            });
        }
        const auto joins_clusters = [&](u32 i) {
            if (shot.has(ranks[i], kChosen)) return false;
            const Span detectors = PackedPart(shot.graph, ranks[i]).padded();
            u32 differ = 0;
            for (u32 d : detectors) differ |= cluster[d] ^ cluster[detectors[0]];
            return differ != 0;
        };
        each_that(ranks.size, joins_clusters, [&](u32 i) {
            once([&] {
                const Span detectors = PackedPart(shot.graph, ranks[i]).padded();
                const u32 own = root(detectors[0]);
                for (u32 d : detectors) join(d, own);
                heaviest = max(heaviest, cluster_cost[own]);
            });
        });
        return from_one([&] { return heaviest; });
    }

    // Tries each way to go on with a move: a few parts that together satisfy some detectors, and spoil none.
    // The longest moves are strings of graphlike parts. `near` holds the signature of every unsatisfied detector that
    // they can reach.
    template <u32 kLeft, bool kIsString>
    BPSF_INLINE void extend(u32 own, u32 at, u32 length, int gain, u64 near) {
        const SearchGraph& graph = shot.graph;
        const SearchParams& params = shot.params;
        u8* const state = this->state;
        const Span ranks = graph.packed_at[at];
        const u64* const signatures = graph.signatures + graph.packed_at.start[at];
        const auto try_part = [&](u32 place) {
            const PackedPart packed(shot.graph, move[length] = ranks[place]);
            if ((kIsString && packed.size() > 2) || (kLeft == 1 && !packed.is_unsatisfied(state))) return;
            const u32 on = kLeft == 1 ? packed.size() : packed.count_unsatisfied(state);
            if (2 * on < packed.size() || (length && move[length] == move[length - 1])) return;
            once([&] {
                for (u32 d : packed.detectors()) {
                    if (on == packed.size() && state[d] & kFired) join(d, own);
                    state[d] ^= kUnsatisfied | kMoved;
                }
            });
            const int now =
                gain + params.detector_worth * int(2 * on - packed.size()) - sign_of(move[length]) * packed.cost();
            u32 next = kNone;
            for (u32 i = 0; i <= length; ++i) {
                for (u32 d : PackedPart(shot.graph, move[i]).padded())
                    next = (state[d] & (kUnsatisfied | kMoved)) == (kUnsatisfied | kMoved) ? d : next;
            }
            if (next == kNone && (!best_length || now > best_gain)) {
                best_gain = now;
                best_length = length + 1;
                for (u32 i = 0; i <= length; ++i) best[i] = move[i];
            }
            if constexpr (kLeft > 1) {
                u64 nearer = near;
                for (u32 d : packed.padded()) nearer |= signature_of(d);
                if (next != kNone) extend<kLeft - 1, kIsString>(own, next, length + 1, now, nearer);
            }
            each(packed.size(), [&](u32 i) { state[packed.detectors()[i]] ^= kUnsatisfied | kMoved; });
        };
        const auto may_fit = [&](u32 i) {
            return count_bits(signatures[i]) <= 2 * (kIsString ? 1 : count_bits(signatures[i] & near));
        };
        if constexpr (kLeft == 1) each_within(signatures, ranks.size, near, try_part);
        else each_that(ranks.size, may_fit, try_part);
    }

    // Takes the best move from one of the detectors that the fired parts left unsatisfied, unless its cluster is
    // unresolved. Parts after a move's first hide a detector between them, which counts as half a part. Returns whether
    // that resolves it.
    BPSF_INLINE bool take_best_move(Span left, u32 place, int limit) {
        const u32 detector = left[place], reach = kLongestMove * shot.graph.part_span;
        const u32 own = from_one([&] { return cluster_cost[root(detector)] < limit ? root(detector) : kNone; });
        if (own == kNone) return false;
        u64 near = 0;
        for (u32 i = place; i < left.size && left[i] - detector <= reach; ++i) near |= signature_of(left[i]);
        for (u32 i = place; i-- && detector - left[i] <= reach;) near |= signature_of(left[i]);
        best_length = 0;
        extend<kLongestMove - 1, false>(own, detector, 0, 0, near);
        if (!best_length || best_gain < 0) extend<kLongestMove, true>(own, detector, 0, 0, near);
        return from_one([&] {
            for (u32 i = 0; i < best_length; ++i) {
                const PackedPart packed(shot.graph, best[i]);
                cluster_cost[own] += sign_of(best[i]) * (packed.weight() * (i ? 3 : 2) / 2);
                flip(best[i]);
                for (u32 d : packed.detectors()) state[d] ^= kUnsatisfied;
            }
            return best_length && cluster_cost[own] < limit;
        });
    }

    // Returns kNone if they are so many that a first pass is quicker, or that local BP would hardly clear them all.
    BPSF_INLINE u32 list_unresolved(Span fired, int limit, u32* unresolved) const {
        return from_one([&] {
            u32 size = 0;
            int room = shot.params.max_heavy;
            for (u32 d : fired) {
                if (shot.is(d, kCareless)) continue;
                const bool is_heavy = cluster_cost[root(d)] >= limit;
                unresolved[size] = d;
                size += is_heavy | (state[d] & kUnsatisfied);
                if ((room -= is_heavy) < 0 || is_too_dense(shot.plan, 2 * size)) return kNone;
            }
            return size;
        });
    }
};

// Lists in order the packed parts whose detectors are all among these, which are the ones marked kFired.
BPSF_INLINE u32 list_fired_parts(Shot& shot, Span fired, u32* ranks) {
    const SearchGraph& graph = shot.graph;
    const u8* const state = shot.unsatisfied;
    if (const Span known = shot.input.fired_parts; known.items) {
        const auto is_own = [&](u32 rank) {
            return fired.size == shot.num_fired || state[PackedPart(graph, rank).padded()[0]] & kFired;
        };
        return those_of(known, ranks, is_own).size;
    }
    const Lists from = graph.packed_from;
    const u32* const probes = graph.probes;
    u32 count = collect(ranks, shot.counter(), fired.size, [&](u32 i, auto push_if) {
        for (u64 j = from.start[fired[i]], stop = from.start[fired[i] + 1]; j < stop; ++j) {
            push_if(state[probes[2 * j]] & state[probes[2 * j + 1]] & kUnsatisfied, u32(j));
        }
    });
    each(count, [&](u32 i) { ranks[i] = from.index[ranks[i]]; });
    count = keep_if(ranks, count, [&](u32 rank) { return PackedPart(shot.graph, rank).is_unsatisfied(state); });
    sort_items(ranks, count, shot.spare, 0);
    return count;
}

struct GreedyResult {
    u32 parts, unresolved;  // How many of each. The latter is kNone if the shot needs a first pass.
};

// Lists parts that give these fired detectors, apart from some careless or unresolved ones.
BPSF_STAGE GreedyResult explain_greedily(Shot& shot, Span fired, int limit, u32* parts, u32* unresolved) {
    const SearchGraph& graph = shot.graph;
    const u64 before = shot.arena.used;
    u32* const cluster = shot.arena.take<u32>(graph.num_detectors);
    u32* const found = shot.arena.take<u32>(max(graph.num_parts, graph.num_detectors));
    int* const cluster_cost = shot.arena.take<int>(graph.num_detectors);
    if (shot.is_abandoned()) return {0, kNone};
    u8* const state = shot.unsatisfied;
    each(fired.size, [=](u32 i) {
        const u32 d = fired[i];
        state[d] = kUnsatisfied | kFired;
        cluster[d] = d;
        cluster_cost[d] = 0;
    });

    const u32 count = list_fired_parts(shot, fired, found);
    Predecoder predecoder{shot, state, cluster, cluster_cost, parts};
    // The first unresolved detector is reason enough to ask whether the rest is worth the work.
    const bool has_heavy_cluster = predecoder.take_fired_parts({found, count}) >= limit;
    u32 num_unresolved = has_heavy_cluster ? predecoder.list_unresolved(fired, limit, unresolved) : 0;
    const Span left =
        num_unresolved == kNone ? Span{} : those_of(fired, found, [=](u32 d) { return state[d] & kUnsatisfied; });
    const auto needs_move = [&](u32 i) { return state[left[i]] & kUnsatisfied && !shot.is(left[i], kCareless); };
    for (u32 i = 0; num_unresolved != kNone && (i = first_of(i, left.size, needs_move)) < left.size; ++i) {
        if (!predecoder.take_best_move(left, i, limit) && !num_unresolved)
            num_unresolved = predecoder.list_unresolved(fired, limit, unresolved);
    }
    if (num_unresolved && num_unresolved != kNone)
        num_unresolved = predecoder.list_unresolved(fired, limit, unresolved);

    const Span ranks{predecoder.taken, from_one([&] { return predecoder.count; })};
    const Span kept = those_of(ranks, found, [marks = shot.marks](u32 rank) { return marks[rank] & kChosen; });
    set_each(shot.marks, ranks, 0);
    set_each(state, fired, 1);
    each(kept.size, [&](u32 i) { parts[i] = PackedPart(shot.graph, kept[i]).part(); });
    shot.arena.rewind(before);
    return {kept.size, num_unresolved};
}

}  // namespace
}  // namespace bpsf
