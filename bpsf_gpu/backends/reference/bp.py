"""Min-sum belief propagation with memory, in integers, and the chains that are made of it."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import VariablePriors
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.graph.params import LEG_STRIDE, MEMORY_STRENGTHS, SCALING_STEPS, BpParams


def scale(x: np.ndarray, factor: Any) -> np.ndarray:
    """Multiplies by a factor in Q15, and rounds."""
    return (x * factor + (1 << 14)) >> 15


@dataclasses.dataclass(frozen=True)
class Check:
    variables: np.ndarray
    detector: int  # One past the last stands for a detector that never fires.
    limit: int  # On its messages.
    layer: int


class Layer:
    """Checks that read the same posteriors. Their edges lie in one array, check after check."""

    def __init__(self, checks: list[Check]) -> None:
        sizes = np.array([len(check.variables) for check in checks])
        self.variables = np.concatenate([check.variables for check in checks]).astype(np.intp)
        self._first = np.cumsum(sizes) - sizes
        self._check = np.repeat(np.arange(len(checks)), sizes)
        self._detectors = np.repeat([check.detector for check in checks], sizes)
        self._limit = np.repeat([check.limit for check in checks], sizes)

    def messages(self, incoming: np.ndarray, fired: np.ndarray, scaling: int) -> np.ndarray:
        """Min-sum: each edge hears the smallest magnitude, and the parity, of its check's other edges."""

        def over_check(operation: np.ufunc, values: np.ndarray) -> np.ndarray:
            return operation.reduceat(values, self._first)[self._check]

        magnitude, negative = np.minimum(np.abs(incoming), self._limit), incoming < 0
        smallest = over_check(np.minimum, magnitude)
        alone = (magnitude == smallest) & (over_check(np.add, magnitude == smallest) == 1)
        second = over_check(np.minimum, np.where(alone, self._limit, magnitude))
        outgoing = scale(np.where(alone, second, smallest), scaling)
        return np.where(fired[self._detectors] ^ over_check(np.logical_xor, negative) ^ negative, -outgoing, outgoing)


class Network:
    """The whole graph, or a region of it. `detectors` is (detectors, decided variables)."""

    def __init__(self, checks: list[Check], detectors: Any, required: np.ndarray, bias_limit: int) -> None:
        checks = sorted((check for check in checks if len(check.variables)), key=lambda check: check.layer)
        self._layers = [Layer(list(group)) for _, group in itertools.groupby(checks, lambda check: check.layer)]
        self.detectors, self._required, self._bias_limit = detectors, required, bias_limit

    def run(
        self, syndrome: np.ndarray, priors: np.ndarray, posterior: np.ndarray, memory: Any, scaling: np.ndarray
    ) -> Iterator[tuple[np.ndarray, bool]]:
        """Updates `posterior` in place, for ever. Yields each iteration's decisions, and if they converged."""
        fired = np.append(syndrome, 0).astype(bool)
        bias = posterior - priors
        messages = [np.zeros(len(layer.variables), np.int64) for layer in self._layers]
        for done in itertools.count():
            new_bias = np.clip(scale(posterior - priors, memory), -self._bias_limit, self._bias_limit)
            posterior += new_bias - bias
            bias = new_bias
            for layer, old in zip(self._layers, messages, strict=True):
                factor = int(scaling[min(done, SCALING_STEPS - 1)])
                new = layer.messages(posterior[layer.variables] - old, fired, factor)
                np.add.at(posterior, layer.variables, new - old)
                old[:] = new
            decisions = (posterior[: self.detectors.shape[1]] < 0).astype(np.uint8)
            yield decisions, not ((self.detectors @ decisions + syndrome) & self._required).any()

    def chain(
        self, params: BpParams, index: int, syndrome: np.ndarray, priors: np.ndarray, start: np.ndarray, flipped: Any
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yields each iteration's posteriors, and its solution if it has one. It ends with that."""
        trial = np.zeros(self.detectors.shape[1], np.uint8)
        trial[flipped] = 1
        syndrome = (self.detectors @ trial + syndrome) & 1
        posterior = (start if params.chains_resume else priors).copy()
        if params.chains_resume:
            posterior[flipped] *= -1
        for leg in range(params.legs):
            memory = params.chain_memory[index, (np.arange(len(priors)) + LEG_STRIDE * leg) % MEMORY_STRENGTHS]
            run = self.run(syndrome, priors, posterior, memory, params.chain_scaling)
            for decisions, converged in itertools.islice(run, params.leg_iterations):
                yield posterior, decisions ^ trial if converged else None
                if converged:
                    return


@dataclasses.dataclass(frozen=True)
class FirstPass:
    """How a shot's first pass ended."""

    syndrome: np.ndarray
    changes: VariablePriors | None  # Of this shot alone.
    priors: np.ndarray
    decisions: np.ndarray
    converged: bool
    iterations: int
    posterior: np.ndarray
    min_posterior: np.ndarray  # Each variable's lowest posterior after any iteration.
    candidates: np.ndarray


class WholeGraph:
    """BP on a model's Tanner graph."""

    def __init__(self, graph: Graph, params: BpParams) -> None:
        self.graph, self.params = graph, params
        places = enumerate(zip(graph.check_detector, graph.layer, strict=True))
        checks = [Check(graph.checks[check], detector, graph.limit, layer) for check, (detector, layer) in places]
        self.network = Network(checks, graph.detectors.matrix(graph.num_detectors).T, graph.required, graph.bias_limit)

    def first_pass(
        self, syndrome: np.ndarray, changes: VariablePriors | None, even_if_empty: bool = False
    ) -> FirstPass:
        graph, params, decided = self.graph, self.params, self.graph.num_decided
        priors, lowest = graph.priors.astype(np.int64), np.full(graph.num_variables, 32_767)
        if changes:
            priors[changes.variables] = changes.priors
        decisions, flips = np.zeros(decided, np.uint8), np.zeros(decided, np.int64)
        posterior, iterations, converged = priors.copy(), 0, not syndrome.any() and not even_if_empty
        run = self.network.run(syndrome, priors, posterior, params.memory, params.scaling)
        while not converged and iterations < params.iterations:
            latest, converged = next(run)
            flips += latest != decisions
            decisions, lowest, iterations = latest, np.minimum(lowest, posterior), iterations + 1
            converged &= iterations >= params.min_iterations
        # Most changes first, then the smallest |posterior|, then the lowest index.
        candidates = np.lexsort((np.abs(posterior[:decided]), -flips))[: params.candidates]
        return FirstPass(syndrome, changes, priors, decisions, converged, iterations, posterior, lowest, candidates)


@dataclasses.dataclass(frozen=True)
class ShotResult:
    """One row of an `Outcome`."""

    status: int
    correction: Sequence[int] = ()
    iterations: int = 0
    depth: int = 0
    candidates: np.ndarray | None = None
