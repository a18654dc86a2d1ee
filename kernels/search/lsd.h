// Localised statistics decoding: a cluster grows around an unsatisfied detector until OSD can explain it.
#pragma once

#include "osd.h"

namespace bpsf {
namespace {

// Returns false if no errors can satisfy the detector. With `spares_required`, they flip no required one.
BPSF_STAGE bool lsd_repair(Shot& shot, u32 detector, bool spares_required) {
    const u64 before = shot.arena.used;
    for (u32 size = shot.params.repair_size; shot.unsatisfied[detector]; size *= shot.params.widening) {
        const Growth growth = grow(shot, {&detector, 1}, {int(size), 0, int(size)});
        const Region& region = stored_once<Place::kRegion>(make_region(shot, growth, spares_required));
        if (region.size) {
            auto&& osd = stored_once<Place::kOsd>(Osd(shot, region));
            Components components(shot.arena, region);
            if (shot.is_abandoned()) return false;
            each(region.num_errors, [&](u32 i) {
                osd.keys[i] = shot.input.iterations ? shot.min_posterior(region.errors[i]) : region.costs[i];
            });
            osd.solve(kNone, detector);
            take_cheaper(region, components, osd.solution);
        }
        commit(shot, region);
        shot.arena.rewind(before);
        if (shot.is_abandoned() || growth.is_everything || region.rows > u32(shot.params.max_rows)) break;
    }
    return !shot.is_abandoned() && !shot.unsatisfied[detector];
}

// Repairs the unsatisfied detectors of one kind, and returns whether none is left.
BPSF_INLINE bool repair_all(Shot& shot, Span unsatisfied, bool are_required, bool spares_required) {
    const auto is_open = [&](u32 d) { return shot.unsatisfied[d] && shot.is(d, kRequired) == are_required; };
    const auto invariants_of = [&](u32 i) {  // An invariant may hold careless detectors too.
        const u32 d = unsatisfied[i];
        return shot.unsatisfied[d] && shot.is(d, kPredecoded) == are_required ? shot.graph.invariants[d] : 0;
    };
    if (xor_of(unsatisfied.size, invariants_of)) return false;
    for (u32 i = 0;
         (i = first_of(i, unsatisfied.size, [&](u32 j) { return is_open(unsatisfied[j]); })) < unsatisfied.size;) {
        if (!lsd_repair(shot, unsatisfied[i], spares_required)) return false;
    }
    return true;
}

}  // namespace
}  // namespace bpsf
