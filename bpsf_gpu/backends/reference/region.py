"""A small part of the graph, numbered on its own. The variables outside keep their values."""

import collections
import functools
import math
import operator
from collections.abc import Iterable, Iterator

import numpy as np

from bpsf_gpu.backends.reference.bp import Check, Network
from bpsf_gpu.backends.reference.shot import Shot, connected
from bpsf_gpu.model.sparse import binary_matrix


def _peel(shot: Shot, members: set[int]) -> list[int]:
    """A variable that is alone on a detector cannot change. Without it, others may be alone."""
    while True:
        degree = collections.Counter(detector for v in members for detector in shot.layout.detectors[v])
        alone = {v for v in members if any(degree[detector] == 1 for detector in shot.layout.detectors[v])}
        if not alone:
            return sorted(members)
        members = members - alone


def _transposed(lists: list[list[int]], size: int) -> list[list[int]]:
    transposed: list[list[int]] = [[] for _ in range(size)]
    for place, items in enumerate(lists):
        for item in items:
            transposed[item].append(place)
    return transposed


class Region:
    """Its detectors are *rows*, and a solution is a set of its own variables."""

    def __init__(self, shot: Shot, members: set[int]) -> None:
        self.shot, layout = shot, shot.layout
        self.variables = _peel(shot, members)
        self.place = {variable: v for v, variable in enumerate(self.variables)}
        detectors = {detector for variable in self.variables for detector in layout.detectors[variable]}
        self.detectors = sorted(detectors, key=layout.check_of.__getitem__)
        row_of = {detector: row for row, detector in enumerate(self.detectors)}
        self.rows_of = [[row_of[detector] for detector in layout.detectors[variable]] for variable in self.variables]
        self.variables_of = _transposed(self.rows_of, len(self.detectors))
        self.is_graphlike = bool(layout.is_light[self.variables].all())
        self.best = {v for variable, v in self.place.items() if variable in shot.answer}
        self.fired = self.syndrome_of(self.best)
        self.costs = [shot.costs[variable] for variable in self.variables]
        self.groups: list[tuple[int, list[int]]] = []  # Each one's saving and members, largest saving first.
        for v in range(len(self)) if layout.groups else ():
            self._find_groups(v)
        self.groups.sort(key=lambda group: -group[0])
        self.groups_of = _transposed([members for _, members in self.groups], len(self))
        self.seeks_rivals = False  # If so `best` stays, and a piece that would change the prediction lowers `gap`.
        self.gap = math.inf

    def __len__(self) -> int:
        return len(self.variables)

    def _find_groups(self, v: int) -> None:
        """A group whose other members are outside, and set, lowers the cost of its one member inside."""
        shot, given = self.shot, 0
        for group in shot.layout.groups_of[self.variables[v]]:
            members = shot.layout.groups[group]
            outside = set(members) - self.place.keys()
            saving = int(shot.graph.discounts[group]) * len(members)
            if not outside and members[0] == self.variables[v]:
                self.groups.append((saving, [self.place[member] for member in members]))
            if len(outside) == len(members) - 1 and outside <= shot.answer:
                given = max(given, saving)
        self.costs[v] = max(self.costs[v] - given, 1)

    def syndrome_of(self, variables: Iterable[int]) -> set[int]:
        return functools.reduce(operator.xor, (set(self.rows_of[v]) for v in variables), set())

    def fingerprint(self, variables: Iterable[int]) -> int:
        return int(np.bitwise_xor.reduce(self.shot.graph.fingerprints[[self.variables[v] for v in variables]]))

    def cost(self, solution: set[int]) -> int:
        """Groups that are all set claim their variables in turn, and each variable can be claimed once."""
        total, unclaimed = sum(self.costs[v] for v in solution), set(solution)
        for saving, members in self.groups:
            if unclaimed.issuperset(members):
                total, unclaimed = total - saving, unclaimed.difference(members)
        return total

    def marginals(self, solution: set[int]) -> list[int]:
        """What setting each variable adds to the cost, given the rest of a solution."""
        marginals = list(self.costs)
        for saving, members in self.groups:
            for v in members:
                if set(members) - {v} <= solution:
                    marginals[v] = min(marginals[v], max(self.costs[v] - saving, 1))
        return marginals

    def _take_if_cheaper(self, piece: set[int]) -> bool:
        change = self.cost(self.best ^ piece) - self.cost(self.best)
        if change < 0 and not self.seeks_rivals:
            self.best = self.best ^ piece
            return True
        if self.fingerprint(piece):
            self.gap = min(self.gap, change)
        return False

    def offer(self, solution: set[int]) -> bool:
        """Takes from a solution each separate piece that keeps the syndrome and lowers the cost."""
        before, differing = self.best, solution ^ self.best
        refused: dict[int, set[int]] = {}  # For each variable, its piece.
        while differing:
            piece = connected(
                min(differing),
                lambda v: (u for r in self.rows_of[v] for u in differing.intersection(self.variables_of[r])),
            )
            differing.difference_update(piece)
            if not self.syndrome_of(piece) and not self._take_if_cheaper(piece):
                refused |= dict.fromkeys(piece, piece)

        def linked(v: int) -> Iterator[int]:
            yield from refused[v]
            for members in (self.groups[group][1] for group in self.groups_of[v]):
                if self.best.issuperset(members) or solution.issuperset(members):
                    yield from refused.keys() & members

        # Pieces that a whole group links, in either solution, may pay only together.
        while refused:
            together = connected(first := min(refused), linked)
            if together != refused[first]:
                self._take_if_cheaper(together)
            refused = {v: piece for v, piece in refused.items() if v not in together}
        return self.best != before

    def commit(self) -> None:
        self.shot.answer = self.shot.answer - self.place.keys() | {self.variables[v] for v in self.best}

    def network(self) -> tuple[Network, np.ndarray, np.ndarray]:
        """Wires the region for BP, with a hidden variable for each group. Also returns the priors and the start."""
        shot, graph, count, rows = self.shot, self.shot.graph, len(self), len(self.detectors)
        hidden = [sum(shot.costs[self.variables[v]] for v in members) - saving for saving, members in self.groups]
        priors = np.clip(self.costs + hidden, 1, graph.largest_prior)
        checks = []
        for v in (v for v in range(count) if self.groups_of[v]):
            # A tie's limit stands for the error that sets its variable alone.
            tied, layer = np.array([v, *(count + np.array(self.groups_of[v]))]), shot.layout.tie_of[self.variables[v]]
            checks.append(Check(tied, rows, min(self.costs[v], graph.region_limit), graph.layer[layer]))
            priors[v] = 0
        for row, detector in enumerate(self.detectors):
            layer = shot.layout.check_of[detector]
            checks.append(Check(np.array(self.variables_of[row]), row, graph.region_limit, graph.layer[layer]))
        entries = np.array([(row, v) for v in range(count) for row in self.rows_of[v]]).T
        matrix = binary_matrix(entries[0], entries[1], (rows, count))
        start = np.concatenate([shot.first.posterior[self.variables] * graph.step, priors[count:]])
        return Network(checks, matrix, graph.required[self.detectors], 3 * graph.largest_prior), priors, start
