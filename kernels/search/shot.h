// One shot and its correction, which is a set of errors. A detector is *unsatisfied* while the correction gets it
// wrong.
#pragma once

#include "port.h"

namespace bpsf {
namespace {

// The marks of a variable. A part is *held* if an odd number of the correction's errors have it.
constexpr u8 kSet = 1, kListed = 2, kHeld = 4, kSeen = 8, kWalked = 16, kUncertain = 32, kCovered = 64, kUsed = 128;

// A sort's item is a key of 12 bits above an index.
constexpr u32 kIndexBits = 20, kIndexMask = (1u << kIndexBits) - 1;

BPSF_INLINE u32 keyed(int key, u32 index) { return u32(min(max(key, 0), kMaxKey)) << kIndexBits | index; }
BPSF_INLINE int in_eighths(const SearchParams& params, int cost) { return cost * (512 / params.scale) >> 6; }

// A byte may alias anything. So a loop that writes one is quicker for having its own copies of the pointers.
BPSF_INLINE void set_each(u8* bytes, Span places, u8 value) {
    each(places.size, [=](u32 i) { bytes[places[i]] = value; });
}

template <typename Test>
BPSF_INLINE Span those_of(Span items, u32* list, Test test) {
    return {list,
            append_if(list, 0, items.size, [=](u32 i) { return test(items[i]); }, [=](u32 i) { return items[i]; })};
}

struct Shot {
    const SearchPlan& plan;
    const SearchGraph& graph;
    const SearchParams& params;
    const StageInput& input;
    Arena arena;
    // These are 0 between shots, and so is `scratch` between stages.
    u8 *marks, *joined, *unsatisfied;
    u32 *scratch, *part_scratch, *listed;
    u64 clean_bytes;
    u32* correction;  // `*listed` errors: those that are set, and those that have been since it was tidied.
    u32 *fired, *spare;
    u32 num_fired = 0, iterations = 0;
    const i16* costs;
    bool is_distrusted = false;  // Whether the first pass counts for nothing, so that every error is uncertain.

    BPSF_INLINE Shot(const SearchPlan& p, const StageInput& given, Arena memory)
        : plan(p), graph(p.graph), params(p.params), input(given), arena(memory), costs(graph.costs) {
        marks = arena.take<u8>(graph.num_variables);
        joined = arena.take<u8>(graph.num_checks);
        unsatisfied = arena.take<u8>(graph.num_detectors);
        scratch = arena.take<u32>(graph.num_detectors + 1);
        part_scratch = arena.take<u32>(graph.num_parts);
        listed = arena.take<u32>(2);
        clean_bytes = arena.used;
        correction = arena.take<u32>(graph.num_variables);
        spare = arena.take<u32>(max(graph.num_variables, graph.num_detectors));
        fired = arena.take<u32>(graph.num_detectors + kOverrun);
    }

    BPSF_INLINE bool is_abandoned() const { return arena.is_full(); }
    BPSF_INLINE bool keeps_going() {
        if (should_stop()) set_for_all(arena.used, ~u64(0) >> 1);
        return !is_abandoned();
    }
    BPSF_INLINE u32& counter() const { return listed[1]; }
    BPSF_INLINE bool has(u32 variable, u8 mark) const { return marks[variable] & mark; }
    BPSF_INLINE bool did_fire(u32 detector) const { return input.syndrome[detector / 8] >> detector % 8 & 1; }
    BPSF_INLINE bool is(u32 detector, u8 role) const { return graph.roles[detector] & role; }
    BPSF_INLINE bool part_is(u32 part, u8 role) const {
        return is(graph.detectors.index[graph.detectors.start[part]], role);
    }
    BPSF_INLINE int min_posterior(u32 variable) const {
        return input.iterations ? input.beliefs.min_posterior(variable) : 0;
    }
    // The model's cost of an error, as far as BP can tell it from a larger one.
    BPSF_INLINE int capped_cost(u32 error) const { return min(int(graph.costs[error]), params.max_prior); }
    // The cost of the error that is this part and nothing else.
    BPSF_INLINE int own_cost(u32 part) const { return costs[graph.error_of_part[part]]; }
    BPSF_INLINE int capped_own_cost(u32 part) const { return min(own_cost(part), params.max_prior); }
    // A linear hash of some detectors. It equals the XOR of the hashes of any variables that flip just those.
    BPSF_INLINE u64 hash_of(Span detectors) const {
        return xor_of(detectors.size, [&](u32 i) { return graph.detector_hashes[detectors[i]]; });
    }

    // The errors are distinct.
    BPSF_INLINE void toggle(Span errors) const {
        u8 *const mark = marks, *const defect = unsatisfied;
        const Lists detectors_of = graph.detectors, parts_of = graph.parts;
        each(errors.size, [&](u32 i) {
            const Span detectors = detectors_of[errors[i]], parts = parts_of[errors[i]];
            for (u32 d : detectors) xor_into(defect[d], 1);
            for (u32 part : parts) xor_into(mark[part], kHeld);
        });
        const u32 size = append_if(
            correction, *listed, errors.size, [&](u32 i) { return !(mark[errors[i]] & kListed); },
            [&](u32 i) { return errors[i]; });
        each(errors.size, [&](u32 i) { mark[errors[i]] = (mark[errors[i]] ^ kSet) | kListed; });
        once([&] { *listed = size; });
    }

    // Leaves only the set errors in `correction`, in order.
    BPSF_INLINE Span tidy() const {
        each(*listed, [&](u32 i) { marks[correction[i]] &= has(correction[i], kSet) ? ~0 : kHeld; });
        const u32 size = keep_if(correction, *listed, [&](u32 error) { return has(error, kSet); });
        sort_items(correction, size, spare, 0);
        once([&] { *listed = size; });
        return {correction, size};
    }

    BPSF_INLINE i64 cost() const {
        return sum_of(*listed, [&](u32 i) { return has(correction[i], kSet) ? costs[correction[i]] : 0; });
    }

    BPSF_INLINE void replace_correction(Span errors) const {
        toggle({spare, append_if(
                           spare, 0, *listed, [&](u32 i) { return has(correction[i], kSet); },
                           [&](u32 i) { return correction[i]; })});
        toggle(errors);
    }
};

BPSF_INLINE bool is_suspect_cost(const SearchParams& params, i64 cost) {
    return cost >= params.min_suspect_cost && cost <= params.max_suspect_cost;
}

// Reads the task. The correction starts empty, so every fired detector is unsatisfied.
BPSF_INLINE bool begin(Shot& shot) {
    const SearchGraph& graph = shot.graph;
    const StageInput& input = shot.input;
    i16* own = input.changed.size ? shot.arena.take<i16>(graph.num_variables) : nullptr;
    if (shot.is_abandoned()) return false;
    if (own) {
        each(graph.num_variables, [&](u32 v) { own[v] = graph.costs[v]; });
        each(input.changed.size, [&](u32 i) { own[input.changed[i]] = input.changed_costs[i]; });
        set_for_all(shot.costs, own);
    }
    set_for_all(shot.num_fired, list_set_bits(input.syndrome, graph.num_detectors, shot.fired));
    set_each(shot.unsatisfied, {shot.fired, shot.num_fired}, 1);
    return true;
}

// Clears the marks. The correction stays readable until the arena is used again.
BPSF_INLINE StageResult end(Shot& shot, Status status, Rivals rivals = {}) {
    if (shot.is_abandoned()) return {Status::kAbandoned, {}, 0, {}};
    const Lists detectors_of = shot.graph.detectors, parts_of = shot.graph.parts;
    u8 *const marks = shot.marks, *const unsatisfied = shot.unsatisfied;
    u32 *const correction = shot.correction, size = *shot.listed;
    if (size) {
        each(size, [&](u32 i) { marks[correction[i]] &= kSet; });
        size = keep_if(correction, size, [&](u32 error) { return marks[error]; });
        each(size, [&](u32 i) {
            const Span detectors = detectors_of[correction[i]], parts = parts_of[correction[i]];
            clear(marks[correction[i]]);
            for (u32 part : parts) clear(marks[part]);
            for (u32 d : detectors) clear(unsatisfied[d]);
        });
        once([&] { *shot.listed = 0; });
    }
    set_each(unsatisfied, {shot.fired, shot.num_fired}, 0);
    return {status, {shot.correction, size}, shot.iterations, rivals};
}

struct FoundErrors {
    u32 size;
    bool is_whole;  // Whether every part found an error.
};

// Lists errors that hold these parts: first those of several parts, by what they save, and then each part's own.
BPSF_STAGE FoundErrors errors_from_parts(Shot& shot, Span parts, u32* errors) {
    const SearchGraph& graph = shot.graph;
    const SearchParams& params = shot.params;
    const Lists composites = graph.composites;
    const u64 before = shot.arena.used, room = sum_of(parts.size, [&](u32 i) { return composites[parts[i]].size; });
    u32* const whole = shot.arena.take<u32>(room);
    u32* const order = shot.arena.take<u32>(room);
    if (shot.is_abandoned()) return {};
    u8* const marks = shot.marks;
    const u32* const partners = graph.partners;
    const auto is_whole = [&](u32 error) {
        u8 all = kSeen;
        for (u32 part : graph.parts[error]) all &= marks[part];
        return all && shot.costs[error] != kRuledOut;
    };
    const auto saving = [&](u32 error) {
        int sum = -shot.costs[error];
        for (u32 part : graph.parts[error]) sum += min(int(shot.own_cost(part)), 2 * params.max_prior);
        return sum;
    };

    each(parts.size, [&](u32 i) { marks[parts[i]] |= kSeen; });
    u32 count = collect(whole, shot.counter(), room ? parts.size : 0, [&](u32 i, auto push_if) {
        for (u32 j = composites.start[parts[i]], stop = composites.start[parts[i] + 1]; j < stop; ++j) {
            push_if((marks[partners[j]] & kSeen) && partners[j] > parts[i], composites.index[j]);
        }
    });
    if (count) {
        count = min(keep_if(whole, count, [&](u32 error) { return is_whole(error) && saving(error) > 0; }), kIndexMask);
        sort_items(whole, count, shot.spare, 0);
        each(count, [&](u32 i) { order[i] = keyed(kMaxKey - in_eighths(shot.params, 4 * saving(whole[i])), i); });
        sort_items(order, count, shot.spare, kIndexBits);
    }
    const u32 joined = from_one([&] {
        u32 size = 0;
        for (u32 i = 0; i < count; ++i) {
            const u32 error = whole[order[i] & kIndexMask];
            if (!is_whole(error)) continue;
            for (u32 part : graph.parts[error]) marks[part] &= ~kSeen;
            errors[size++] = error;
        }
        return size;
    });
    const u32* const alone = graph.error_of_part;
    const u32 all = append_if(
        errors, joined, parts.size, [&](u32 i) { return marks[parts[i]] & kSeen; },
        [&](u32 i) { return alone[parts[i]]; });
    const u32 size =
        joined + keep_if(errors + joined, all - joined, [&](u32 error) { return shot.costs[error] != kRuledOut; });
    each(parts.size, [&](u32 i) { marks[parts[i]] &= ~kSeen; });
    shot.arena.rewind(before);
    return {size, size == all};
}

BPSF_INLINE void add_parts(Shot& shot, Span parts) {
    shot.toggle({shot.spare, errors_from_parts(shot, parts, shot.spare).size});
}

// Lists once each item that passes, of the correction's errors' lists. `met` is 0 for each item, and stays so.
template <typename Test>
BPSF_INLINE u32 list_around_correction(const Shot& shot, Lists lists, u32* met, u32* items, Test test) {
    const u32* const correction = shot.correction;
    const u32 count = collect(items, shot.counter(), *shot.listed, [&](u32 i, auto push_if) {
        for (u32 item : lists[correction[i]]) push_if(test(item) && !add_to(met[item], 1), item);
    });
    each(count, [&](u32 i) { met[items[i]] = 0; });
    return count;
}

// Appends the held parts that are observed, or the others, in order.
BPSF_INLINE u32 append_held(const Shot& shot, u32* parts, u32 size, bool are_observed) {
    const u32 count = list_around_correction(shot, shot.graph.parts, shot.part_scratch, parts + size, [&](u32 part) {
        return shot.has(part, kHeld) && shot.part_is(part, kObserved) == are_observed;
    });
    sort_items(parts + size, count, shot.spare, 0);
    return size + count;
}

// In order.
BPSF_INLINE u32 list_unsatisfied(const Shot& shot, u32* unsatisfied) {
    u32 count = those_of({shot.fired, shot.num_fired}, unsatisfied, [&](u32 d) { return shot.unsatisfied[d]; }).size;
    count += list_around_correction(shot, shot.graph.detectors, shot.scratch, unsatisfied + count,
                                    [&](u32 d) { return shot.unsatisfied[d] && !shot.did_fire(d); });
    sort_items(unsatisfied, count, shot.spare, 0);
    return count;
}

// The quick way out for a shot whose correction is still empty: it keeps no account of the unsatisfied detectors.
BPSF_INLINE StageResult end_with_parts(Shot& shot, Span parts) {
    const u32 size = errors_from_parts(shot, parts, shot.correction).size;
    StageResult result = end(shot, Status::kSolved);
    result.correction.size = size;
    return result;
}

}  // namespace
}  // namespace bpsf
