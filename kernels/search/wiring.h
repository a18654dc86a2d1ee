// A region as its chains see it. The variables are its errors, and then the parts that several of them have.
// The checks are those parts' ties, and then the rows. A part that only one error has is left out, and its detectors
// check that error. So BP meets no more short cycles here than in the first pass.

struct Wiring {
    u32 variables, ties, checks;
    u32 *start, *variable;  // The edges of each check, in any order.
    u32* fired;             // For each check.
    i16 *priors, *starts;
};

BPSF_STAGE Wiring wire(Shot& shot, const Region& region) {
    const Atlas& atlas = shot.atlas;
    const Lists parts_of = atlas.parts, detectors_of = atlas.detectors;
    Arena& arena = shot.arena;
    const u32 errors = region.num_errors;
    u32 *const tied = arena.take<u32>(atlas.num_parts), *const place = shot.part_scratch, *const row_of = shot.scratch;
    if (shot.is_abandoned()) return {};
    const u32 ties = collect(tied, shot.counter(), errors, [&](u32 i, auto push_if) {
        for (u32 part : parts_of[region.errors[i]]) push_if(add_to(place[part], 1) == 1, part);
    });
    sort_items(tied, ties, shot.spare, 0);
    each(ties, [&](u32 i) { place[tied[i]] = 2 + i; });

    Wiring wiring{errors + ties, ties, ties + region.rows, nullptr, nullptr, nullptr, nullptr, nullptr};
    wiring.start = arena.take<u32>(wiring.checks), wiring.fired = arena.take<u32>(wiring.checks);
    wiring.priors = arena.take<i16>(wiring.variables), wiring.starts = arena.take<i16>(wiring.variables);
    u32* const next = arena.take<u32>(wiring.checks);
    if (shot.is_abandoned()) return {};
    const auto each_edge = [&](auto visit) {
        each(wiring.variables, [&](u32 v) {
            const auto to_rows = [&](u32 part) {
                for (u32 d : detectors_of[part]) visit(ties + row_of[d], v);
            };
            if (v >= errors) return visit(v - errors, v), to_rows(tied[v - errors]);
            for (u32 part : parts_of[region.errors[v]]) place[part] == 1 ? to_rows(part) : visit(place[part] - 2, v);
        });
    };
    each(wiring.checks, [&](u32 check) { next[check] = wiring.fired[check] = 0; });
    each_edge([&](u32 check, u32) { add_to(next[check], 1); });
    wiring.variable = arena.take<u32>(lay_out(wiring.start, wiring.checks, [&](u32 check) { return next[check]; }));
    if (shot.is_abandoned()) return {};
    each(wiring.checks, [&](u32 check) { next[check] = wiring.start[check]; });
    each_edge([&](u32 check, u32 v) { wiring.variable[add_to(next[check], 1)] = v; });
    each(errors, [&](u32 i) {
        for (u32 part : parts_of[region.errors[i]]) clear(place[part]);
    });

    each(region.size, [&](u32 column) {
        if (!region.best[column]) return;
        for (u32 row : region.rows_of(column)) xor_into(wiring.fired[ties + row], 1);
    });
    each(wiring.variables, [&](u32 v) {
        // From a prior of 0, min-sum has nothing to pass on.
        wiring.priors[v] = i16(v < errors ? min(max(region.costs[v], (atlas.scale + 7) / 8), atlas.largest_prior) : 0);
        const int belief = !atlas.chains_resume ? wiring.priors[v] : v < errors ? region.beliefs[v] : shot.belief(tied[v - errors]);
        wiring.starts[v] = i16(min(max(belief, -atlas.largest_prior), atlas.largest_prior));
    });
    return wiring;
}
