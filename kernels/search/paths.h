// Reroutes strings. A *link* is a part with at most two detectors, and a *string* is a run of links that are in use.
//
// BP and solves both miss a cheaper way that passes far from anything fired. So a walk leaves one end of a string with
// the string's cost as its budget, pays for each link that it takes, and earns each one in use that it gives up. If it
// reaches the other end with something left, the parts get cheaper. By Lin and Kernighan's gain criterion, every cycle
// that pays has a start from which the budget never runs out.
//
// A walk for another class goes by *rough* costs, those of any error that has the link, since the rest of the answer
// would change with it. A walk that keeps the class goes by each link's own error, less a *discount* for a partner.

// Whether a link has a detector that did not fire, and so lies in a longer string.
BPSF_INLINE bool is_inner(const Shot& shot, u32 link) {
    const Span ends = shot.atlas.detectors[link];
    return !shot.did_fire(ends[0]) || !shot.did_fire(ends[ends.size - 1]);
}

// Where every detector along a cycle fired, BP compares its two halves well. So only inner links look for another class.
BPSF_INLINE bool is_start(const Shot& shot, u32 part, bool keeps_class) {
    return shot.atlas.detectors[part].size <= 2 && (keeps_class || is_inner(shot, part));
}

BPSF_INLINE int full_cost(const Shot& shot, u32 link) { return shot.costs[shot.atlas.alone[link]]; }

// Calls visit(link, discount) for each link that makes one error with `partner`, of whose cost some eighths are paid.
// Never all are, since a partner that two links counted on can serve only one.
template <typename Visit>
BPSF_INLINE void for_each_discount(const Shot& shot, u32 partner, int eighths, Visit visit) {
    const Atlas& atlas = shot.atlas;
    const int paid = min(full_cost(shot, partner), atlas.largest_prior) * eighths / 8;
    for (u32 j = atlas.composites.start[partner]; j < atlas.composites.start[partner + 1]; ++j) {
        const u32 error = atlas.composites.index[j], link = atlas.partners[j];
        const int discount = full_cost(shot, link) - max(shot.costs[error] - paid, 0);
        if (discount > 0 && atlas.parts[error].size == 2 && shot.costs[error] != kRuledOut) visit(link, u32(discount));
    }
}

// Each step ends a way, which `previous` leads back along.
struct Step {
    u32 at, link, previous;
    int budget;
};

// A way that has just given up a string, and where it must arrive.
struct Source {
    u32 step, goal;
};

// All SERIAL. `shot.part_scratch` has each link's discount.
struct Paths {
    const Shot& shot;
    Step* steps;
    Source* sources;
    u32 *parts, count;  // Every part that is in use, or has been.
    bool keeps_class, is_rough;
    u32 num_steps = 0, num_sources = 0, flips = 0;  // The last is the fingerprint of all changes.
    u32 origin = 0;                                 // A detector of the link that the walk started from.

    BPSF_INLINE u32 boundary() const { return shot.atlas.num_detectors; }
    BPSF_INLINE u32 across(u32 link, u32 at) const {
        const Span ends = shot.atlas.detectors[link];
        return ends.size == 1 ? boundary() : ends[0] ^ ends[1] ^ at;
    }
    BPSF_INLINE int cost(u32 link) const {
        return is_rough ? shot.atlas.part_costs[link] : full_cost(shot, link) - int(shot.part_scratch[link]);
    }
    BPSF_INLINE bool has_room() const { return num_steps < u32(shot.atlas.most_steps); }
    BPSF_INLINE u32 add(u32 at, u32 link, u32 previous, int budget) {
        steps[num_steps] = {at, link, previous, budget};
        return num_steps++;
    }
    BPSF_INLINE void mark_way(u32 step, u32 until, u8 set, u8 cleared) const {
        for (; step != until; step = steps[step].previous) {
            if (const u32 link = steps[step].link; link != kNone) shot.marks[link] = (shot.marks[link] | set) & ~cleared;
        }
    }
    BPSF_INLINE bool can_give_up(u32 link) const { return (shot.marks[link] & (kUsed | kSeen)) == kUsed && has_room(); }
    BPSF_INLINE u32 give_up(u32 step, u32 link, u32 to) {
        shot.marks[link] |= kSeen;
        return add(to, link, step, (step == kNone ? 0 : steps[step].budget) + min(cost(link), shot.atlas.largest_prior));
    }

    // Gives up the rest of a string, from a detector on.
    BPSF_INLINE u32 follow(u32 step, u32& at) {
        const Lists links = shot.atlas.links;
        for (u32 i = 0; at != boundary() && i < links[at].size;) {
            const u32 place = links.start[at] + i++;
            if (can_give_up(links.index[place])) step = give_up(step, links.index[place], at = shot.atlas.link_ends[place]), i = 0;
        }
        return step;
    }

    // Keeps a way for later, unless an earlier one got there with as much.
    BPSF_INLINE void keep(u32 step, u32 at, u32 goal) {
        for (u32 i = 0; i < num_sources; ++i) {
            const Step& other = steps[sources[i].step];
            if (other.at == at && sources[i].goal == goal && other.budget >= steps[step].budget) return;
        }
        if (has_room()) sources[num_sources++] = {add(at, kNone, step, steps[step].budget), goal};
    }

    // Spreads as far as the budget lasts, and returns a way that arrives, or kNone.
    BPSF_INLINE u32 flood(Source source) {
        const Atlas& atlas = shot.atlas;
        u32 *const best = shot.scratch, size = num_steps, arrival = kNone;
        const u32 first = size, most = atlas.most_steps, origin = steps[source.step].at;
        best[origin] = steps[source.step].budget;
        for (u32 i = source.step, next = first; i < size; i = next++) {
            const Step here = steps[i];
            if (here.at == boundary() || u32(here.budget) < best[here.at]) continue;
            for (u32 j = atlas.links.start[here.at], stop = atlas.links.start[here.at + 1]; j < stop; ++j) {
                const u32 link = atlas.links.index[j], to = atlas.link_ends[j];
                const int left = here.budget - (is_rough ? int(atlas.link_costs[j]) : cost(link));
                if (left > int(best[to]) && size < most) steps[size++] = {to, link, i, left}, best[to] = left;
            }
        }
        num_steps = size, best[origin] = 0;
        for (u32 i = first; i < size; ++i) {
            u32 at = steps[i].at;
            if (u32(steps[i].budget) != best[at]) continue;
            best[at] = 0;
            if (at == source.goal) arrival = i;
            if (at != boundary() && !shot.did_fire(at)) continue;
            const u32 end = follow(i, at);
            mark_way(end, i, 0, kSeen);
            if (end != i || at == boundary()) keep(end, at, source.goal);
        }
        return arrival;
    }

    // Whether a lightest logical error could hold both this detector and the origin, going by their numbers.
    BPSF_INLINE bool is_near(u32 detector) const {
        const Atlas& atlas = shot.atlas;
        const u64 apart = max(detector, origin) - min(detector, origin);
        return !atlas.trusted_cost || apart * atlas.cheapest <= 2 * u64(atlas.trusted_cost) * atlas.card_span;
    }

    // From the boundary a way goes on by a string that ends there, or by the shortest path to a fired detector.
    // Only those nearby count, or a long experiment's would use up the steps.
    BPSF_INLINE void leave_boundary(Source source) {
        const Atlas& atlas = shot.atlas;
        const auto go_on = [&](u32 step, u32 at) {
            const u32 end = at == source.goal ? step : follow(step, at);
            mark_way(end, step, 0, kSeen), keep(end, at, source.goal);
        };
        for (u32 part : Span{parts, count}) {
            if (atlas.detectors[part].size != 1 || !is_near(atlas.detectors[part][0]) || !can_give_up(part)) continue;
            go_on(give_up(source.step, part, kNone), atlas.detectors[part][0]);
            shot.marks[part] &= ~kSeen;
        }
        for (u32 detector : Span{shot.fired, shot.num_fired}) {
            if (!is_near(detector) || atlas.exit_costs[detector] >= u32(steps[source.step].budget) || !shot.is(detector, kObserved)) continue;
            u32 step = source.step, at = detector;
            for (; at != boundary() && has_room(); at = across(atlas.exits[at], at)) {
                step = add(kNone, atlas.exits[at], step, steps[step].budget - cost(atlas.exits[at]));
            }
            if (at == boundary() && steps[step].budget > 0) go_on(step, detector);
        }
    }

    // A way that gives up the link's string, and is cheaper; or kNone.
    BPSF_INLINE u32 find_cycle(u32 link) {
        u32 left = origin = shot.atlas.detectors[link][0], right = across(link, left);
        num_steps = num_sources = 0;
        const u32 half = follow(give_up(kNone, link, left), left), string = follow(half, right);
        mark_way(string, kNone, kWalked, kSeen);
        keep(string, left, right), keep(string, right, left);
        u32 arrival = kNone;
        for (u32 i = 0; i < num_sources && arrival == kNone; ++i) {
            const Source source = sources[i];
            const Step here = steps[source.step];
            mark_way(source.step, kNone, kSeen, 0);
            if (here.at == source.goal) arrival = here.budget ? source.step : kNone;
            else if (here.at != boundary()) arrival = flood(source);
            else if (!keeps_class) leave_boundary(source);
            mark_way(source.step, kNone, 0, kSeen);
        }
        return arrival;
    }

    // Walks from each string that has a start, until none gains. Every change lowers the cost.
    BPSF_INLINE void improve() {
        const u32 most = count + shot.atlas.most_steps;
        for (bool again = true; again;) {
            again = false;
            for (u32 i = 0; i < count && count <= most; ++i) {
                if ((shot.marks[parts[i]] & (kUsed | kWalked)) != kUsed || !is_start(shot, parts[i], keeps_class)) continue;
                const u32 way = find_cycle(parts[i]);
                u32 change = 0;
                for (u32 k = way; k != kNone; k = steps[k].previous) {
                    if (steps[k].link != kNone) change ^= shot.atlas.fingerprints[shot.atlas.alone[steps[k].link]];
                }
                if (way == kNone || (change && keeps_class)) continue;
                again = true, flips ^= change;
                for (u32 k = way; k != kNone; k = steps[k].previous) {
                    if (steps[k].link != kNone && (shot.marks[steps[k].link] ^= kUsed) & kUsed) parts[count++] = steps[k].link;
                }
            }
            for (u32 part : Span{parts, count}) shot.marks[part] &= ~kWalked;
        }
    }
};

// A list of parts needs this much room to be rerouted.
BPSF_INLINE u32 room_to_reroute(const Atlas& atlas) { return atlas.num_parts + 2 * atlas.most_steps; }

// Reroutes distinct parts in place, and returns whether that changes their prediction.
// `each_discount(visit)` goes through the discounts, and may do so from all members of the team.
template <typename Discounts>
BPSF_STAGE bool reroute(Shot& shot, u32* parts, u32& count, bool keeps_class, Discounts each_discount) {
    const Atlas& atlas = shot.atlas;
    if (first_of(0, count, [&](u32 i) { return is_start(shot, parts[i], keeps_class); }) == count) return false;
    const u64 before = shot.arena.used;
    Step* const steps = shot.arena.take<Step>(atlas.most_steps);
    Source* const sources = shot.arena.take<Source>(atlas.most_steps);
    if (shot.is_abandoned()) return false;
    each(count, [&](u32 i) { shot.marks[parts[i]] |= kUsed; });
    each_discount([&](u32 link, u32 discount) { raise_to(shot.part_scratch[link], discount); });
    const u32 result = from_one([&] {
        Paths paths{shot, steps, sources, parts, count, keeps_class, !keeps_class && !shot.task.changed.size};
        paths.improve();
        u32 kept = 0;
        for (u32 i = 0; i < paths.count; ++i) {
            const u32 part = parts[kept] = parts[i];
            kept += shot.has(part, kUsed), shot.marks[part] &= ~kUsed;
        }
        return 2 * kept + (paths.flips != 0);
    });
    each_discount([&](u32 link, u32) { clear(shot.part_scratch[link]); });
    shot.arena.rewind(before);
    count = result / 2;
    return result % 2;
}

BPSF_INLINE bool finds_rival(Shot& shot, u32* parts, u32& count) { return reroute(shot, parts, count, false, [](auto) {}); }
