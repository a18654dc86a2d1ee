"""Checks a GPU's kernels against the CPU engine, on a few shots of the caller's own model."""

from typing import Any

import numpy as np

from bpsf_gpu.backends.base import CONVERGED, BackendUnavailableError, Outcome, Purpose, VariablePriors
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.model.sparse import binary_matrix

_OF_A_KIND, _AT_ONCE = 3, 8


def trial_shots(host: CpuBackend) -> np.ndarray:
    """A few that need no first pass, a few that end with it, and a few that need chains.

    The faults double until there are some of the last kind, or until half of the detectors would fire.
    """
    graph, random, faults = host.graph, np.random.default_rng(0), 1
    detectors, chosen = graph.detectors.matrix(graph.num_detectors), list[list[np.ndarray]]([[], [], []])
    while graph.num_decided and len(chosen[2]) < _OF_A_KIND and faults <= 2 * graph.num_detectors:
        shot = np.repeat(np.arange(_AT_ONCE), int(faults))
        errors = binary_matrix(shot, random.integers(graph.num_decided, size=len(shot)), (_AT_ONCE, graph.num_decided))
        syndromes = pack((errors @ detectors).toarray() & 1)
        found = host.decode(syndromes, None, Purpose.PREDICTIONS)
        is_hard = (found.depth > found.iterations) | (found.status != CONVERGED)
        for syndrome, kind in zip(syndromes, np.where(is_hard, 2, found.iterations > 0), strict=True):
            chosen[kind] += [syndrome] * (len(chosen[kind]) < _OF_A_KIND)
        faults *= 2
    return np.vstack([pack(np.zeros((1, graph.num_detectors), np.uint8)), *chosen[0], *chosen[1], *chosen[2]])


def _compare(name: str, found: np.ndarray, expected: np.ndarray) -> None:
    if not np.array_equal(found, expected):
        raise BackendUnavailableError(
            f"On a few trial shots, its {name} differed from the CPU engine's. "
            "Please report this, with the output of `bpsf selftest --backend cuda`."
        )


def _comparable(host: CpuBackend, expected: Outcome) -> np.ndarray:
    """Without determinism, any chain may win."""
    return (expected.depth == expected.iterations) | host.params.deterministic | bool(host.params.solves)


def check_batches(gpu: Any, syndromes: np.ndarray, changes: VariablePriors | None = None) -> None:
    expected, found = (backend.decode(syndromes, changes, Purpose.DETAILS) for backend in (gpu.host, gpu))
    rows = _comparable(gpu.host, expected)
    for name, values in expected[rows].arrays().items():
        _compare(name, getattr(found, name)[rows], values)


def check_own_priors(gpu: Any, syndromes: np.ndarray) -> None:
    """Each shot gets one variable for free."""
    count = len(syndromes) * bool(gpu.graph.num_variables)
    starts = np.minimum(np.arange(len(syndromes) + 1), count).astype(np.uint32)
    last = np.full(count, max(gpu.graph.num_variables - 1, 0), np.uint32)
    check_batches(gpu, syndromes, VariablePriors(starts, last, np.ones(count, np.int16), np.zeros(count, np.int16)))


def check_lone_shots(gpu: Any, syndromes: np.ndarray) -> None:
    graph, expected = gpu.graph, gpu.host.decode(syndromes, None, Purpose.DETAILS)
    for row in np.flatnonzero(_comparable(gpu.host, expected)):
        decisions = np.zeros(graph.num_outputs, np.uint8)
        gpu.decode_one(
            unpack(syndromes, graph.num_detectors)[row], np.arange(graph.num_outputs, dtype=np.uint32), decisions
        )
        _compare("corrections to lone shots", decisions, unpack(expected.decisions, graph.num_outputs)[row])


def check_gaps(gpu: Any, syndromes: np.ndarray) -> None:
    corrections = gpu.host.decode(syndromes, None, Purpose.DETAILS).decisions
    found, expected = (backend.find_rivals(syndromes, None, corrections) for backend in (gpu, gpu.host))
    _compare("gaps", np.array([found.nearest, found.odds]), np.array([expected.nearest, expected.odds]))
