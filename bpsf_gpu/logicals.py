"""Searches for light logical errors: sets of errors that flip an observable and no detector."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
import stim
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from bpsf_gpu.decoder import Decoder
from bpsf_gpu.model import from_stim
from bpsf_gpu.model.cycles import odd_cycles
from bpsf_gpu.model.error_model import ErrorModel, from_matrices
from bpsf_gpu.model.information_sets import light_dependencies
from bpsf_gpu.model.sparse import label_equal_rows
from bpsf_gpu.options import whole_number

EFFORT = 1_536
_EFFORT_A_HIT = 48  # Decoding stops once the least weight has been hit for each so much effort, and a third is spent.
_MIN_HITS = 32
_STEPS_AN_EFFORT = 4_000  # Of elimination. A large model gets fewer random orders than its effort, or none.
_STARTS_A_TARGET = 64  # Each target needs a decoder of its own.
_MIN_TARGETS = 8  # A logical flips only half of them.
_SOURCES = 8  # Of shortest paths, where those alone prove nothing.
_PRIOR = 0.003
_SEARCH: dict[str, Any] = {
    "trusted_iterations": 0,
    "legs": 2,
    "breadth": 2,
    "solutions": 1,
    "agreement": 1,
    "correlated": False,
}
Logical = tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Found:
    hits: collections.Counter[Logical]  # How often each was found.
    is_exact: bool  # Whether it is proved that none is lighter, or that there is none.

    @property
    def logicals(self) -> list[Logical]:
        return sorted(self.hits, key=lambda errors: (len(errors), errors))


def _distinct(model: ErrorModel) -> np.ndarray:
    """The first error of each effect that can happen."""
    effects = csr_array(scipy.sparse.hstack([model.detectors, model.observables], format="csr"))
    possible = np.flatnonzero(model.probabilities > 0)
    return possible[np.unique(label_equal_rows(effects[possible]), return_index=True)[1]]


def _without_empty_columns(matrix: csr_array) -> csr_array:
    used, indices = np.unique(matrix.indices, return_inverse=True)
    return csr_array((matrix.data, indices, matrix.indptr), (matrix.shape[0], len(used)))


def _by_paths(detectors: csr_array, observables: csr_array, most: int | None) -> Iterator[np.ndarray]:
    sizes = np.diff(detectors.indptr)
    yield from np.flatnonzero((sizes == 0) & (np.diff(observables.indptr) > 0))[:, None]
    links = np.flatnonzero((sizes == 1) | (sizes == 2))
    detectors, flipping = detectors[links], csr_array(observables[links].T)
    # An observable's cycles lie among the errors that are connected to its own.
    component = connected_components(detectors.T @ detectors, directed=False)[1][
        detectors.indices[detectors.indptr[:-1]]
    ]
    members = csr_array(
        (np.ones(len(links), bool), (component, np.arange(len(links)))), (detectors.shape[1], len(links))
    )
    for odd in np.split(flipping.indices, flipping.indptr[1:-1]):
        near = np.sort(members[np.unique(component[odd])].indices)
        own = _without_empty_columns(detectors[near])
        yield from (links[near[cycle]] for cycle in odd_cycles(own, np.ones(len(near)), np.isin(near, odd), most))


def _by_decoding(
    detectors: csr_array, observables: csr_array, effort: int, seed: int, threads: int | None
) -> Iterator[np.ndarray]:
    """A sum of observables becomes one more detector. One error is taken, and the decoder finds others that fire it."""
    random, found = np.random.default_rng(seed), list[np.ndarray]()
    enough = max(effort // _EFFORT_A_HIT, _MIN_HITS)
    for done in range(0, effort, _STARTS_A_TARGET):
        chosen = random.integers(2, size=observables.shape[1])
        chosen[random.choice(observables.indices)] = 1
        flips = observables @ chosen & 1
        if not flips.any():
            continue
        checks = csr_array(scipy.sparse.hstack([detectors, csr_array(flips[:, None])], format="csr"))
        starts = random.choice(np.flatnonzero(flips), min(_STARTS_A_TARGET, effort - done))
        # Light logicals share errors, so half of the searches start from those found so far.
        if len(known := np.intersect1d(np.concatenate([starts[:0], *found]), np.flatnonzero(flips))):
            starts[::2] = random.choice(known, len(starts[::2]))
        syndromes = checks[starts].toarray().astype(np.uint8)
        syndromes[:, -1] ^= 1
        decoder = Decoder(checks.T, _PRIOR, backend="cpu", threads=threads, seed=seed + done, **_SEARCH)
        answers, converged = decoder.decode_batch(syndromes, return_converged=True)
        answers[np.arange(len(starts)), starts] ^= 1
        yield from (logicals := list(map(np.flatnonzero, answers[converged])))
        found = sorted(found + logicals, key=len)[:enough]
        if (
            done + len(starts) >= max(_MIN_TARGETS * _STARTS_A_TARGET, effort // 3)
            and len(found) == enough
            and len(found[0]) == len(found[-1])
        ):
            return


def _lower_bound(detectors: csr_array, observables: csr_array, priors: np.ndarray) -> float:
    """Leaving detectors out lowers the distance if anything. That of one basis is exact if it is a graph."""
    probe = Decoder(detectors.T, np.minimum(priors, 0.25), observables.T, backend="cpu", threads=1)
    detectors = detectors[:, probe.explained_detectors]
    if np.diff(detectors.indptr).max() > 2:
        return 2  # A logical of one error is always found.
    return min(map(len, _by_paths(detectors, observables, None)), default=math.inf)


def search(
    model: ErrorModel, effort: int = EFFORT, seed: int = 0, threads: int | None = None, heralds: Any = ()
) -> Found:
    """A herald does not undo an erasure, so those detectors are left out."""
    if not model.num_observables:
        raise ValueError("There are no observables, so no error is a logical one.")
    model = dataclasses.replace(
        model, detectors=model.detectors[:, np.setdiff1d(range(model.num_detectors), heralds).astype(int)]
    )
    errors, hits = _distinct(model), collections.Counter[Logical]()
    detectors, observables = (
        _without_empty_columns(m[errors].astype(np.int64)) for m in (model.detectors, model.observables)
    )

    def flips_any(matrix: csr_array, some: np.ndarray) -> bool:
        return bool((np.unique(matrix[some].indices, return_counts=True)[1] & 1).any())

    def keep_logicals(candidates: Iterable[np.ndarray]) -> float:
        for some in candidates:
            if not flips_any(detectors, some) and flips_any(observables, some):
                hits[tuple(errors[some].tolist())] += 1
        return min(map(len, hits), default=math.inf)

    if not observables.nnz:
        return Found(hits, is_exact=True)
    if np.diff(detectors.indptr).max() <= 2:
        keep_logicals(_by_paths(detectors, observables, None))
        return Found(hits, is_exact=True)
    least = keep_logicals(_by_paths(detectors, observables, _SOURCES))
    bound = _lower_bound(detectors, observables, model.probabilities[errors])
    if least > bound:
        least = keep_logicals(_by_decoding(detectors, observables, effort, seed, threads))
    if least > bound:
        least = keep_logicals(
            light_dependencies(detectors, observables, effort, effort * _STEPS_AN_EFFORT, seed, least)
        )
    return Found(hits, least <= bound)


def light_logicals(source: Any, observables: Any = None, *, effort: int = EFFORT, seed: int = 0) -> list[Logical]:
    """Sets of errors that flip an observable and no detector, the lightest first, so the first bounds the distance.

    Heralds do not count as detectors, so an erasure is one error.

    Args:
        source: A Stim circuit or model, whose flattened model's errors are numbered from 0. Or a check matrix, with
            a column for each error, and then `observables` is a matrix too.
        effort: The most searches to start. The same arguments give the same result.

    >>> light_logicals([[1, 1, 0], [0, 1, 1]], [[1, 0, 0]])
    [(0, 1, 2)]
    """
    effort, seed = whole_number("effort", effort, 1, 2**31), whole_number("seed", seed, 0, 2**63)
    if isinstance(source, stim.Circuit | stim.DetectorErrorModel) != (observables is None):
        raise ValueError("Give a Stim circuit or model alone, or else a check matrix and a matrix of observables.")
    if observables is not None:
        return search(from_matrices(source, _PRIOR, observables), effort, seed).logicals
    dem = from_stim.error_model_of(source) if isinstance(source, stim.Circuit) else source
    model = from_stim.from_detector_error_model(dem)
    heralds = from_stim.find_heralds(model, dem, source if isinstance(source, stim.Circuit) else None)
    return search(model, effort, seed, heralds=heralds.detectors).logicals
