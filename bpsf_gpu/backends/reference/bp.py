"""Min-sum belief propagation with memory, in integers, and the chains that are made of it."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Changes
from bpsf_gpu.model.tables import LEG_STRIDE, MEMORY_STRENGTHS, SCALING_STEPS, Tables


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
        self, tables: Tables, index: int, syndrome: np.ndarray, priors: np.ndarray, start: np.ndarray, flipped: Any
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yields each iteration's posteriors, and its solution if it has one. It ends with that."""
        trial = np.zeros(self.detectors.shape[1], np.uint8)
        trial[flipped] = 1
        syndrome = (self.detectors @ trial + syndrome) & 1
        posterior = (start if tables.chains_resume else priors).copy()
        if tables.chains_resume:
            posterior[flipped] *= -1
        for leg in range(tables.legs):
            memory = tables.chain_memory[index, (np.arange(len(priors)) + LEG_STRIDE * leg) % MEMORY_STRENGTHS]
            run = self.run(syndrome, priors, posterior, memory, tables.chain_scaling)
            for decisions, converged in itertools.islice(run, tables.leg_iterations):
                yield posterior, decisions ^ trial if converged else None
                if converged:
                    return


@dataclasses.dataclass(frozen=True)
class FirstPass:
    """How a shot's first pass ended."""

    syndrome: np.ndarray
    changes: Changes | None  # Of this shot alone.
    priors: np.ndarray
    decisions: np.ndarray
    converged: bool
    iterations: int
    posterior: np.ndarray
    lowest: np.ndarray  # Each variable's lowest posterior after any iteration.
    candidates: np.ndarray
