// Reroutes strings. A *link* is a part with at most two detectors, and a *string* is a run of held links.
//
// BP and solves both miss a cheaper way that passes far from anything fired. So a walk leaves one end of a string with
// the string's cost as its budget, pays for each link that it takes, and earns each held link that it gives up. If it
// reaches the other end with something left, the answer gets cheaper. By Lin and Kernighan's gain criterion, every
// cycle that pays has a start from which the budget never runs out. All of this is SERIAL.

struct Step {
    u32 at, link, previous;
    int budget;
};

struct Paths {
    const Shot& shot;
    Step* steps;
    u32* cycle;
    u32 *parts, count;  // Every part that is held, or has been.
    u32 room;
    u32 num_steps = 0, length = 0;

    struct Arrival {
        u32 step = kNone;
        int budget = 0;
    };

    BPSF_INLINE u32 boundary() const { return shot.atlas.num_detectors; }
    BPSF_INLINE int worth(u32 link) const { return min(int(shot.costs[shot.atlas.alone[link]]), shot.atlas.largest_prior); }
    BPSF_INLINE bool is_link(u32 part) const { return shot.atlas.detectors[part].size <= 2 && shot.part_is(part, kObserved); }

    // Adds the rest of a string to `cycle`, and returns its end.
    BPSF_INLINE u32 follow(u32 at) {
        const Atlas& atlas = shot.atlas;
        for (u32 i = atlas.links.start[min(at, boundary() - 1)]; at != boundary() && i < atlas.links.start[at + 1]; ++i) {
            const u32 link = atlas.links.index[i];
            if ((shot.marks[link] & (kHeld | kSeen)) != kHeld) continue;
            shot.marks[cycle[length++] = link] |= kSeen | kWalked;
            at = atlas.link_ends[i];
            i = atlas.links.start[min(at, boundary() - 1)] - 1;
        }
        return at;
    }

    // Keeps the best arrivals at the goal and at the boundary. It leaves the boundary only by held links.
    BPSF_INLINE void walk(u32 from, u32 goal, int budget, Arrival& at_boundary, Arrival& at_goal) {
        const Atlas& atlas = shot.atlas;
        const u8* const marks = shot.marks;
        const bool has_own_costs = shot.task.changed.size;
        u32 *const best = shot.scratch, size = num_steps;
        const u32 first = size, last = first + atlas.most_steps;
        steps[size++] = {from, kNone, kNone, budget}, best[from] = budget;
        for (u32 i = first; i < size; ++i) {
            const Step here = steps[i];
            if (here.at == goal && here.budget > at_goal.budget) at_goal = {i, here.budget};
            if (here.at == boundary() && here.budget > at_boundary.budget) at_boundary = {i, here.budget};
            if (u32(here.budget) < best[here.at]) continue;
            const auto take = [&](u32 link, u32 to, int cost) {
                int left = here.budget - cost;
                if (marks[link] & kHeld) {
                    bool is_spent = marks[link] & kSeen;
                    for (u32 k = i; k != kNone && !is_spent; k = steps[k].previous) is_spent = steps[k].link == link;
                    left = is_spent ? 0 : here.budget + worth(link);
                }
                if (left > int(best[to]) && size < last) steps[size++] = {to, link, i, left}, best[to] = left;
            };
            if (here.at == boundary()) {
                for (u32 j = 0; j < count; ++j) {
                    const Span ends = atlas.detectors[parts[j]];
                    if (ends.size == 1 && marks[parts[j]] & kHeld && is_link(parts[j])) take(parts[j], ends[0], 0);
                }
                continue;
            }
            for (u32 j = atlas.links.start[here.at], stop = atlas.links.start[here.at + 1]; j < stop; ++j) {
                const u32 link = atlas.links.index[j];
                take(link, atlas.link_ends[j], has_own_costs ? shot.costs[atlas.alone[link]] : int(atlas.link_costs[j]));
            }
        }
        for (u32 i = first; i < size; ++i) best[steps[i].at] = 0;
        num_steps = size;
    }

    BPSF_INLINE bool share_a_link(u32 one, u32 other) const {
        for (; steps[one].link != kNone; one = steps[one].previous) {
            for (u32 k = other; k != kNone; k = steps[k].previous) {
                if (steps[k].link == steps[one].link) return true;
            }
        }
        return false;
    }

    // Makes `cycle` the link's string and a cheaper way round, if it finds one.
    BPSF_INLINE bool find_cycle(u32 link) {
        const Span ends = shot.atlas.detectors[link];
        num_steps = length = 0;
        shot.marks[cycle[length++] = link] |= kSeen | kWalked;
        const u32 left_end = follow(ends[0]), right_end = follow(ends.size == 1 ? boundary() : ends[1]);
        int cost = 0;
        for (u32 i = 0; i < length; ++i) cost += worth(cycle[i]);
        Arrival left, right, loop;
        walk(left_end, right_end, cost, left, loop), walk(right_end, left_end, cost, right, loop);
        for (u32 i = 0; i < length; ++i) shot.marks[cycle[i]] &= ~kSeen;
        if (loop.step != kNone) {
            left = loop, right = {};
        } else if (!left.budget || !right.budget || left.budget + right.budget <= cost || share_a_link(left.step, right.step)) {
            return false;
        }
        for (u32 side = 0; side < 2; ++side) {
            for (u32 k = side ? right.step : left.step; k != kNone && steps[k].link != kNone; k = steps[k].previous) {
                cycle[length++] = steps[k].link;
            }
        }
        return true;
    }

    // Walks from each string with a link that passes the test, until none gains. Every change lowers the cost.
    template <typename Test>
    BPSF_INLINE bool improve(Test is_start) {
        bool has_changed = false;
        for (bool again = true; again;) {
            again = false;
            for (u32 i = 0; i < count; ++i) {
                const u32 part = parts[i];
                if ((shot.marks[part] & (kHeld | kWalked)) != kHeld || !is_link(part)) continue;
                if (!is_start(part) || !find_cycle(part) || count + length > room) continue;
                again = has_changed = true;
                for (u32 j = 0; j < length; ++j) {
                    if ((shot.marks[cycle[j]] ^= kHeld) & kHeld) parts[count++] = cycle[j];
                }
            }
            for (u32 i = 0; i < count; ++i) shot.marks[parts[i]] &= ~kWalked;
        }
        return has_changed;
    }
};

// Whether a link has a detector that did not fire, and so lies in a longer string.
BPSF_INLINE bool is_inner(const Shot& shot, u32 link) {
    const Span ends = shot.atlas.detectors[link];
    return !shot.did_fire(ends[0]) || !shot.did_fire(ends[ends.size - 1]);
}

// Takes the rerouted parts if errors that hold them cost less than the answer.
template <typename Test>
BPSF_STAGE void reroute(Shot& shot, Test is_start) {
    const Atlas& atlas = shot.atlas;
    const auto starts_a_walk = [&](u32 i) {
        bool found = false;
        for (u32 part : atlas.parts[shot.answer[i]]) {
            found |= atlas.detectors[part].size <= 2 && shot.part_is(part, kObserved) && is_start(part);
        }
        return found && shot.has(shot.answer[i], kSet);
    };
    if (first_of(0, *shot.listed, starts_a_walk) == *shot.listed) return;

    const Span answer = shot.tidy();
    const u32 held = u32(sum_of(answer.size, [&](u32 i) { return atlas.parts[answer[i]].size; }));
    const u32 room = held + 2 * atlas.most_steps;
    const u64 before = shot.arena.used;
    u32 *const parts = shot.arena.take<u32>(room), *const cycle = shot.arena.take<u32>(room + 2 * atlas.most_steps);
    u32* const old = shot.arena.take<u32>(answer.size);
    Step* const steps = shot.arena.take<Step>(2 * atlas.most_steps);
    if (shot.is_abandoned()) return;
    const u32 count = from_one([&] {
        Paths paths{shot, steps, cycle, parts, 0, room};
        for (u32 error : answer) {
            for (u32 part : atlas.parts[error]) parts[paths.count++] = part;
        }
        if (!paths.improve(is_start)) return kNone;
        u32 kept = 0;
        for (u32 i = 0; i < paths.count; ++i) {
            const u32 part = parts[kept] = parts[i];
            kept += shot.has(part, kHeld), shot.marks[part] &= ~kHeld;
        }
        for (u32 i = 0; i < answer.size; ++i) {
            for (u32 part : atlas.parts[old[i] = answer[i]]) shot.marks[part] ^= kHeld;
        }
        return kept;
    });
    if (count != kNone) {
        const i64 cost = shot.cost();
        shot.replace_answer({});
        const bool is_lifted = lift(shot, {parts, count});
        if (shot.is_abandoned()) return;
        if (!is_lifted || shot.cost() >= cost) shot.replace_answer({old, answer.size});
    }
    shot.arena.rewind(before);
}
