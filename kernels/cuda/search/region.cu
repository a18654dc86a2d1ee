// A small part of the graph, numbered on its own. The variables outside keep their values.

constexpr u32 kMostRows = 16384;  // A larger region is passed over, on every backend.

// A variable that is alone on a detector cannot change. Without it, others may be alone.
// Leaves each detector's degree in `by_detector`. Is a barrier.
__device__ __forceinline__ void peel(u32 length) {
    const Array<u32> degrees = work().by_detector, found = work().found;
    const auto count = [&](u32 variable, u32 change) {
        for (u32 detector : graph().detectors[variable]) atomicAdd(&degrees[detector], change);
    };
    block_clear(degrees, sizes().detectors);
    __syncthreads();
    block_for(length, [&](u32 i) {
        if (found[i] != kNone) count(found[i], 1);
    });
    // Degrees only fall, so a variable that is seen alone is alone for good, whatever the others do meanwhile.
    for (bool peeled = true; __syncthreads_or(peeled);) {
        peeled = false;
        block_for(length, [&](u32 i) {
            if (found[i] == kNone) return;
            bool is_alone = false;
            for (u32 detector : graph().detectors[found[i]]) is_alone |= degrees.peek(detector) == 1;
            if (!is_alone) return;
            count(found[i], kNone), work().members.flip(found[i]);
            found[i] = kNone, peeled = true;
        });
    }
}

__device__ __forceinline__ int saving_of(u32 group) {
    return graph().discounts[group] * int(graph().groups[group].size());
}

// Visits the groups that lie inside the region, and whose first member is this.
template <typename Visit>
__device__ __forceinline__ void for_each_led_group(u32 variable, Visit visit) {
    for (u32 group : graph().groups_of[variable]) {
        const Span members = graph().groups[group];
        if (members[0] == variable && members.is_within(work().members)) visit(group);
    }
}

// A group whose other members are outside, and set, lowers the cost of its one member inside.
__device__ __forceinline__ int cost_inside(u32 variable) {
    int given = 0;
    for (u32 group : graph().groups_of[variable]) {
        bool is_given = true;
        for (u32 other : graph().groups[group]) {
            is_given &= other == variable || (work().answer.has(other) && !work().members.has(other));
        }
        if (is_given) given = max(given, saving_of(group));
    }
    return max(shot().costs[variable] - given, 1);
}

// Lists the groups that lie inside, largest saving first. Returns their count, or kNone without room. Is a barrier.
__device__ __forceinline__ u32 find_groups(u32 size) {
    const SolverSpace& space = shared().solvers[0];
    const auto count_led = [&](u32 v) {
        u32 count = 0;
        for_each_led_group(work().variables[v], [&](u32) { ++count; });
        return count;
    };
    const u32 count = lay_out(size, sizes().most_groups, count_led, [&](u32 v, u32 place) {
        for_each_led_group(work().variables[v],
                           [&](u32 group) { space.entries[place++] = entry_of(-saving_of(group), group); });
    });
    if (count > sizes().most_groups) return kNone;
    block_clear(work().tally, size);
    if (warp_index() == 0) {
        const Array<u64> sorted = sort_entries(space.entries, space.more_entries, count, shared().digit_counts[0]);
        warp_for(count, [&](u32 g) { space.entries[g] = sorted[g]; });
    }
    __syncthreads();
    const auto members_of = [&](u32 g) { return graph().groups[u32(space.entries[g])]; };
    if (start_lists(work().groups, count, [&](u32 g) { return members_of(g).size(); }) > sizes().most_members) {
        return kNone;
    }
    block_for(count, [&](u32 g) {
        work().savings[g] = saving_of(u32(space.entries[g]));
        u32 place = work().groups.start[g];
        for (u32 member : members_of(g)) {
            const u32 v = work().groups.index[place++] = work().members.place(member);
            atomicAdd(&work().tally[v], 1u);
        }
    });
    __syncthreads();
    start_lists(work().groups_of, size, [&](u32 v) { return work().tally[v]; });
    block_for(count, [&](u32 g) {
        for (u32 v : work().groups[g]) fill_list(work().groups_of, v, work().tally[v], g);
    });
    return count;
}

// Makes the region of what `gather` found. Returns whether there is anything to do in it. Is a barrier.
__device__ __noinline__ bool build_region(u32 length, bool seeks_rivals) {
    const NumberedBits &members = work().members, &checks = work().member_checks;
    peel(length);
    block_fill(checks, sizes().checks, [&](u32 check) {
        const u32 detector = graph().check_detector[check];
        return detector < sizes().detectors && work().by_detector[detector] > 0;
    });
    const u32 size = number(members, sizes().decided, sizes().most_variables,
                            [&](u32 v, u32 variable) { work().variables[v] = variable; });
    const u32 rows = number(checks, sizes().checks, sizes().most_rows,
                            [&](u32 row, u32 check) { work().detectors[row] = graph().check_detector[check]; });
    if (!size || rows > kMostRows || !keep_going(size <= sizes().most_variables && rows <= sizes().most_rows)) {
        return false;
    }
    const u32 edges =
        start_lists(work().rows_of, size, [&](u32 v) { return graph().detectors[work().variables[v]].size(); });
    if (!keep_going(edges <= sizes().most_edges)) return false;
    start_lists(work().variables_of, rows, [&](u32 row) { return work().by_detector[work().detectors[row]]; });

    bool is_heavy = false;
    block_for(size, [&](u32 v) {
        const u32 variable = work().variables[v];
        work().costs[v] = sizes().groups ? cost_inside(variable) : shot().costs[variable];
        work().fingerprints[v] = graph().fingerprints[variable];
        is_heavy |= !graph().light.has(variable);
        u32 place = work().rows_of.start[v];
        for (u32 detector : graph().detectors[variable]) {
            const u32 row = work().rows_of.index[place++] = checks.place(graph().check_of[detector]);
            fill_list(work().variables_of, row, work().by_detector[detector], v);
        }
    });
    block_fill(work().best, size, [&](u32 v) { return work().answer.has(work().variables[v]); });
    is_heavy = __syncthreads_or(is_heavy);
    block_for(rows, [&](u32 row) {
        u8 fired = 0;
        for (u32 v : work().variables_of[row]) fired ^= work().best.has(v);
        work().fired[row] = fired;
    });
    const u32 groups = sizes().groups ? find_groups(size) : 0;
    if (!keep_going(groups != kNone)) return false;

    if (is_first_thread()) region() = {size, rows, groups, !is_heavy, seeks_rivals, 0, kNoRival};
    __syncthreads();
    if (warp_index() == 0) {
        const i64 saved = find_savings();
        if (is_first_thread()) region().best_saved = saved;
    }
    __syncthreads();
    return true;
}

// Writes the best solution to the shot's answer. Is a barrier.
__device__ __forceinline__ void commit_region() {
    block_for(region().size, [&](u32 v) {
        if (work().best.has(v)) work().answer.add(work().variables[v]);
        else work().answer.remove(work().variables[v]);
    });
    __syncthreads();
}
