"""Localised statistics decoding: a cluster grows around an unsatisfied detector until OSD can explain it."""

from bpsf_gpu.backends.reference.osd import solve, take_cheaper
from bpsf_gpu.backends.reference.region import Region, Sizes, grow
from bpsf_gpu.backends.reference.shot import Shot


def lsd_repair(shot: Shot, detector: int, spares_required: bool) -> bool:
    """Returns False if no errors can satisfy the detector. With `spares_required`, they flip no required one."""
    size = shot.params.repair_size
    while detector in shot.unsatisfied:
        growth = grow(shot, [detector], set(), Sizes(size, 0, size))
        region = Region(shot, growth.taken, spares_required)
        if region.is_solvable:
            take_cheaper(region, solve(region, region.min_posteriors if shot.first else region.costs, last=detector))
            region.commit()
        if growth.is_everything or region.is_too_large:
            break
        size *= shot.params.widening
    return detector not in shot.unsatisfied


def repair_all(shot: Shot, are_required: bool, spares_required: bool = False) -> bool:
    """Repairs the unsatisfied detectors of one kind, and returns whether none is left."""
    detectors = sorted(d for d in shot.unsatisfied if shot.graph.is_required[d] == are_required)
    broken_invariants = 0
    for detector in shot.unsatisfied:
        if shot.graph.is_predecoded[detector] == are_required:  # An invariant may hold careless detectors too.
            broken_invariants ^= shot.graph.invariants[detector]
    return not broken_invariants and all(lsd_repair(shot, detector, spares_required) for detector in detectors)
