// The two ways to an answer: through the sieve, or from a first pass.

// Mends the defects of one kind, and returns whether none is left.
BPSF_INLINE bool mend_all(Shot& shot, Span defects, bool are_required, bool spares_required) {
    const auto is_open = [&](u32 d) { return shot.defects[d] && shot.is(d, kRequired) == are_required; };
    if (xor_of(defects.size, [&](u32 i) { return is_open(defects[i]) ? shot.atlas.invariants[defects[i]] : 0; })) return false;
    for (u32 i = 0; (i = first_of(i, defects.size, [&](u32 j) { return is_open(defects[j]); })) < defects.size;) {
        if (!mend(shot, defects[i], spares_required)) return false;
    }
    return true;
}

// The other detectors cannot change the prediction now, so they are mended only for what needs the whole cost.
BPSF_INLINE Verdict finish(Shot& shot, Span defects) {
    const bool is_few = may_be_few_faults(shot);
    const bool is_whole = (is_few || shot.task.wants_all) && mend_all(shot, defects, false, true);
    if (is_few && !shot.is_abandoned()) try_few_faults(shot, !is_whole);
    return end(shot, Ending::kSolved);
}

// Marks the seeds as unsure and calls work(region, whether it is all that can be reached) for each that no earlier
// region has covered, unless its unsure errors cost less than `doubt`. Keeps the seeds for which that returns false.
template <typename Work>
BPSF_INLINE u32 for_each_region(Shot& shot, u32* seeds, u32 count, Sizes sizes, int doubt, Work work) {
    const Atlas& atlas = shot.atlas;
    const u64 before = shot.arena.used;
    u32 kept = 0;
    for (u32 i = 0; i < count && !shot.is_abandoned(); ++i) {
        const u32 seed = seeds[i];
        if (shot.has(seed, kCovered)) continue;
        const Growth growth = grow(shot, atlas.detectors[seed], sizes);
        // The last quarter is too near the edge to count.
        each(growth.is_everything ? growth.size : growth.size - growth.size / 4, [&](u32 j) {
            if (shot.has(growth.taken[j], kUnsure)) shot.marks[growth.taken[j]] |= kCovered;
        });
        if (growth.doubt >= doubt) {
            const Region region = make_region(shot, growth, false);
            if (region.size && !work(region, growth.is_everything)) {
                once([&] { seeds[kept] = seed; });
                ++kept;
            }
            commit(shot, region);
        }
        shot.arena.rewind(before);
    }
    return kept;
}

BPSF_INLINE bool is_slow(const Shot& shot) { return shot.task.iterations > u32(shot.atlas.trusted_iterations); }

// An error is unsure unless the first pass firmly set each of its observed parts, and did not deny the error itself.
BPSF_INLINE bool is_unsure(const Shot& shot, u32 error) {
    const Beliefs beliefs = shot.task.beliefs;
    const bool is_denied = is_slow(shot) || beliefs.posterior(error) > shot.atlas.disbelief;
    bool found = false;
    for (u32 part : shot.atlas.parts[error]) {
        found |= shot.part_is(part, kObserved) && (is_denied || beliefs.posterior(part) > -shot.atlas.sure_belief);
    }
    return found && shot.has(error, kSet);
}

// To change the prediction, a rival must replace about half of a logical error. So less doubt than that is harmless.
BPSF_INLINE int least_doubt(const Shot& shot) { return is_slow(shot) ? 0 : shot.atlas.trusted_cost; }

BPSF_INLINE bool is_doubted(const Shot& shot) {
    const u32* answer = shot.answer;
    const i64 doubt = sum_of(*shot.listed, [&](u32 i) {
        return is_unsure(shot, answer[i]) ? max(doubt_of(shot.atlas, answer[i]), 1) : 0;
    });
    return doubt && doubt >= least_doubt(shot);
}

// Reroutes the other bases to suit these observed parts, and takes each piece of the result that is truly cheaper.
BPSF_STAGE void offer_parts(Shot& shot, u32* parts, u32 observed) {
    u32 others = append_held(shot, parts, observed, false) - observed;
    reroute(shot, parts + observed, others, true, [&](auto visit) {
        each(observed, [&](u32 i) { for_each_discount(shot, parts[i], 7, visit); });
    });
    take_cheaper_parts(shot, {parts, observed + others});
}

// If rough costs favour another prediction, it is offered as it is, and again after it has been drawn towards the fired
// detectors of the other bases.
BPSF_STAGE void contest(Shot& shot, Span defects) {
    const Atlas& atlas = shot.atlas;
    const u64 before = shot.arena.used;
    u32* const parts = shot.arena.take<u32>(room_to_reroute(atlas));
    if (shot.is_abandoned()) return;
    u32 observed = append_held(shot, parts, 0, true);
    if (finds_rival(shot, parts, observed)) {
        mend_all(shot, defects, false, true);
        if (!shot.is_abandoned()) offer_parts(shot, parts, observed);
        if (shot.is_abandoned()) return;
        reroute(shot, parts, observed, true, [&](auto visit) {
            each(shot.num_fired, [&](u32 i) {
                if (shot.is(shot.fired[i], kObserved)) return;
                for (u32 partner : atlas.links[shot.fired[i]]) for_each_discount(shot, partner, is_inner(shot, partner) ? 4 : 7, visit);
            });
        });
        if (!shot.is_abandoned()) offer_parts(shot, parts, observed);
    }
    shot.arena.rewind(before);
}

// A region around each unsure error, and a wider one where its solutions do not agree.
BPSF_STAGE void improve_unsure(Shot& shot) {
    const Atlas& atlas = shot.atlas;
    const Span answer = shot.tidy();
    u32* const seeds = shot.arena.take<u32>(answer.size);
    if (shot.is_abandoned()) return;
    u32 count = append_if(seeds, 0, answer.size, [&](u32 i) { return is_unsure(shot, answer[i]); },
                          [&](u32 i) { return answer[i]; });
    each(count, [&](u32 i) { shot.marks[seeds[i]] |= kUnsure; });
    for (u32 is_wide = 0; is_wide < 2; ++is_wide) {
        const auto work = [&](const Region& region, bool is_everything) {
            const bool is_last = is_wide || is_everything;
            return improve(shot, region, is_last) || is_last;
        };
        const Sizes sizes{atlas.least_size, atlas.size_for_unsure, atlas.most_size};
        count = for_each_region(shot, seeds, count, sizes.times(is_wide ? atlas.widening : 1), least_doubt(shot), work);
        if (shot.is_abandoned()) return;
        each(*shot.listed, [&](u32 i) { shot.marks[shot.answer[i]] &= ~kCovered; });
    }
}

// Unless it `kImproves`, it abandons a shot that it doubts. That leaves a GPU a far smaller kernel for most shots.
template <bool kImproves>
BPSF_INLINE Verdict search(const Atlas& atlas, const Task& task, Arena arena) {
    Shot shot(atlas, task, arena);
    u32* const open = shot.arena.take<u32>(atlas.num_detectors);
    if (!begin(shot)) return end(shot, Ending::kAbandoned);
    add_parts(shot, task.set);
    if (shot.is_abandoned()) return end(shot, Ending::kAbandoned);
    const Span defects{open, list_defects(shot, open)};
    if (!mend_all(shot, defects, true, false)) return end(shot, Ending::kImpossible);
    if (!shot.is_abandoned() && is_doubted(shot)) {
        if constexpr (!kImproves) return {Ending::kAbandoned, {}, 0, 0};
        mend_all(shot, defects, false, false);
        if (!shot.is_abandoned()) improve_unsure(shot);
    }
    if (!shot.is_abandoned()) contest(shot, defects);
    return shot.is_abandoned() ? end(shot, Ending::kAbandoned) : finish(shot, defects);
}

// The sieve's limit rests on the model's own costs, so it refuses a shot that has others.
BPSF_INLINE Verdict sieve(const Atlas& atlas, const Task& task, Arena arena) {
    Shot shot(atlas, task, arena);
    u32 *const chosen = shot.arena.take<u32>(atlas.num_detectors), *const troubled = shot.arena.take<u32>(atlas.num_detectors);
    u32 *const parts = shot.arena.take<u32>(room_to_reroute(atlas)), *const others = shot.arena.take<u32>(atlas.num_parts);
    if (!begin(shot)) return end(shot, Ending::kAbandoned);
    if (!shot.num_fired) return end(shot, Ending::kSolved);
    if (task.changed.size || !atlas.trusted_iterations || !atlas.sieved_cost) return end(shot, Ending::kRefused);
    const Span fired{shot.fired, shot.num_fired};
    const auto is_required = [roles = atlas.roles](u32 d) { return roles[d] & kRequired; };
    const Span required = those_of(fired, chosen, is_required);
    const bool is_few = may_be_few_faults(shot);
    if (!is_few && is_too_dense(atlas, required.size)) return end(shot, Ending::kRefused);
    const Sifted sifted = sift(shot, required, atlas.sieved_cost, parts, troubled);
    if (sifted.troubled == kNone) return end(shot, Ending::kRefused);

    // Parts of the other detectors may make one error with those so far.
    const bool wants_rest = required.size < shot.num_fired && (task.wants_all || is_few);
    const Span rest = those_of(wants_rest || sifted.troubled ? fired : Span{}, chosen + required.size, [=](u32 d) { return !is_required(d); });
    const u32 num_others = rest.size ? sift(shot, rest, 2 * kDefectCost, others, troubled + required.size).parts : 0;
    u32 size = sifted.parts;
    if (sifted.troubled) size = pass_locally(shot, required, {troubled, sifted.troubled}, parts, size, {others, num_others});
    if (size == kNone || finds_rival(shot, parts, size)) return end(shot, Ending::kRefused);
    if (!wants_rest && !is_few) return end_with_parts(shot, {parts, size});
    each(num_others, [&](u32 i) { parts[size + i] = others[i]; });
    add_parts(shot, {parts, size + num_others});
    return shot.is_abandoned() ? end(shot, Ending::kAbandoned) : finish(shot, rest);
}
