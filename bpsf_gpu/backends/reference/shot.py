"""One shot and its answer, which is a set of errors. A *defect* is a detector that the answer leaves unsatisfied."""

import functools
import operator
import types
from collections.abc import Iterable

import numpy as np

from bpsf_gpu.backends.base import Changes
from bpsf_gpu.backends.reference.bp import FirstPass
from bpsf_gpu.model.atlas import OBSERVED, REQUIRED, RULED_OUT
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.sparse import Rows
from bpsf_gpu.model.tables import Tables

LARGEST_KEY = 4_095  # Keys are held from 0 to this before they are sorted.


class Layout(types.SimpleNamespace):
    """The atlas's tables as lists, and its numbers."""

    def __init__(self, graph: Graph, tables: Tables) -> None:
        assert graph.atlas
        super().__init__(step=graph.step, tables=tables, **graph.atlas.numbers)
        for name, table in vars(graph.atlas).items():
            is_rows = isinstance(table, Rows)
            setattr(
                self, name, [table[row].tolist() for row in range(len(table))] if is_rows else np.array(table).tolist()
            )
        self.required, self.observed = ([bool(role & kind) for role in self.roles] for kind in (REQUIRED, OBSERVED))
        self.sieved = [card[0] // 16 for card in self.cards]  # The part of each rank.

    def key(self, cost: int, origin: int = LARGEST_KEY // 2) -> int:
        """In eighths of a unit of log-odds."""
        return min(max(origin + 8 * cost // self.scale, 0), LARGEST_KEY)


class Shot:
    """Beliefs are in the units of costs."""

    def __init__(
        self, atlas: Layout, syndrome: np.ndarray, changes: Changes | None, first: FirstPass | None = None
    ) -> None:
        self.atlas, self.first, self.iterations = atlas, first, 0  # Of the chains.
        self.changed = dict(zip(changes.variables.tolist(), changes.costs.tolist(), strict=True)) if changes else {}
        self.costs = [self.changed.get(v, cost) for v, cost in enumerate(atlas.costs)] if changes else atlas.costs
        self.beliefs = (first.lowest * atlas.step).tolist() if first else [0] * atlas.num_variables
        self.fired = set(np.flatnonzero(syndrome).tolist())
        self.answer, self.defects = set[int](), set(self.fired)
        self.held = set[int]()  # The parts that an odd number of the answer's errors have.

    def toggle(self, errors: Iterable[int]) -> None:
        for error in list(errors):
            self.answer ^= {error}
            self.defects ^= set(self.atlas.detectors[error])
            self.held ^= set(self.atlas.parts[error])

    def fingerprint_of(self, errors: Iterable[int]) -> int:
        return functools.reduce(operator.xor, (self.atlas.fingerprints[error] for error in errors), 0)

    def detectors_of(self, parts: Iterable[int]) -> set[int]:
        return functools.reduce(operator.xor, (set(self.atlas.detectors[part]) for part in parts), set[int]())

    def held_parts(self, are_observed: bool) -> list[int]:
        return sorted(part for part in self.held if self.is_observed(part) == are_observed)

    def is_observed(self, part: int) -> bool:
        return self.atlas.observed[self.atlas.detectors[part][0]]

    def lift(self, parts: Iterable[int]) -> set[int]:
        """Errors that hold these parts: those of several, by what they save; then each one's own, ruled out or not."""
        atlas, costs, left, errors = self.atlas, self.costs, set(parts), set[int]()
        composites = {error for part in left for error in atlas.composites[part] if costs[error] != RULED_OUT}
        most = 2 * atlas.largest_prior
        savings = {e: sum(min(costs[atlas.alone[p]], most) for p in atlas.parts[e]) - costs[e] for e in composites}
        for error in sorted(composites, key=lambda error: (-atlas.key(4 * savings[error], 0), error)):
            if savings[error] > 0 and left.issuperset(atlas.parts[error]):
                left.difference_update(atlas.parts[error])
                errors.add(error)
        return errors | {atlas.alone[part] for part in left}

    def add_parts(self, parts: Iterable[int]) -> None:
        self.toggle(error for error in self.lift(parts) if self.costs[error] != RULED_OUT)
