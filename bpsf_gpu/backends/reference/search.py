"""What follows a first pass when solves are on: doubt, repair, and then better answers region by region."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from bpsf_gpu.backends.reference import improver
from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.repair import repair
from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.backends.reference.suspects import choose_suspects, gather, near_strings

_SMALL_GRAPH, _LEAST_SUSPECTS, _REGION_SIZE, _WIDENING = 512, 128, 1_024, 4
_QUICK_PASS = 10  # Iterations.
_MOST_ROWS, _LARGEST_GAP_REGION = 16_384, 32_768  # A solve's memory grows with their product.


def _buried(shot: Shot) -> list[int]:
    """A variable that fires none of its detectors lies inside a larger error, whose ends BP may not have compared."""
    layout = shot.layout
    return [v for v in sorted(shot.answer) if layout.counts[v] and not shot.first.syndrome[layout.detectors[v]].any()]


def doubts(shot: Shot) -> bool:
    first = shot.first
    breaks_a_rule = first.decisions[list(shot.ruled_out)].any()
    return bool(
        not first.converged or first.iterations > shot.tables.trusted_iterations or breaks_a_rule or _buried(shot)
    )


def _sizes(shot: Shot) -> tuple[int, int]:
    """How many suspects a shot has, and how many of them a region may hold."""
    graph, breadth = shot.graph, shot.tables.breadth
    least = _SMALL_GRAPH if graph.num_decided <= _SMALL_GRAPH else _LEAST_SUSPECTS
    count = max(least, int(shot.first.syndrome.sum()) * (5 if shot.layout.is_light.all() else 9))
    return breadth * count, breadth * _REGION_SIZE * (3 if len(graph.groups) else 1)


def _regions(
    shot: Shot, seeds: Iterable[int], suspects: set[int], most: int, covered: set[int], crosses: bool = True
) -> Iterator[tuple[int, Region]]:
    """Yields a region around each seed that no earlier one has covered."""
    for seed in seeds:
        if seed in suspects and seed not in covered:
            members, inside = gather(shot, suspects, seed, most, crosses)
            covered |= inside
            if (region := Region(shot, members)) and len(region.detectors) <= _MOST_ROWS:
                yield seed, region


def search(shot: Shot) -> bool:
    """Makes `shot.answer` the best that it finds. Returns False if no answer gives the syndrome."""
    if (seeds := repair(shot)) is None:
        return False
    layout, buried = shot.layout, _buried(shot)
    if shot.first.iterations > shot.tables.trusted_iterations:
        seeds |= shot.answer
    seeds = {v for v in seeds if layout.counts[v]} | {v for v in buried if not layout.is_light[v]}
    strings = [v for v in buried if layout.is_light[v]]
    near, (count, most) = near_strings(shot, strings), _sizes(shot)

    unsettled, covered = [], set[int]()
    for seed, region in _regions(shot, sorted(seeds), near | choose_suspects(shot, count), most, covered):
        if not improver.improve(region, is_last=False):
            unsettled.append(seed)
        region.commit()
    for _, region in _regions(shot, strings, near | shot.answer, most, covered):
        improver.solve_only(region)
        region.commit()
    # Few fired detectors do not mean a small trouble, so a graph that can fill a wide region does.
    count = _WIDENING * max(count, _REGION_SIZE if shot.graph.num_decided > _WIDENING * _REGION_SIZE else 0)
    for _, region in _regions(shot, unsettled, near | choose_suspects(shot, count), _WIDENING * most, set()):
        improver.improve(region, is_last=True)
        region.commit()
    return True


def find_gap(shot: Shot) -> float:
    """How much more than the answer the cheapest rival found costs."""
    graph, first, (count, most) = shot.graph, shot.first, _sizes(shot)
    seeds = [v for v in sorted(shot.answer) if shot.layout.counts[v]] + np.flatnonzero(graph.fingerprints).tolist()
    # A path from side to side passes where nothing happened, so a graph has every variable as a suspect.
    if is_graphlike := shot.layout.is_light.all():
        count = graph.num_decided
    else:
        is_quick = first.converged and first.iterations < _QUICK_PASS
        count = max(count // 2, min(count, _SMALL_GRAPH)) if is_quick else 2 * count
    most *= _WIDENING
    while True:
        regions = _regions(shot, seeds, choose_suspects(shot, count), most, set(), crosses=not is_graphlike)
        gap = min((improver.find_gap(region) for _, region in regions), default=math.inf)
        is_widest = count >= graph.num_decided and most >= min(graph.num_decided, _LARGEST_GAP_REGION)
        # The empty answer's gap bounds every other, so only it is worth ever wider regions.
        # A shot with its own priors has no such bound.
        if gap < math.inf or is_widest or (shot.answer and first.own_priors is None):
            return gap
        count, most = 2 * count, min(2 * most, _LARGEST_GAP_REGION)
