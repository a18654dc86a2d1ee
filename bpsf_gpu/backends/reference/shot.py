"""One shot, while it is searched, and the graph as the search walks it."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from bpsf_gpu.backends.reference.bp import FirstPass
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.sparse import Rows
from bpsf_gpu.model.tables import Tables

Item = TypeVar("Item")


def lists(rows: Rows) -> list[list[int]]:
    return [rows[row].tolist() for row in range(len(rows))]


def layers(start: Item, neighbours: Callable[[Item], Iterable[Item]]) -> Iterator[set[Item]]:
    """A breadth-first search."""
    seen, layer = {start}, {start}
    while layer:
        yield layer
        layer = {other for item in layer for other in neighbours(item)} - seen
        seen |= layer


def connected(start: Item, neighbours: Callable[[Item], Iterable[Item]]) -> set[Item]:
    return set().union(*layers(start, neighbours))


class Layout:
    def __init__(self, graph: Graph) -> None:
        self.detectors, self.groups_of, self.groups = map(lists, (graph.detectors, graph.groups_of, graph.groups))
        self.variables_of = lists(Rows.of(graph.detectors.matrix(graph.num_detectors).T.tocsr()))
        self.is_light = graph.detectors.sizes <= 2
        self.light_of = [[v for v in variables if self.is_light[v]] for variables in self.variables_of]
        self.counts = [bool(graph.required[detectors[0]]) for detectors in self.detectors]
        self.check_of = {int(detector): check for check, detector in enumerate(graph.check_detector)}
        ties = np.flatnonzero(graph.check_detector == graph.num_detectors).tolist()
        self.tie_of = {int(graph.checks[tie][0]): tie for tie in ties}


@dataclasses.dataclass
class Shot:
    """Everything here is in the units of costs."""

    graph: Graph
    tables: Tables
    layout: Layout
    first: FirstPass
    answer: set[int]  # The set variables.
    iterations: int = 0  # Of the chains, over all regions.

    def __post_init__(self) -> None:
        own = self.first.own_priors
        self.costs: list[int] = (self.graph.costs if own is None else own).tolist()
        self.lowest: list[int] = (self.first.lowest * self.graph.step).tolist()
        # A shot's own priors rule a variable out by giving it the largest.
        self.ruled_out = set() if own is None else set(np.flatnonzero(own == self.graph.largest_prior).tolist())
        self.answer -= self.ruled_out
