"""Finds rivals to an answer: for each other prediction, how much more the cheapest solution found costs."""

from collections.abc import Iterator

from bpsf_gpu.backends.base import NO_RIVAL
from bpsf_gpu.backends.reference.improve import solve_by_chains
from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.search import is_doubted, regions
from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.backends.reference.solver import descend, find_cycles
from bpsf_gpu.model.atlas import RULED_OUT


def _rivals(region: Region, changes: list[int], is_doubtful: bool) -> Iterator[tuple[int, int]]:
    """Yields fingerprints and their changes of cost. `changes` has those that are kept so far.

    With the answer among the pivots, each cycle that changes the prediction is a rival. The nearest is then improved,
    and comes early in the next order. If the answer `is_doubtful`, chains look too.
    """
    atlas, best, rival = region.shot.atlas, region.best, region.best
    for attempt in range(atlas.gap_solves):
        keys = []
        for c, belief in enumerate(region.beliefs):
            noise = atlas.noise[(c + atlas.leg_stride * attempt) % atlas.memory_strengths] if attempt else 0
            rank = 2 if c in best or not region.costs[c] else c in rival
            keys.append(min(belief, 2 * atlas.largest_prior) - noise - 4 * rank * atlas.largest_prior)
        cycles = [(cycle, region.fingerprint_of(cycle[1])) for cycle in find_cycles(region, keys)]
        if not (found := [(max(region.change_of(c[1], best), 0), flips, c[1]) for c, flips in cycles if flips]):
            return
        nearest, _, cycle = min(found, key=lambda one: one[0])
        reach = min(nearest, *changes) + atlas.gap_reach
        yield from ((flips, change) for change, flips, _ in found if change < reach)
        rival = descend(region, best ^ cycle, [cycle for cycle, flips in cycles if not flips])
        yield from ((flips, change) for _, change, flips in region.pieces(rival) if flips)
        # A solve errs by less than this, so further ones could only move a gap that is safe anyway.
        if min(changes) >= (attempt + 3) * atlas.gap_reach:
            break
    for solution, _ in solve_by_chains(region, min(atlas.legs, atlas.gap_legs)) if is_doubtful else ():
        yield from ((flips, change) for _, change, flips in region.pieces(solution) if flips)


def find_gap(shot: Shot, answer: list[int]) -> int:
    """Regions grow around the answer's errors, and those that cost nothing."""
    atlas = shot.atlas
    shot.toggle(answer)
    shot.defects.clear()  # Whatever the answer leaves unexplained stays so.
    free = [v for v, cost in shot.changed.items() if not cost and v not in shot.answer]
    seeds = [v for v in answer + free if any(atlas.observed[d] for d in atlas.detectors[v])]
    fingerprints, changes, is_doubtful = [0] * atlas.most_rivals, [NO_RIVAL] * atlas.most_rivals, is_doubted(shot)

    def look(starts: list[int], unsure: set[int], factor: int) -> None:
        for _, region, _ in regions(shot, starts, unsure, factor, 0):
            for flips, change in _rivals(region, changes, is_doubtful):
                # A new prediction takes the place of the first that is furthest.
                place = fingerprints.index(flips) if flips in fingerprints else changes.index(max(changes))
                if max(change, 0) < changes[place]:
                    fingerprints[place], changes[place] = flips, max(change, 0)

    look(seeds, set(seeds), 1)
    # The model's lightest logical error bounds the gap, unless the shot has its own costs.
    if shot.changed and min(changes) == NO_RIVAL:
        observed = [v for v, flips in enumerate(atlas.fingerprints) if flips and shot.costs[v] != RULED_OUT]
        look(observed[:1], set(), atlas.most_size // atlas.least_size)
    nearest = min(changes)
    return nearest << 32 | sum(
        atlas.decay[change - nearest] for change in changes if change - nearest < atlas.gap_reach
    )
