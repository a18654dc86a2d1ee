"""The decoder of each window. Windows with equal errors share one.

A window holds the errors that start in it, cut off at its end. Those that start in its first `step` rounds are
*committed*. Its decoder predicts their effects: the observables that they flip, and then the *carry*, which is the
later detectors that they flip.
"""

import dataclasses
import threading
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from bpsf_gpu.backends.base import Backend
from bpsf_gpu.core.building import searches, setup_of, whole_pipeline
from bpsf_gpu.core.pipeline import Pipeline
from bpsf_gpu.graph.bases import find_bases
from bpsf_gpu.graph.tanner import NotSeparableError, split_into_parts
from bpsf_gpu.model.blocks import Placed
from bpsf_gpu.model.error_model import ErrorModel, digest_of
from bpsf_gpu.model.merge import Merger
from bpsf_gpu.model.sparse import binary_matrix, label_equal_rows, modulo_two
from bpsf_gpu.model.timeline import Timeline, first_and_last

MAX_KEPT_EDGES = 10_000_000  # A model whose windows all differ would otherwise keep a decoder for each.
_MAX_KEPT_WINDOWS = 4_096


def _where(rows: np.ndarray, matrix: csr_array) -> csr_array:
    return modulo_two(matrix.multiply(rows[:, None]))


def _by_parts(model: ErrorModel, effects: csr_array, committed: np.ndarray) -> csr_array:
    """Commits each basis's part of an error by that part's own start, so that the correlated graph still applies.

    Only a decoder without solves needs that.
    """
    folded = np.minimum(model.probabilities, 1 - model.probabilities)
    probabilities, mechanisms = Merger(model, folded > 0).merge(folded)
    if not len(mechanisms) or (model.probabilities > 0.5).any():
        return effects
    detectors = model.detectors[mechanisms]
    try:  # Errors that are cut off look alike and yet differ in their observables, so those play no part.
        basis = find_bases(detectors, binary_matrix([], [], (len(mechanisms), 0)), probabilities)
        parts, holds = split_into_parts(detectors, basis)
    except NotSeparableError:
        return effects
    label, variable = label_equal_rows(model.detectors), np.full(model.num_mechanisms, -1)
    variable[label[mechanisms]] = np.arange(len(mechanisms))
    holds = _where(variable[label] >= 0, holds[variable[label]])
    # An error's parts stand for it only if they flip the same observables.
    agrees = np.diff((modulo_two(holds @ model.observables[mechanisms[parts]]) != model.observables).indptr) == 0
    is_split = (np.diff(holds.indptr) > 1) & agrees & committed
    return modulo_two(_where(is_split, holds) @ effects[mechanisms[parts]] + _where(~is_split, effects))


def window_model(errors: ErrorModel, commit: int, length: int, has_solves: bool) -> ErrorModel:
    """`commit` and `length` are in detectors. The last window commits all."""
    inside = ErrorModel(errors.detectors[:, :length], errors.probabilities, errors.observables, has_observables=True)
    if commit == length:
        return inside
    first, last = first_and_last(errors)
    committed = first < commit
    carry = errors.detectors[:, commit : max(int(last[committed].max(initial=0)) + 1, commit)]
    effects = _where(committed, hstack([errors.observables, carry], format="csr"))
    if not has_solves:
        return dataclasses.replace(inside, observables=_by_parts(inside, effects, committed))
    careless = np.arange(length) >= (commit + length) // 2
    return dataclasses.replace(
        inside, observables=effects, classes=errors.observables, is_cut=last >= length, is_careless=careless
    )


class Graphs:
    """`first` has the bounds of the first window, whose decoder settles where all of them run."""

    def __init__(self, timeline: Timeline, keywords: dict[str, Any], first: tuple[int, int, int]) -> None:
        self._timeline, self._keywords = timeline, keywords
        self._lock = threading.Lock()
        self._digests: dict[object, bytes] = {}  # So that a window in a loop need not even be put together.
        self._decoders: dict[bytes, tuple[Pipeline, int]] = {}  # With their edges, least recently used first.
        self.first = self.decoder(*first)
        self.backend: Backend = self.first.backend
        self._keywords = keywords | {"backend": self.backend.name, "device": self.backend.device_index}

    def __len__(self) -> int:
        return len(self._decoders)

    def key_of(self, start: int, commit: int, end: int) -> tuple[tuple[Placed, ...], int, int, int]:
        """Windows with equal keys are alike."""
        timeline = self._timeline
        return (
            timeline.placed(start, end),
            commit - start,
            end - start,
            min(timeline.num_detectors - end, timeline.span + 1),
        )

    def decoder(self, start: int, commit: int, end: int) -> Pipeline:
        timeline, key = self._timeline, self.key_of(start, commit, end)
        placed = key[0]
        with self._lock:
            digest = self._digests.get(key, b"")
            if digest not in self._decoders:
                model = window_model(
                    timeline.errors(placed, start, end), commit - start, end - start, searches(self._keywords)
                )
                if len(self._digests) >= _MAX_KEPT_WINDOWS:
                    self._digests.clear()
                digest = self._digests[key] = digest_of(model)
                if digest not in self._decoders:
                    while sum(edges for _, edges in self._decoders.values()) > MAX_KEPT_EDGES:
                        del self._decoders[next(iter(self._decoders))]
                    self._decoders[digest] = (
                        whole_pipeline(setup_of(model, self._keywords)),
                        model.detectors.nnz + 10_000,
                    )
            self._decoders[digest] = self._decoders.pop(digest)
            return self._decoders[digest][0]
