// A region is some errors near a trouble, numbered on their own as *columns*. All outside it keep their values.
// Its detectors are *rows*. Each defect among them is a further column, which is set and very dear.

constexpr int kDefectCost = 1 << 20;  // Above any sum of errors' costs that a piece can hold.

// A region takes `least` variables, and `more` for each unsure error that it meets, up to `most`.
struct Sizes {
    int least, more, most;
    BPSF_INLINE Sizes times(int factor) const { return {factor * least, factor * more, factor * most}; }
};

struct Growth {
    u32* taken;
    u32 size;
    int doubt;  // What its unsure errors cost.
    bool is_everything;
};

BPSF_INLINE int doubt_of(const Atlas& atlas, u32 error) { return min(int(atlas.costs[error]), atlas.largest_prior); }

// Takes variables around some detectors, likeliest first.
// A variable's *level* is its belief in steps, plus a share of the level at which it was met, so the nearer come first.
BPSF_STAGE Growth grow(Shot& shot, Span detectors, Sizes sizes) {
    const u32 least = sizes.least, more = sizes.more, most = sizes.most;
    const Atlas& atlas = shot.atlas;
    u32* const taken = shot.arena.take<u32>(atlas.num_variables + atlas.num_detectors);
    const u64 before = shot.arena.used;
    u32 *const seen = shot.spare, *const checks = shot.arena.take<u32>(atlas.num_checks);
    u8* const levels = shot.arena.take<u8>(atlas.num_variables);
    if (!shot.keeps_going()) return {taken, 0, 0, true};
    u8 *const marks = shot.marks, *const joined = shot.joined;
    const i16* const costs = shot.costs;
    const Lists variables_of = atlas.checks, checks_of = atlas.checks_of;
    const Beliefs beliefs = shot.task.beliefs;
    const int per_level = 65536 / max(atlas.level_step, 2);
    const bool has_beliefs = shot.task.iterations, has_own_costs = shot.task.changed.size;
    u32 size = 0, next = 0, num_seen = 0, num_checks = 0, wanted = min(least, most);
    int level = 0, doubt = 0;

    const auto join = [&](u32 check) {
        if (joined[check]) return;
        once([&] { joined[checks[num_checks] = check] = 1; });
        ++num_checks;
    };
    // Meets the variables of the checks that have just joined. Many at once let the waits for their beliefs overlap.
    const auto meet = [&](u32 first_check) {
        const u32 first = num_seen;
        for (u32 k = first_check; k < num_checks; ++k) {
            const Span fresh = those_of(variables_of[checks[k]], seen + num_seen, [=](u32 v) { return !(marks[v] & kSeen); });
            each(fresh.size, [=](u32 i) { marks[fresh[i]] |= kSeen; });
            num_seen += fresh.size;
        }
        const int age = 1 + (level * atlas.ageing >> 4);
        const u32* const met = seen + first;
        u8* const own = levels + first;
        each(num_seen - first, [=](u32 i) {
            const u32 v = met[i];
            const int belief = has_beliefs ? beliefs.lowest(v) : 0;
            const bool is_first = marks[v] & (kSet | kHeld) || (has_own_costs && !costs[v]);
            own[i] = u8(min(max((belief * per_level >> 16) + age, 0), 255) & -int(!is_first));
        });
        size = append_if(taken, size, num_seen - first, [=](u32 i) { return own[i] <= level; }, [=](u32 i) { return met[i]; });
    };
    for (u32 d : detectors) join(atlas.check_of[d]);
    meet(0);
    // A variable's checks join only when the queue runs short, so the last layer's never do.
    for (u32 spread = 0; next < wanted;) {
        if (next < size) {
            const u32 v = taken[next++];
            if (marks[v] & kUnsure) doubt += doubt_of(atlas, v), wanted = min(wanted + more, most);
        } else if (spread < size) {
            // How many spread at once changes no result.
            const u32 first_check = num_checks;
            for (const u32 last = min(size, spread + 1 + size / 8); spread < last; ++spread) {
                for (u32 check : checks_of[taken[spread]]) join(check);
            }
            meet(first_check);
        } else if (size < num_seen) {
            size = append_where(taken, size, seen, levels, num_seen, u8(++level));
        } else {
            break;
        }
    }
    each(num_seen, [=](u32 i) { marks[seen[i]] &= ~kSeen; });
    set_each(joined, {checks, num_checks}, 0);
    shot.arena.rewind(before);
    return {taken, next, doubt, next < wanted};
}

struct Region {
    u32 size, num_errors, rows;
    u32 *errors, *detectors;  // After the errors come the detectors of the defects.
    u32 *start, *row, *fingerprints;
    int *costs, *beliefs;
    u8* best;  // For each column, whether it is set.

    BPSF_INLINE Span rows_of(u32 column) const { return {row + start[column], start[column + 1] - start[column]}; }
};

// An error that is alone on a detector, where there is no defect, cannot change. Returns how many others are left.
BPSF_INLINE u32 peel(Shot& shot, u32* errors, u32 count) {
    const Lists detectors_of = shot.atlas.detectors;
    u32 *const degree = shot.scratch, *const lone = shot.spare;
    each(count, [&](u32 i) {
        bool is_alone = false;
        for (u32 d : detectors_of[errors[i]]) is_alone |= degree[d] + shot.defects[d] == 1;
        lone[i] = is_alone;
    });
    each(count, [&](u32 i) {
        if (!lone[i]) return;
        for (u32 d : detectors_of[errors[i]]) add_to(degree[d], ~0u);
    });
    return append_if(errors, 0, count, [&](u32 i) { return !lone[i]; }, [&](u32 i) { return errors[i]; });
}

// Until `commit`, `shot.scratch` has each of its detectors' rows. With `spares_required`, it holds only errors that
// flip no required detector.
BPSF_STAGE Region make_region(Shot& shot, Growth growth, bool spares_required) {
    const Atlas& atlas = shot.atlas;
    const Lists detectors_of = atlas.detectors;
    Arena& arena = shot.arena;
    Region region{};
    u32 *const errors = region.errors = growth.taken, *const place = shot.scratch;
    u32* const detectors = region.detectors = arena.take<u32>(atlas.num_detectors);
    if (shot.is_abandoned()) return {};
    u32 count = keep_if(errors, growth.size, [&](u32 v) {
        bool is_allowed = shot.costs[v] != kRuledOut;
        for (u32 i = 0; spares_required && i < detectors_of[v].size; ++i) is_allowed &= !shot.is(detectors_of[v][i], kRequired);
        return is_allowed;
    });
    u32 rows = collect(detectors, shot.counter(), count, [&](u32 i, auto push_if) {
        for (u32 d : detectors_of[errors[i]]) push_if(!add_to(place[d], 1), d);
    });
    count = peel(shot, errors, count);
    rows = keep_if(detectors, rows, [&](u32 d) { return place[d] != 0; });
    sort_items(detectors, rows, shot.spare, 0);
    each(rows, [&](u32 row) { place[detectors[row]] = row; });
    region.rows = rows;
    if (rows > u32(atlas.most_rows) || count + rows > kIndexMask) return region;

    region.num_errors = count;
    const u32 size = region.size =
        append_if(errors, count, rows, [&](u32 i) { return shot.defects[detectors[i]]; }, [&](u32 i) { return detectors[i]; });
    region.start = arena.take<u32>(size), region.fingerprints = arena.take<u32>(size), region.best = arena.take<u8>(size);
    region.costs = arena.take<int>(size), region.beliefs = arena.take<int>(size);
    if (shot.is_abandoned()) return {};
    region.row = arena.take<u32>(lay_out(region.start, size, [&](u32 i) { return i < count ? detectors_of[errors[i]].size : 1; }));
    if (shot.is_abandoned()) return {};
    each(count, [&](u32 i) {
        const u32 error = errors[i];
        u32* row = region.row + region.start[i];
        for (u32 d : detectors_of[error]) *row++ = place[d];
        region.costs[i] = shot.costs[error], region.fingerprints[i] = atlas.fingerprints[error];
        region.beliefs[i] = shot.belief(error);
    });
    each(count, [&](u32 i) { region.best[i] = shot.has(errors[i], kSet); });
    each(size - count, [&](u32 j) {
        const u32 i = count + j;
        region.row[region.start[i]] = place[errors[i]];
        region.costs[i] = kDefectCost, region.fingerprints[i] = 0, region.best[i] = 1;
    });
    return region;
}

BPSF_INLINE void commit(Shot& shot, const Region& region) {
    if (shot.is_abandoned()) return;
    const auto differs = [&](u32 i) { return bool(region.best[i]) != shot.has(region.errors[i], kSet); };
    const u32 count = append_if(shot.spare, 0, region.num_errors, differs, [&](u32 i) { return region.errors[i]; });
    shot.toggle({shot.spare, count});
    each(region.rows, [&](u32 row) { shot.scratch[region.detectors[row]] = 0; });
}
