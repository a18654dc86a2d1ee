"""The two ways to an answer with solves: through the sieve, or from a first pass."""

from collections.abc import Iterator

import numpy as np

from bpsf_gpu.backends.reference.improve import improve, mend, take_cheaper_errors
from bpsf_gpu.backends.reference.local_pass import pass_locally
from bpsf_gpu.backends.reference.paths import discounted, is_inner, reroute
from bpsf_gpu.backends.reference.region import Region, doubt_of, grow
from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.backends.reference.sifting import is_too_dense, sift
from bpsf_gpu.model.atlas import RULED_OUT


def search(shot: Shot, wants_all: bool) -> bool:
    """Makes `shot.answer` the best that it finds. Returns False if no answer gives the syndrome."""
    assert shot.first
    shot.add_parts(np.flatnonzero(shot.first.decisions).tolist())
    if not _mend_all(shot, are_required=True):
        return False
    if is_doubted(shot):
        _mend_all(shot, are_required=False)
        _improve_unsure(shot)
    _contest(shot)
    _finish(shot, wants_all)
    return True


def sieve(shot: Shot, wants_all: bool) -> bool:
    """Returns False if the shot needs a first pass. Its limit rests on the model's own costs, so it takes no others."""
    atlas, required = shot.atlas, {d for d in shot.fired if shot.atlas.required[d]}
    if not shot.fired or shot.changed or not atlas.trusted_iterations or not atlas.sieved_cost:
        return not shot.fired
    is_dense = is_too_dense(atlas, len(required)) and not _may_be_few_faults(shot)
    sifted, troubled = ([], None) if is_dense else sift(atlas, required, atlas.sieved_cost)
    if troubled is None:
        return False
    # Parts of the other detectors may make one error with those so far.
    others = sift(atlas, shot.fired - required, 2**21)[0]
    parts = pass_locally(shot, required, troubled, sifted, others) if troubled else sifted
    if parts is None or (rerouted := reroute(shot, parts))[1]:
        return False
    shot.add_parts(rerouted[0] + (others if wants_all or _may_be_few_faults(shot) else []))
    _finish(shot, wants_all)
    return True


def _mend_all(shot: Shot, are_required: bool, spares_required: bool = False) -> bool:
    defects = sorted(d for d in shot.defects if shot.atlas.required[d] == are_required)
    is_possible = not np.bitwise_xor.reduce(np.array([shot.atlas.invariants[d] for d in defects], np.uint64))
    return is_possible and all(mend(shot, detector, spares_required) for detector in defects)


def _is_slow(shot: Shot) -> bool:
    return bool(shot.first and shot.first.iterations > shot.atlas.trusted_iterations)


def _unsure(shot: Shot) -> list[int]:
    """The errors that the first pass denied, or with an observed part that it did not set firmly."""
    assert shot.first
    atlas, posterior = shot.atlas, shot.first.posterior * shot.atlas.step
    is_denied, is_weak = (posterior > atlas.disbelief) | _is_slow(shot), posterior > -atlas.sure_belief
    found = {e for e in shot.answer for p in atlas.parts[e] if shot.is_observed(p) and (is_denied[e] or is_weak[p])}
    return sorted(found)


def _least_doubt(shot: Shot) -> int:
    """To change the prediction, a rival must replace about half of a logical error. Less doubt is harmless."""
    return 0 if _is_slow(shot) else shot.atlas.trusted_cost


def is_doubted(shot: Shot) -> bool:
    return sum(max(doubt_of(shot, error), 1) for error in _unsure(shot)) >= max(_least_doubt(shot), 1)


def regions(
    shot: Shot, seeds: list[int], unsure: set[int], sizes: list[int], doubt: int
) -> Iterator[tuple[int, Region, bool]]:
    """For each seed that no earlier region has covered: it, its region, and whether that is all that can be reached."""
    covered = set[int]()
    for seed in (seed for seed in seeds if seed not in covered):
        taken, is_everything = grow(shot, shot.atlas.detectors[seed], unsure, *sizes)
        covered |= unsure.intersection(taken if is_everything else taken[: len(taken) - len(taken) // 4])
        if sum(doubt_of(shot, v) for v in taken if v in unsure) >= doubt and (region := Region(shot, taken)):
            yield seed, region, is_everything
            region.commit()


def _improve_unsure(shot: Shot) -> None:
    """A region around each unsure error, and a wider one where its solutions do not agree."""
    atlas, unsure, unsettled = shot.atlas, _unsure(shot), []
    sizes = [atlas.least_size, atlas.size_for_unsure, atlas.most_size]
    for seed, region, is_everything in regions(shot, unsure, set(unsure), sizes, _least_doubt(shot)):
        if not improve(region, is_everything) and not is_everything:
            unsettled.append(seed)
    for _, region, _ in regions(shot, unsettled, set(unsure), [atlas.widening * n for n in sizes], _least_doubt(shot)):
        improve(region, is_last=True)


def _contest(shot: Shot) -> None:
    """Offers another prediction that rough costs favour: as it is, and drawn towards the other bases' fired detectors.

    No partner's cost is paid in full, since one that two links counted on can serve only one.
    """
    atlas, (rival, is_rival) = shot.atlas, reroute(shot, shot.held_parts(are_observed=True))
    if is_rival:
        _mend_all(shot, are_required=False, spares_required=True)
        near = [(k, 4 if is_inner(shot, k) else 7) for d in shot.fired if not atlas.observed[d] for k in atlas.links[d]]
        for parts in rival, reroute(shot, rival, discounted(shot, near))[0]:
            others, _ = reroute(shot, shot.held_parts(False), discounted(shot, [(part, 7) for part in parts]))
            take_cheaper_errors(shot, shot.lift(parts + others))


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
    if costs and (shot.defects or min(costs) < sum(shot.costs[error] for error in shot.answer)):
        shot.toggle(shot.answer.symmetric_difference(costs[min(costs)]))
