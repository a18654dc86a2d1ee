"""One shot and its correction, a set of errors. A detector is *unsatisfied* while the correction gets it wrong."""

from collections.abc import Iterable

import numpy as np

from bpsf_gpu.backends.base import VariablePriors
from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.backends.reference.bp import FirstPass
from bpsf_gpu.model.sparse import Rows
from bpsf_gpu.search.graph import CARELESS, OBSERVED, REQUIRED, RULED_OUT, SearchGraph

MAX_KEY = 4_095  # Keys are held from 0 to this before they are sorted.


def _lists(rows: Rows) -> list[list[int]]:
    return [rows[row].tolist() for row in range(len(rows))]


class ListGraph:
    """The tables of a `SearchGraph` that the reference reads, as lists, which Python walks quickly."""

    def __init__(self, graph: SearchGraph) -> None:
        self.detectors, self.parts = _lists(graph.detectors), _lists(graph.parts)
        self.checks, self.checks_of = _lists(graph.checks), _lists(graph.checks_of)
        self.composites, self.errors_at = _lists(graph.composites), _lists(graph.errors_at)
        self.packed_at, self.packed_from = _lists(graph.packed_at), _lists(graph.packed_from)
        self.graphlike_at = _lists(graph.graphlike_at)
        self.part_of_rank: list[int] = (graph.packed_parts[:, 0] // 16).tolist()
        self.costs: list[int] = graph.costs.tolist()
        self.part_costs: list[int] = graph.part_costs.tolist()
        self.class_hashes: list[int] = graph.class_hashes.tolist()
        self.error_of_part: list[int] = graph.error_of_part.tolist()
        self.boundary_paths: list[int] = graph.boundary_paths.tolist()
        self.boundary_costs: list[int] = graph.boundary_costs.tolist()
        self.check_of: list[int] = graph.check_of.tolist()
        self.invariants: list[int] = graph.invariants.tolist()
        self.is_required: list[bool] = (graph.roles & REQUIRED > 0).tolist()
        self.careless: set[int] = set(np.flatnonzero(graph.roles & CARELESS).tolist())
        self.is_predecoded: list[bool] = (graph.roles & (REQUIRED | CARELESS) > 0).tolist()
        self.is_observed: list[bool] = (graph.roles & OBSERVED > 0).tolist()


class Shot:
    """Posteriors are the first pass's, in the units of costs. Before it they are 0."""

    def __init__(
        self,
        plan: SearchPlan,
        graph: ListGraph,
        syndrome: np.ndarray,
        changes: VariablePriors | None,
        first: FirstPass | None,
    ) -> None:
        self.plan, self.graph, self.params, self.first = plan, graph, plan.search_params, first
        self.fired: set[int] = set(np.flatnonzero(syndrome).tolist())
        self.own_costs: dict[int, int] = {}
        self.costs = graph.costs
        if changes:
            self.own_costs = dict(zip(changes.variables.tolist(), changes.costs.tolist(), strict=True))
            self.costs = [self.own_costs.get(variable, cost) for variable, cost in enumerate(graph.costs)]
        self.posteriors = self.min_posteriors = [0] * len(graph.costs)
        if first:
            self.posteriors = (first.posterior * plan.graph.step).tolist()
            self.min_posteriors = (first.min_posterior * plan.graph.step).tolist()

        self.correction: set[int] = set()
        self.unsatisfied = set(self.fired)
        self.held: set[int] = set()  # The parts that an odd number of the correction's errors have.
        self.is_distrusted = False  # Whether the first pass counts for nothing, so that every error is uncertain.
        self.iterations = 0  # Of BP, after the first pass.

    def toggle(self, errors: Iterable[int]) -> None:
        for error in list(errors):
            self.correction ^= {error}
            self.unsatisfied ^= set(self.graph.detectors[error])
            self.held ^= set(self.graph.parts[error])

    def key(self, cost: int, origin: int = MAX_KEY // 2) -> int:
        """What a cost is sorted by: eighths of a unit of log-odds."""
        return min(max(origin + 8 * cost // self.params.scale, 0), MAX_KEY)

    def capped_cost(self, error: int) -> int:
        """The model's cost of an error, as far as BP can tell it from a larger one."""
        return min(self.graph.costs[error], self.params.max_prior)

    def own_cost(self, part: int) -> int:
        """The cost of the error that is this part and nothing else."""
        return self.costs[self.graph.error_of_part[part]]

    def capped_own_cost(self, part: int) -> int:
        return min(self.own_cost(part), self.params.max_prior)

    def cost_of(self, errors: Iterable[int]) -> int:
        return sum(self.costs[error] for error in errors)

    def class_hash_of(self, errors: Iterable[int]) -> int:
        class_hash = 0
        for error in errors:
            class_hash ^= self.graph.class_hashes[error]
        return class_hash

    def detectors_of(self, parts: Iterable[int]) -> set[int]:
        flipped: set[int] = set()
        for part in parts:
            flipped ^= set(self.graph.detectors[part])
        return flipped

    def is_observed(self, part: int) -> bool:
        return self.graph.is_observed[self.graph.detectors[part][0]]

    def held_parts(self, are_observed: bool) -> list[int]:
        return sorted(part for part in self.held if self.is_observed(part) == are_observed)

    def errors_from_parts(self, parts: Iterable[int]) -> set[int]:
        """Errors that hold these parts: those of several, by what they save; then each one's own, ruled out or not."""
        graph, left, errors = self.graph, set(parts), set[int]()
        composites = {error for part in left for error in graph.composites[part] if self.costs[error] != RULED_OUT}
        for error in sorted(composites, key=lambda error: (-self.key(4 * self._saving(error), 0), error)):
            if self._saving(error) > 0 and left.issuperset(graph.parts[error]):
                left.difference_update(graph.parts[error])
                errors.add(error)
        return errors | {graph.error_of_part[part] for part in left}

    def _saving(self, composite: int) -> int:
        apart = sum(min(self.own_cost(part), 2 * self.params.max_prior) for part in self.graph.parts[composite])
        return apart - self.costs[composite]

    def add_parts(self, parts: Iterable[int]) -> None:
        self.toggle(error for error in self.errors_from_parts(parts) if self.costs[error] != RULED_OUT)
