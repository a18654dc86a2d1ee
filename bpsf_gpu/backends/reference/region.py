"""A region is some errors near a place in doubt, numbered on their own as *columns*. All outside it keep their values.

Its detectors are *rows*. Each unsatisfied one among them is a further column, which is set and very costly.
"""

import collections
from collections.abc import Callable, Iterable
from typing import NamedTuple

from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.search.graph import RULED_OUT

UNSATISFIED_COST = 1 << 20
_MAX_LEVEL = 255


class Sizes(NamedTuple):
    """A region takes `min` variables, and more for each uncertain error that it meets, up to `max`."""

    min: int
    for_uncertain: int
    max: int

    def times(self, factor: int) -> "Sizes":
        return Sizes(factor * self.min, factor * self.for_uncertain, factor * self.max)


class Growth(NamedTuple):
    taken: list[int]
    is_everything: bool  # Whether no more can be reached.


class _Frontier:
    """The variables that a region has met. Those up to the current level wait in `queue` to be taken."""

    def __init__(self, shot: Shot) -> None:
        self.shot, self.level = shot, 0
        self.levels: dict[int, int] = {}
        self.queue: list[int] = []

    def _level_of(self, variable: int) -> int:
        """Its lowest posterior in steps. Those of the correction, and erased ones, come before all."""
        shot, params = self.shot, self.shot.params
        if variable in shot.correction or variable in shot.held or (shot.own_costs and not shot.costs[variable]):
            return 0
        steps = shot.min_posteriors[variable] * (65_536 // max(params.level_step, 2)) >> 16
        return min(max(steps + 1, 0), _MAX_LEVEL)

    def meet(self, check: int) -> None:
        for variable in self.shot.graph.checks[check]:
            if variable not in self.levels:
                self.levels[variable] = self._level_of(variable)
                if self.levels[variable] <= self.level:
                    self.queue.append(variable)

    def raise_level(self) -> None:
        self.level += 1
        self.queue += [variable for variable, level in self.levels.items() if level == self.level]


def grow(shot: Shot, detectors: list[int], uncertain: set[int], sizes: Sizes) -> Growth:
    """Takes variables around some detectors, likeliest first."""
    frontier, wanted, count = _Frontier(shot), min(sizes.min, sizes.max), 0
    for detector in detectors:
        frontier.meet(shot.graph.check_of[detector])
    while count < min(wanted, len(frontier.levels)):
        if count == len(frontier.queue):
            frontier.raise_level()
            continue
        variable, count = frontier.queue[count], count + 1
        if variable in uncertain:
            wanted = min(wanted + sizes.for_uncertain, sizes.max)
        for check in shot.graph.checks_of[variable]:
            frontier.meet(check)
    return Growth(frontier.queue[:count], count < wanted)


class Region:
    """A solution is a set of columns. With `spares_required`, it holds only errors that flip no required detector."""

    def __init__(self, shot: Shot, variables: list[int], spares_required: bool = False) -> None:
        self.shot, detectors_of = shot, shot.graph.detectors
        errors = [v for v in variables if shot.costs[v] != RULED_OUT]
        if spares_required:
            errors = [e for e in errors if not any(shot.graph.is_required[d] for d in detectors_of[e])]
        # An error that is alone on a satisfied detector cannot change.
        degree = collections.Counter(d for error in errors for d in detectors_of[error])
        self.errors = [e for e in errors if all(degree[d] > 1 or d in shot.unsatisfied for d in detectors_of[e])]
        self.detectors = sorted({d for error in self.errors for d in detectors_of[error]})
        self.row_of = {detector: row for row, detector in enumerate(self.detectors)}
        self.unsatisfied = [d for d in self.detectors if d in shot.unsatisfied]

        columns = [detectors_of[error] for error in self.errors] + [[d] for d in self.unsatisfied]
        self.size = len(columns)
        self.rows_of = [{self.row_of[d] for d in detectors} for detectors in columns]
        self.costs = [shot.costs[error] for error in self.errors] + [UNSATISFIED_COST] * len(self.unsatisfied)
        self.min_posteriors = [shot.min_posteriors[error] for error in self.errors]
        self.best = {column for column, error in enumerate(self.errors) if error in shot.correction}
        self.best.update(range(len(self.errors), self.size))
        self.is_too_large = len(self.detectors) > shot.params.max_rows
        self.is_solvable = self.size > 0 and not self.is_too_large

    def change_of(self, columns: Iterable[int], solution: set[int]) -> int:
        """What flipping these columns adds to a solution's cost."""
        return sum(-self.costs[column] if column in solution else self.costs[column] for column in columns)

    def class_hash_of(self, columns: Iterable[int]) -> int:
        return self.shot.class_hash_of(self.errors[column] for column in columns if column < len(self.errors))

    def commit(self) -> None:
        """Makes the shot's correction agree with the best solution."""
        correction = self.shot.correction
        self.shot.toggle(e for column, e in enumerate(self.errors) if (column in self.best) != (e in correction))


def for_each_region(
    shot: Shot, seeds: list[int], uncertain: set[int], sizes: Sizes, min_cost: int, work: Callable[[Region], bool]
) -> bool:
    """Calls work(region) round each seed that no earlier region has covered, unless its uncertain errors cost less
    than `min_cost`. Stops as soon as that returns False, and returns whether it never did."""
    covered = set[int]()
    for seed in seeds:
        if seed in covered:
            continue
        taken = grow(shot, shot.graph.detectors[seed], uncertain, sizes).taken
        covered |= uncertain.intersection(taken)
        if sum(shot.capped_cost(error) for error in uncertain.intersection(taken)) < min_cost:
            continue
        region = Region(shot, taken)
        if region.is_solvable:
            goes_on = work(region)
            region.commit()
            if not goes_on:
                return False
    return True
