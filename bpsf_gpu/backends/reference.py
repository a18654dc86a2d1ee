"""The whole algorithm in NumPy, one shot at a time. The CPU and CUDA engines give the same bits."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import CONVERGED, FAILED, PENDING, HostBackend, Outcome
from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import LEG_STRIDE, MEMORY_STRENGTHS, SCALING_STEPS, Tables


def scale(x: np.ndarray, factor: Any) -> np.ndarray:
    """Multiplies by a factor in Q15, and rounds."""
    return (x * factor + (1 << 14)) >> 15


class Layer:
    """Checks that read the same posteriors. Their edges lie in one array, check after check."""

    def __init__(self, graph: Graph, checks: np.ndarray) -> None:
        sizes = graph.checks.sizes[checks]
        self.variables = np.concatenate([graph.checks[check] for check in checks]).astype(np.intp)
        self.detectors = graph.check_detector[checks]
        self._first = np.cumsum(sizes) - sizes
        self._check = np.repeat(np.arange(len(checks)), sizes)
        self._limit = graph.limit

    def messages(self, incoming: np.ndarray, fired: np.ndarray, scaling: int) -> np.ndarray:
        """Min-sum: each edge hears the smallest magnitude, and the parity, of its check's other edges."""

        def over_check(operation: np.ufunc, values: np.ndarray) -> np.ndarray:
            return operation.reduceat(values, self._first)[self._check]

        magnitude, negative = np.minimum(np.abs(incoming), self._limit), incoming < 0
        smallest = over_check(np.minimum, magnitude)
        alone = (magnitude == smallest) & (over_check(np.add, magnitude == smallest) == 1)
        second = over_check(np.minimum, np.where(alone, self._limit, magnitude))
        outgoing = scale(np.where(alone, second, smallest), scaling)
        return np.where(fired[self._check] ^ over_check(np.logical_xor, negative) ^ negative, -outgoing, outgoing)


@dataclasses.dataclass
class Solution:
    iteration: int  # Since its chain began; 0 for a first pass.
    decisions: np.ndarray
    fingerprint: int


class ReferenceBackend(HostBackend):
    name = "reference"

    def __init__(self, graph: Graph, tables: Tables) -> None:
        super().__init__(graph, tables)
        has_edges = graph.checks.sizes > 0
        layers = np.unique(graph.layer[has_edges])
        self._layers = [Layer(graph, np.flatnonzero(has_edges & (graph.layer == layer))) for layer in layers]
        self._detectors = graph.detectors.matrix(graph.num_detectors).T
        self._observables = graph.observables.matrix(graph.num_observables).T

    def run(
        self,
        syndrome: np.ndarray,
        priors: np.ndarray,
        posterior: np.ndarray,
        memory: Any,
        scaling: np.ndarray,
    ) -> Iterator[tuple[np.ndarray, bool]]:
        """Updates `posterior` in place, for ever. Yields each iteration's decisions, and if they converged."""
        graph = self.graph
        fired = np.append(syndrome, 0).astype(bool)  # Tie checks take the extra entry.
        bias = posterior - priors
        messages = [np.zeros(len(layer.variables), np.int64) for layer in self._layers]
        for done in itertools.count():
            new_bias = np.clip(scale(posterior - priors, memory), -graph.bias_limit, graph.bias_limit)
            posterior += new_bias - bias
            bias = new_bias
            for layer, old in zip(self._layers, messages, strict=True):
                factor = int(scaling[min(done, SCALING_STEPS - 1)])
                new = layer.messages(posterior[layer.variables] - old, fired[layer.detectors], factor)
                np.add.at(posterior, layer.variables, new - old)
                old[:] = new
            decisions = (posterior[: graph.num_decided] < 0).astype(np.uint8)
            yield decisions, not ((self._detectors @ decisions + syndrome) & graph.required).any()

    def chain(
        self,
        index: int,
        syndrome: np.ndarray,
        priors: np.ndarray,
        posterior: np.ndarray,
        candidates: np.ndarray,
    ) -> Iterator[np.ndarray | None]:
        """Yields None for each iteration that fails, and ends once it has yielded a solution."""
        tables = self.tables
        flipped = candidates[tables.trials[index]]
        trial = np.zeros(self.graph.num_decided, np.uint8)
        trial[flipped] = 1
        syndrome = (self._detectors @ trial + syndrome) & 1
        posterior = (posterior if tables.chains_resume else priors).copy()
        if tables.chains_resume:
            posterior[flipped] *= -1
        for leg in range(tables.legs):
            memory = tables.chain_memory[index, (np.arange(len(priors)) + LEG_STRIDE * leg) % MEMORY_STRENGTHS]
            run = self.run(syndrome, priors, posterior, memory, tables.chain_scaling)
            for decisions, converged in itertools.islice(run, tables.leg_iterations):
                yield decisions ^ trial if converged else None
                if converged:
                    return

    def collect(self, first: np.ndarray | None, chains: list[Iterator[Any]]) -> tuple[list[Solution], int]:
        """Runs the chains side by side until enough solutions have come. Also returns how long that took."""
        solutions: list[Solution] = []
        iteration = 0
        for iteration, found in enumerate(itertools.chain([[first]], itertools.zip_longest(*chains))):
            for decisions in (decisions for decisions in found if decisions is not None):
                fingerprint = int(np.bitwise_xor.reduce(self.graph.fingerprints[decisions == 1]))
                solutions.append(Solution(iteration, decisions, fingerprint))
                agreeing = sum(solution.fingerprint == fingerprint for solution in solutions)
                if len(solutions) == self.tables.solutions or agreeing == self.tables.agreement:
                    return solutions, iteration
        return solutions, iteration

    def cost(self, decisions: np.ndarray, costs: np.ndarray) -> int:
        """The set variables' costs. On the correlated graph, parts that one error explains cost less."""
        graph, total = self.graph, 0
        for variable in np.flatnonzero(decisions).tolist():
            whole = [group for group in graph.groups_of[variable] if decisions[graph.groups[group]].all()]
            total += int(costs[variable]) - int(graph.discounts[whole].max(initial=0))
        return total

    def decode_shot(self, out: Outcome, syndrome: np.ndarray, own_priors: Any, first_pass_only: bool) -> np.ndarray:
        """Returns the decisions, and writes the rest to `out`, which is this shot's row."""
        graph, tables = self.graph, self.tables
        priors = (graph.priors if own_priors is None else own_priors).astype(np.int64)
        decisions, changes = np.zeros(graph.num_decided, np.uint8), np.zeros(graph.num_decided, np.int64)

        # The first pass, which is all that most shots need.
        posterior, iterations, converged = priors.copy(), 0, not syndrome.any()
        run = self.run(syndrome, priors, posterior, tables.memory, tables.scaling)
        while not converged and iterations < tables.iterations:
            latest, converged = next(run)
            changes += latest != decisions
            decisions, iterations = latest, iterations + 1
            converged &= iterations >= tables.min_iterations
        out.iterations[:] = out.depth[:] = iterations
        out.status[:] = CONVERGED if converged else FAILED
        if converged and (iterations <= tables.trusted_iterations or not tables.chains):
            return decisions
        if first_pass_only and tables.chains:
            out.status[:] = PENDING
            return decisions

        # The candidates: most changes first, then the smallest |posterior|, then the lowest index.
        candidates = np.lexsort((np.abs(posterior[: graph.num_decided]), -changes))[: tables.candidates]
        if out.candidates is not None:
            out.candidates[:] = candidates

        # The chains, and the choice.
        chains = [self.chain(index, syndrome, priors, posterior, candidates) for index in range(tables.chains)]
        solutions, chain_iterations = self.collect(decisions if converged else None, chains)
        out.depth[:] += chain_iterations
        if not solutions:
            return decisions
        out.status[:] = CONVERGED
        costs = graph.costs if own_priors is None else own_priors
        return min(solutions, key=lambda solution: self.cost(solution.decisions, costs)).decisions

    def fill(self, outcome: Outcome, syndromes: np.ndarray, priors: Any, first_pass_only: bool) -> None:
        for shot in range(len(syndromes)):
            out, syndrome = (
                outcome[shot : shot + 1],
                unpack(syndromes[shot : shot + 1], self.graph.num_detectors)[0],
            )
            decisions = self.decode_shot(out, syndrome, None if priors is None else priors[shot], first_pass_only)
            out.weights[:] = self.graph.weights @ decisions
            for words, bits in (
                (out.predictions, (self._observables @ decisions) & 1),
                (out.decisions, decisions),
            ):
                if words is not None:
                    packed = pack(bits[None])
                    words.view(np.uint8)[:, : packed.shape[1]] = packed
