// One shot and its answer, which is a set of errors. A *defect* is a detector that the answer leaves unsatisfied.

// The marks of a variable. A part is *held* if an odd number of the answer's errors have it.
constexpr u8 kSet = 1, kListed = 2, kHeld = 4, kSeen = 8, kWalked = 16, kUnsure = 32, kCovered = 64, kUsed = 128;

// A sort's item is a key of 12 bits above an index.
constexpr u32 kIndexBits = 20, kIndexMask = (1u << kIndexBits) - 1;
constexpr int kLargestKey = 4095;
BPSF_INLINE u32 keyed(int key, u32 index) { return u32(min(max(key, 0), kLargestKey)) << kIndexBits | index; }
BPSF_INLINE int in_eighths(const Atlas& atlas, int cost) { return cost * (512 / atlas.scale) >> 6; }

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
        fired = arena.take<u32>(a.num_detectors);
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

    // SERIAL.
    BPSF_INLINE void toggle(u32 error) const {
        u8 *const mark = marks, *const defect = defects;
        for (u32 d : atlas.detectors[error]) defect[d] ^= 1;
        for (u32 part : atlas.parts[error]) mark[part] ^= kHeld;
        if (!(mark[error] & kListed)) answer[(*listed)++] = error;
        mark[error] = (mark[error] ^ kSet) | kListed;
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
        once([&] {
            for (u32 i = 0, size = *listed; i < size; ++i) {
                if (has(answer[i], kSet)) toggle(answer[i]);
            }
            for (u32 error : errors) toggle(error);
        });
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
    each(shot.num_fired, [&](u32 i) { shot.defects[shot.fired[i]] = 1; });
    return true;
}

// Clears the marks. The answer stays readable until the arena is used again.
BPSF_INLINE Verdict end(Shot& shot, Ending ending, i64 gap = 0) {
    if (shot.is_abandoned()) return {Ending::kAbandoned, {}, 0, 0};
    const Atlas& atlas = shot.atlas;
    const u32 size = from_one([&] {
        u8 *const marks = shot.marks, *const defects = shot.defects;
        u32 *const answer = shot.answer, kept = 0;
        for (u32 i = 0, count = *shot.listed; i < count; ++i) {
            const u32 error = answer[kept] = answer[i];
            kept += marks[error] & kSet, marks[error] = 0;
        }
        for (u32 i = 0; i < kept; ++i) {
            for (u32 part : atlas.parts[answer[i]]) marks[part] = 0;
            for (u32 d : atlas.detectors[answer[i]]) defects[d] = 0;
        }
        *shot.listed = 0;
        return kept;
    });
    each(shot.num_fired, [&](u32 i) { shot.defects[shot.fired[i]] = 0; });
    return {ending, {shot.answer, size}, shot.iterations, gap};
}

// Calls take(error), SERIAL, for errors that hold these parts: first those of several parts, by what they save, and
// then each part's own. Returns whether every part found one.
template <typename Take>
BPSF_STAGE bool lift(Shot& shot, Span parts, Take take) {
    const Atlas& atlas = shot.atlas;
    const Lists composites = atlas.composites;
    const u64 before = shot.arena.used, room = sum_of(parts.size, [&](u32 i) { return composites[parts[i]].size; });
    u32 *const whole = shot.arena.take<u32>(room), *const order = shot.arena.take<u32>(room);
    if (shot.is_abandoned()) return false;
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
    const bool is_lifted = from_one([&] {
        for (u32 i = 0; i < count; ++i) {
            const u32 error = whole[order[i] & kIndexMask];
            if (!is_whole(error)) continue;
            for (u32 part : atlas.parts[error]) marks[part] &= ~kSeen;
            take(error);
        }
        bool found_all = true;
        for (u32 part : parts) {
            if (!(marks[part] & kSeen)) continue;
            marks[part] &= ~kSeen;
            if (shot.costs[atlas.alone[part]] == kRuledOut) found_all = false;
            else take(atlas.alone[part]);
        }
        return found_all;
    });
    shot.arena.rewind(before);
    return is_lifted;
}

BPSF_INLINE void add_parts(Shot& shot, Span parts) {
    lift(shot, parts, [&](u32 error) { shot.toggle(error); });
}

// Appends the held parts that are observed, or the others, in order.
BPSF_INLINE u32 append_held(const Shot& shot, u32* parts, u32 size, bool are_observed) {
    const u32 count = from_one([&] {
        u32 found = 0;
        for (u32 error : Span{shot.answer, *shot.listed}) {
            for (u32 part : shot.atlas.parts[error]) {
                if ((shot.marks[part] & (kHeld | kSeen)) != kHeld || shot.part_is(part, kObserved) != are_observed) continue;
                shot.marks[parts[size + found++] = part] |= kSeen;
            }
        }
        return found;
    });
    each(count, [&](u32 i) { shot.marks[parts[size + i]] &= ~kSeen; });
    sort_items(parts + size, count, shot.spare, 0);
    return size + count;
}

// In order.
BPSF_INLINE u32 list_defects(const Shot& shot, u32* defects) {
    const u32 count = from_one([&] {
        u8* const is_defect = shot.defects;
        u32 size = 0;
        for (u32 i = 0; i < shot.num_fired; ++i) defects[size] = shot.fired[i], size += is_defect[shot.fired[i]];
        const u32 fired = size;
        for (u32 i = 0, listed = *shot.listed; i < listed; ++i) {
            for (u32 d : shot.atlas.detectors[shot.answer[i]]) {
                if (is_defect[d] && !shot.did_fire(d)) is_defect[defects[size++] = d] = 0;
            }
        }
        for (u32 i = fired; i < size; ++i) is_defect[defects[i]] = 1;
        return size;
    });
    sort_items(defects, count, shot.spare, 0);
    return count;
}

// The quick way out for a shot whose answer is still empty: it keeps no account of the defects.
BPSF_INLINE Verdict end_with_parts(Shot& shot, Span parts) {
    u32 size = 0;
    lift(shot, parts, [&](u32 error) { shot.answer[size++] = error; });
    size = from_one([&] { return size; });
    Verdict verdict = end(shot, Ending::kSolved);
    verdict.answer.size = size;
    return verdict;
}
