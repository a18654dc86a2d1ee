// One shot and its answer, which is a set of errors. A *defect* is a detector that the answer leaves unsatisfied.

// The marks of a variable. A part is *held* if an odd number of the answer's errors have it.
constexpr u8 kSet = 1, kListed = 2, kHeld = 4, kSeen = 8, kWalked = 16, kUnsure = 32, kCovered = 64, kUsed = 128;

// A sort's item is a key of 12 bits above an index.
constexpr u32 kIndexBits = 20, kIndexMask = (1u << kIndexBits) - 1;
constexpr int kLargestKey = 4095;
BPSF_INLINE u32 keyed(int key, u32 index) { return u32(min(max(key, 0), kLargestKey)) << kIndexBits | index; }
BPSF_INLINE int in_eighths(const Atlas& atlas, int cost) { return cost * (512 / atlas.scale) >> 6; }

// A byte may alias anything. So a loop that writes one is quicker for having its own copies of the pointers.
BPSF_INLINE void set_each(u8* bytes, Span places, u8 value) {
    each(places.size, [=](u32 i) { bytes[places[i]] = value; });
}

template <typename Test>
BPSF_INLINE Span those_of(Span items, u32* list, Test test) {
    return {list, append_if(list, 0, items.size, [=](u32 i) { return test(items[i]); }, [=](u32 i) { return items[i]; })};
}

struct Shot {
    const Atlas& atlas;
    const Task& task;
    Arena arena;
    // These are 0 between shots, and so is `scratch` between stages.
    u8 *marks, *joined, *defects;
    u32 *scratch, *part_scratch, *listed;
    u64 clean_bytes;
    u32* answer;  // `*listed` errors: those that are set, and those that have been since it was tidied.
    u32 *fired, *spare;
    u32 num_fired = 0, iterations = 0;
    const i16* costs;

    BPSF_INLINE Shot(const Atlas& a, const Task& t, Arena memory) : atlas(a), task(t), arena(memory), costs(a.costs) {
        marks = arena.take<u8>(a.num_variables), joined = arena.take<u8>(a.num_checks);
        defects = arena.take<u8>(a.num_detectors), scratch = arena.take<u32>(a.num_detectors + 1);
        part_scratch = arena.take<u32>(a.num_parts), listed = arena.take<u32>(2);
        clean_bytes = arena.used;
        answer = arena.take<u32>(a.num_variables), spare = arena.take<u32>(max(a.num_variables, a.num_detectors));
        fired = arena.take<u32>(a.num_detectors + kOverrun);
    }

    BPSF_INLINE bool is_abandoned() const { return arena.is_full(); }
    BPSF_INLINE bool keeps_going() {
        if (should_stop()) arena.used = ~u64(0) >> 1;
        return !is_abandoned();
    }
    BPSF_INLINE u32& counter() const { return listed[1]; }
    BPSF_INLINE bool has(u32 variable, u8 mark) const { return marks[variable] & mark; }
    BPSF_INLINE bool did_fire(u32 detector) const { return task.syndrome[detector / 8] >> detector % 8 & 1; }
    BPSF_INLINE bool is(u32 detector, u8 role) const { return atlas.roles[detector] & role; }
    BPSF_INLINE bool part_is(u32 part, u8 role) const { return is(atlas.detectors.index[atlas.detectors.start[part]], role); }
    BPSF_INLINE int belief(u32 variable) const { return task.iterations ? task.beliefs.lowest(variable) : 0; }

    // The errors are distinct.
    BPSF_INLINE void toggle(Span errors) const {
        u8 *const mark = marks, *const defect = defects;
        const Lists detectors_of = atlas.detectors, parts_of = atlas.parts;
        each(errors.size, [&](u32 i) {
            const Span detectors = detectors_of[errors[i]], parts = parts_of[errors[i]];
            for (u32 d : detectors) xor_into(defect[d], 1);
            for (u32 part : parts) xor_into(mark[part], kHeld);
        });
        const u32 size = append_if(answer, *listed, errors.size, [&](u32 i) { return !(mark[errors[i]] & kListed); },
                                   [&](u32 i) { return errors[i]; });
        each(errors.size, [&](u32 i) { mark[errors[i]] = (mark[errors[i]] ^ kSet) | kListed; });
        once([&] { *listed = size; });
    }

    // Leaves only the set errors in `answer`, in order.
    BPSF_INLINE Span tidy() const {
        each(*listed, [&](u32 i) { marks[answer[i]] &= has(answer[i], kSet) ? ~0 : kHeld; });
        const u32 size = keep_if(answer, *listed, [&](u32 error) { return has(error, kSet); });
        sort_items(answer, size, spare, 0);
        once([&] { *listed = size; });
        return {answer, size};
    }

    BPSF_INLINE i64 cost() const {
        return sum_of(*listed, [&](u32 i) { return has(answer[i], kSet) ? costs[answer[i]] : 0; });
    }

    BPSF_INLINE void replace_answer(Span errors) const {
        toggle({spare, append_if(spare, 0, *listed, [&](u32 i) { return has(answer[i], kSet); }, [&](u32 i) { return answer[i]; })});
        toggle(errors);
    }
};

// Reads the task. The answer starts empty, so every fired detector is a defect.
BPSF_INLINE bool begin(Shot& shot) {
    const Atlas& atlas = shot.atlas;
    const Task& task = shot.task;
    i16* own = task.changed.size ? shot.arena.take<i16>(atlas.num_variables) : nullptr;
    if (shot.is_abandoned()) return false;
    if (own) {
        each(atlas.num_variables, [&](u32 v) { own[v] = atlas.costs[v]; });
        each(task.changed.size, [&](u32 i) { own[task.changed[i]] = task.changed_costs[i]; });
        shot.costs = own;
    }
    shot.num_fired = list_set_bits(task.syndrome, atlas.num_detectors, shot.fired);
    set_each(shot.defects, {shot.fired, shot.num_fired}, 1);
    return true;
}

// Clears the marks. The answer stays readable until the arena is used again.
BPSF_INLINE Verdict end(Shot& shot, Ending ending, i64 gap = 0) {
    if (shot.is_abandoned()) return {Ending::kAbandoned, {}, 0, 0};
    const Lists detectors_of = shot.atlas.detectors, parts_of = shot.atlas.parts;
    u8 *const marks = shot.marks, *const defects = shot.defects;
    u32 *const answer = shot.answer, size = *shot.listed;
    if (size) {
        each(size, [&](u32 i) { marks[answer[i]] &= kSet; });
        size = keep_if(answer, size, [&](u32 error) { return marks[error]; });
        each(size, [&](u32 i) {
            const Span detectors = detectors_of[answer[i]], parts = parts_of[answer[i]];
            clear(marks[answer[i]]);
            for (u32 part : parts) clear(marks[part]);
            for (u32 d : detectors) clear(defects[d]);
        });
        once([&] { *shot.listed = 0; });
    }
    set_each(defects, {shot.fired, shot.num_fired}, 0);
    return {ending, {shot.answer, size}, shot.iterations, gap};
}

struct Lifted {
    u32 size;
    bool is_whole;  // Whether every part found an error.
};

// Lists errors that hold these parts: first those of several parts, by what they save, and then each part's own.
BPSF_STAGE Lifted lift(Shot& shot, Span parts, u32* errors) {
    const Atlas& atlas = shot.atlas;
    const Lists composites = atlas.composites;
    const u64 before = shot.arena.used, room = sum_of(parts.size, [&](u32 i) { return composites[parts[i]].size; });
    u32 *const whole = shot.arena.take<u32>(room), *const order = shot.arena.take<u32>(room);
    if (shot.is_abandoned()) return {};
    u8* const marks = shot.marks;
    const u32* const partners = atlas.partners;
    const auto is_whole = [&](u32 error) {
        u8 all = kSeen;
        for (u32 part : atlas.parts[error]) all &= marks[part];
        return all && shot.costs[error] != kRuledOut;
    };
    const auto saving = [&](u32 error) {
        int sum = -shot.costs[error];
        for (u32 part : atlas.parts[error]) sum += min(int(shot.costs[atlas.alone[part]]), 2 * atlas.largest_prior);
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
        each(count, [&](u32 i) { order[i] = keyed(kLargestKey - in_eighths(atlas, 4 * saving(whole[i])), i); });
        sort_items(order, count, shot.spare, kIndexBits);
    }
    const u32 joined = from_one([&] {
        u32 size = 0;
        for (u32 i = 0; i < count; ++i) {
            const u32 error = whole[order[i] & kIndexMask];
            if (!is_whole(error)) continue;
            for (u32 part : atlas.parts[error]) marks[part] &= ~kSeen;
            errors[size++] = error;
        }
        return size;
    });
    const u32* const alone = atlas.alone;
    const u32 all = append_if(errors, joined, parts.size, [&](u32 i) { return marks[parts[i]] & kSeen; }, [&](u32 i) { return alone[parts[i]]; });
    const u32 size = joined + keep_if(errors + joined, all - joined, [&](u32 error) { return shot.costs[error] != kRuledOut; });
    each(parts.size, [&](u32 i) { marks[parts[i]] &= ~kSeen; });
    shot.arena.rewind(before);
    return {size, size == all};
}

BPSF_INLINE void add_parts(Shot& shot, Span parts) { shot.toggle({shot.spare, lift(shot, parts, shot.spare).size}); }

// Lists once each item that passes, of the answer's errors' lists. `met` is 0 for each item, and stays so.
template <typename Test>
BPSF_INLINE u32 list_around_answer(const Shot& shot, Lists lists, u32* met, u32* items, Test test) {
    const u32* const answer = shot.answer;
    const u32 count = collect(items, shot.counter(), *shot.listed, [&](u32 i, auto push_if) {
        for (u32 item : lists[answer[i]]) push_if(test(item) && !add_to(met[item], 1), item);
    });
    each(count, [&](u32 i) { met[items[i]] = 0; });
    return count;
}

// Appends the held parts that are observed, or the others, in order.
BPSF_INLINE u32 append_held(const Shot& shot, u32* parts, u32 size, bool are_observed) {
    const u32 count = list_around_answer(shot, shot.atlas.parts, shot.part_scratch, parts + size, [&](u32 part) {
        return shot.has(part, kHeld) && shot.part_is(part, kObserved) == are_observed;
    });
    sort_items(parts + size, count, shot.spare, 0);
    return size + count;
}

// In order.
BPSF_INLINE u32 list_defects(const Shot& shot, u32* defects) {
    u32 count = those_of({shot.fired, shot.num_fired}, defects, [&](u32 d) { return shot.defects[d]; }).size;
    count += list_around_answer(shot, shot.atlas.detectors, shot.scratch, defects + count,
                                [&](u32 d) { return shot.defects[d] && !shot.did_fire(d); });
    sort_items(defects, count, shot.spare, 0);
    return count;
}

// The quick way out for a shot whose answer is still empty: it keeps no account of the defects.
BPSF_INLINE Verdict end_with_parts(Shot& shot, Span parts) {
    const u32 size = lift(shot, parts, shot.answer).size;
    Verdict verdict = end(shot, Ending::kSolved);
    verdict.answer.size = size;
    return verdict;
}
