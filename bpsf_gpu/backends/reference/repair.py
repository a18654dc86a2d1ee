"""Makes any decisions give the syndrome, by solving small linear systems around the unsatisfied detectors."""

import heapq
from collections.abc import Iterable

import numpy as np

from bpsf_gpu.backends.reference.shot import Shot


class Basis:
    """Gaussian elimination over GF(2). A vector is an integer, and remembers the variables that it is made of."""

    def __init__(self) -> None:
        self._pivots: dict[int, tuple[int, set[int]]] = {}

    def express(self, rows: Iterable[int]) -> tuple[int, set[int]]:
        """Returns what is left of a vector, and the variables that give the rest of it."""
        vector, variables = sum(1 << row for row in rows), set[int]()
        while vector.bit_length() in self._pivots:
            pivot, made_of = self._pivots[vector.bit_length()]
            vector, variables = vector ^ pivot, variables ^ made_of
        return vector, variables

    def add(self, variable: int, rows: Iterable[int]) -> set[int] | None:
        """If earlier variables span this one, returns their *cycle*: flipping all of it keeps the syndrome."""
        vector, variables = self.express(rows)
        if not vector:
            return variables | {variable}
        self._pivots[vector.bit_length()] = vector, variables | {variable}
        return None


def _mend(shot: Shot, start: int, unsatisfied: set[int]) -> set[int] | None:
    """Grows a cluster, likeliest and nearest variables first, until they span what is unsatisfied within it."""
    rows: dict[int, int] = {}
    frontier: list[tuple[int, int, int, int]] = []
    basis, taken = Basis(), set(shot.ruled_out)

    def join(detector: int, depth: int) -> None:
        rows[detector] = len(rows)
        for v in shot.layout.variables_of[detector]:
            heapq.heappush(frontier, (shot.lowest[v] + depth * shot.graph.scale, v, rows[detector], depth))

    join(start, 0)
    while frontier:
        _, variable, _, depth = heapq.heappop(frontier)
        if variable in taken:
            continue
        taken.add(variable)
        for detector in shot.layout.detectors[variable]:
            if detector not in rows:
                join(detector, depth + 1)
        basis.add(variable, (rows[detector] for detector in shot.layout.detectors[variable]))
        left, variables = basis.express(rows[detector] for detector in unsatisfied if detector in rows)
        if not left:
            return variables
    return None


def repair(shot: Shot) -> set[int] | None:
    """Mends the answer, and returns the variables that changed; or None if no answer gives the syndrome."""
    graph, fired = shot.graph, np.flatnonzero(shot.first.syndrome)
    # The other detectors are only evidence, so they are left as they are if nothing explains them.
    broken = [bool(np.bitwise_xor.reduce(graph.invariants[fired[graph.required[fired] == kind]])) for kind in (0, 1)]
    unsatisfied, changed = set(fired.tolist()), set[int]()
    for variable in shot.answer:
        unsatisfied ^= set(shot.layout.detectors[variable])
    for detector in sorted(unsatisfied):
        required = int(graph.required[detector])
        if broken[1] or broken[required] or detector not in unsatisfied:
            continue
        variables = _mend(shot, detector, unsatisfied)
        broken[required] = variables is None
        for variable in variables or ():
            unsatisfied ^= set(shot.layout.detectors[variable])
            shot.answer ^= {variable}
            changed.add(variable)
    return None if broken[1] else changed
