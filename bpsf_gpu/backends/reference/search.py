"""The two ways to an answer with solves: through the sieve, or from a first pass."""

from collections.abc import Iterator

import numpy as np

from bpsf_gpu.backends.reference.improve import improve, mend
from bpsf_gpu.backends.reference.paths import is_inner, reroute
from bpsf_gpu.backends.reference.region import Region, doubt_of, grow
from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.backends.reference.sifting import sift
from bpsf_gpu.model.atlas import RULED_OUT


def search(shot: Shot, wants_all: bool) -> bool:
    """Makes `shot.answer` the best that it finds. Returns False if no answer gives the syndrome."""
    assert shot.first
    shot.lift(np.flatnonzero(shot.first.decisions).tolist())
    if not _mend_all(shot, are_required=True):
        return False
    reroute(shot, lambda link: is_inner(shot, link) or _is_unsure(shot, link))
    if is_doubted(shot):
        _mend_all(shot, are_required=False)
        _improve_unsure(shot)
    _finish(shot, wants_all)
    return True


def sieve(shot: Shot, wants_all: bool) -> bool:
    """Returns False if the shot needs a first pass. Its limit rests on the model's own costs, so it takes no others."""
    atlas, required = shot.atlas, {d for d in shot.fired if shot.atlas.required[d]}
    if not shot.fired or shot.changed or not atlas.trusted_iterations:
        return not shot.fired
    if (parts := sift(atlas, required, atlas.sieved_cost)) is None:
        return False
    shot.lift(parts)
    reroute(shot, lambda link: is_inner(shot, link))
    # Parts of the other detectors may make one error with those so far.
    if shot.defects and (wants_all or _may_be_few_faults(shot)) and (more := sift(atlas, shot.defects, 2**21)):
        parts = shot.parts() + more
        shot.toggle(shot.answer)
        shot.lift(parts)
    _finish(shot, wants_all)
    return True


def _mend_all(shot: Shot, are_required: bool, spares_required: bool = False) -> bool:
    defects = sorted(d for d in shot.defects if shot.atlas.required[d] == are_required)
    is_possible = not np.bitwise_xor.reduce(np.array([shot.atlas.invariants[d] for d in defects], np.uint64))
    return is_possible and all(mend(shot, detector, spares_required) for detector in defects)


def _is_slow(shot: Shot) -> bool:
    return bool(shot.first and shot.first.iterations > shot.atlas.trusted_iterations)


def _is_unsure(shot: Shot, part: int) -> bool:
    assert shot.first
    is_firm = shot.first.posterior[part] * shot.atlas.step <= -shot.atlas.sure_belief
    return shot.is_observed(part) and (_is_slow(shot) or not is_firm)


def _unsure(shot: Shot) -> list[int]:
    """The errors that the first pass denied, or with an observed part that it did not set firmly."""
    assert shot.first
    is_denied, parts = shot.first.posterior * shot.atlas.step > shot.atlas.disbelief, shot.atlas.parts
    return [
        e
        for e in sorted(shot.answer)
        if any(shot.is_observed(p) if is_denied[e] else _is_unsure(shot, p) for p in parts[e])
    ]


def _least_doubt(shot: Shot) -> int:
    """To change the prediction, a rival must replace about half of a logical error. Less doubt is harmless."""
    return 0 if _is_slow(shot) else shot.atlas.trusted_cost


def is_doubted(shot: Shot) -> bool:
    return sum(max(doubt_of(shot, error), 1) for error in _unsure(shot)) >= max(_least_doubt(shot), 1)


def regions(
    shot: Shot, seeds: list[int], unsure: set[int], factor: int, doubt: int
) -> Iterator[tuple[int, Region, bool]]:
    """For each seed that no earlier region has covered: it, its region, and whether that is all that can be reached."""
    atlas, covered = shot.atlas, set[int]()
    sizes = factor * atlas.least_size, factor * atlas.size_for_unsure, factor * atlas.most_size
    for seed in (seed for seed in seeds if seed not in covered):
        taken, is_everything = grow(shot, atlas.detectors[seed], unsure, *sizes)
        covered |= unsure.intersection(taken if is_everything else taken[: len(taken) - len(taken) // 4])
        if sum(doubt_of(shot, v) for v in taken if v in unsure) >= doubt and (region := Region(shot, taken)):
            yield seed, region, is_everything
            region.commit()


def _improve_unsure(shot: Shot) -> None:
    """A region around each unsure error, and a wider one where its solutions do not agree."""
    atlas, unsure, unsettled = shot.atlas, _unsure(shot), []
    for seed, region, is_everything in regions(shot, unsure, set(unsure), 1, _least_doubt(shot)):
        if not improve(region, is_everything) and not is_everything:
            unsettled.append(seed)
    for _, region, _ in regions(shot, unsettled, set(unsure), atlas.widening, _least_doubt(shot)):
        improve(region, is_last=True)


def _may_be_few_faults(shot: Shot) -> bool:
    return 0 < len(shot.fired) <= 2 * shot.atlas.widest


def _finish(shot: Shot, wants_all: bool) -> None:
    """The other detectors cannot change the prediction now, so they are mended only for what needs the whole cost."""
    if wants_all or _may_be_few_faults(shot):
        _mend_all(shot, are_required=False, spares_required=True)
    if _may_be_few_faults(shot):
        _try_few_faults(shot)


def _try_few_faults(shot: Shot) -> None:
    """Takes the cheapest way in which one or two errors give the syndrome, if the answer is dearer or has defects."""
    atlas, fired = shot.atlas, frozenset(shot.fired)
    ways = [[e] for e in atlas.errors_at[min(fired)] if fired == set(atlas.detectors[e])]
    for first in sorted(atlas.errors_at[min(fired)]):
        if rest := fired.symmetric_difference(atlas.detectors[first]):
            ways += [[first, e] for e in atlas.errors_at[min(rest)] if rest == set(atlas.detectors[e])]
    costs = {sum(shot.costs[e] for e in way): way for way in ways[::-1] if all(shot.costs[e] != RULED_OUT for e in way)}
    if costs and (shot.defects or min(costs) < shot.cost()):
        shot.toggle(shot.answer.symmetric_difference(costs[min(costs)]))
