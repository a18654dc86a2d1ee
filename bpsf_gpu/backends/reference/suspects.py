"""The variables that may belong to a better answer, and the regions that they form around a seed."""

import heapq
from collections.abc import Iterable, Iterator

import numpy as np

from bpsf_gpu.backends.reference.shot import Shot, connected, layers

_LARGEST_BALL = 1_024  # Detectors.
_SAMPLE_SIZE = 1_024
_GOLDEN_RATIO = 2_654_435_769


def _ball(shot: Shot, centre: int, radius: int) -> set[int]:
    """The light variables of the detectors that light variables reach within a cost."""
    frontier, reached, found = [(0, centre)], set[int](), set[int]()
    while frontier and len(reached) < _LARGEST_BALL:
        distance, detector = heapq.heappop(frontier)
        if detector in reached:
            continue
        reached.add(detector)
        for variable in set(shot.layout.light_of[detector]) - shot.ruled_out:
            found.add(variable)
            if (further := distance + shot.costs[variable]) <= radius:
                for other in shot.layout.detectors[variable]:
                    heapq.heappush(frontier, (further, other))
    return found


def near_strings(shot: Shot, buried: Iterable[int]) -> set[int]:
    """A string's fired ends share its cost. Any cheaper way to join them passes within that share of one."""
    layout, found = shot.layout, set[int]()

    def touching(variable: int) -> Iterator[int]:
        return (v for detector in layout.detectors[variable] for v in layout.light_of[detector] if v in shot.answer)

    for string in {frozenset(connected(variable, touching)) for variable in buried}:
        ends = {detector for v in string for detector in layout.detectors[v] if shot.first.syndrome[detector]}
        for end in ends:
            found |= _ball(shot, end, sum(shot.costs[v] for v in string) // len(ends))
    return found


def choose_suspects(shot: Shot, count: int) -> set[int]:
    """The answer's variables, and about `count` with the lowest posteriors, judging by a sample."""
    if not count:
        return set(shot.answer)
    lowest = sample = np.array(shot.lowest)
    if len(lowest) > _SAMPLE_SIZE:
        sample = lowest[np.arange(_SAMPLE_SIZE) * _GOLDEN_RATIO % 2**32 * len(lowest) >> 32]
    rank = -(-count * len(sample) // len(lowest))
    threshold = max(np.sort(sample)[rank - 1], 0) if rank <= len(sample) else lowest.max()
    return shot.answer | set(np.flatnonzero(lowest <= threshold).tolist()) - shot.ruled_out


def gather(shot: Shot, suspects: set[int], seed: int, most: int, crosses: bool) -> tuple[set[int], set[int]]:
    """Up to `most` suspects around a seed, nearest first, and those of them that lie well inside.

    If it `crosses`, it passes from one basis to another through groups of suspects.
    """
    layout = shot.layout

    def neighbours(variable: int) -> Iterator[int]:
        yield from (
            v for detector in layout.detectors[variable] for v in layout.variables_of[detector] if v in suspects
        )
        for group in layout.groups_of[variable] if crosses else ():
            yield from layout.groups[group] if suspects.issuperset(layout.groups[group]) else ()

    members, inside = set[int](), set[int]()
    for layer in layers(seed, neighbours):
        if len(members) + len(layer) > most:
            return members.union(sorted(layer, key=lambda v: (shot.lowest[v], v))[: most - len(members)]), inside
        members |= layer
        if 4 * len(members) <= 3 * most:
            inside |= layer
    return members, members
