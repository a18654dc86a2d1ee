"""Cuts a long model into segments of time, or else a model of separate patches into those.

A *seam* is a short window round a cut, open at both ends. It decides the errors that cross the cut. The *segments*
between the cuts are then closed, and independent of each other. Both are *pieces*, and alike pieces share one model.
"""

import dataclasses
import itertools

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.sparse.csgraph import connected_components

from bpsf_gpu.core.buffers import default_buffer, least_buffer, rounds_of_a_logical
from bpsf_gpu.model.error_model import ErrorModel, digest_of
from bpsf_gpu.model.sparse import modulo_two
from bpsf_gpu.model.timeline import Timeline, first_and_last

# A segment is so many rounds longer than a seam. Longer ones leave less work to seams, but each hard place in them
# costs more.
_ROUNDS_BETWEEN_SEAMS = 4
_MIN_SPANS = 16  # A model with fewer times an error's reach is never long enough.
_MIN_FAULTS = 8  # In a component's mean shot. With fewer the predecoder nearly always settles it, and that is local.


@dataclasses.dataclass
class Pieces:
    """Those that share a model. A seam's observables are what its crossing errors flip: the real observables, and then
    its own detectors from `first_flipped` on."""

    model: ErrorModel
    starts: list[int]  # Each one's first detector,
    mechanisms: list[np.ndarray]  # and the whole model's mechanism for each of its own.
    is_kept: np.ndarray  # Marks the mechanisms that it decides for good.
    first_flipped: int = 0


@dataclasses.dataclass(frozen=True)
class Layout:
    seams: list[Pieces]
    segments: list[Pieces]
    order: np.ndarray | None = None  # Of the detectors, if the pieces need another.


def _cuts(timeline: Timeline, reach: int) -> list[tuple[int, int, int]]:
    """Each one's first detector in its seam, the first after the cut, and the first beyond the seam.

    A seam reaches so many rounds to each side.
    """
    length = 2 * reach + _ROUNDS_BETWEEN_SEAMS
    found, cut = list[tuple[int, int, int]](), 0
    while True:
        cut += length * timeline.scale_from(cut, length + reach)
        scale = timeline.scale_from(cut - reach, 2 * reach)
        if cut + scale * max(length // 2, reach) >= timeline.num_rounds:
            return found
        low, place, high = (timeline.start_of(cut + side * reach * scale) for side in (-1, 0, 1))
        if not found or low >= found[-1][2] + timeline.span:  # So that no error is in two seams.
            found.append((low, place, high))


class _Cutter:
    def __init__(self, model: ErrorModel) -> None:
        self._model = model = dataclasses.replace(model, detectors=model.detectors.sorted_indices())
        is_seen = np.diff(model.detectors.indptr) > 0
        # An error that flips no detector goes with the first segment.
        self._first, self._last = np.zeros((2, model.num_mechanisms), np.int64)
        seen = ErrorModel(model.detectors[is_seen], model.probabilities[is_seen], model.observables[is_seen], True)
        self._first[is_seen], self._last[is_seen] = first_and_last(seen)
        self._order = np.argsort(self._first, kind="stable")
        self._sorted_first, self.span = self._first[self._order], int((self._last - self._first).max(initial=0))

    def _starting(self, low: int, high: int) -> np.ndarray:
        return self._order[slice(*np.searchsorted(self._sorted_first, [low, high]))]

    def _part(self, mechanisms: np.ndarray, low: int, high: int) -> ErrorModel:
        model = self._model
        detectors = model.detectors[mechanisms][:, low:high]
        return ErrorModel(detectors, model.probabilities[mechanisms], model.observables[mechanisms], True)

    def segment(self, low: int, high: int) -> Pieces:
        mechanisms = (mechanisms := self._starting(low, high))[self._last[mechanisms] < high]
        return Pieces(self._part(mechanisms, low, high), [low], [mechanisms], np.ones(len(mechanisms), bool))

    def seam(self, low: int, cut: int, high: int) -> Pieces | None:
        """None if some error that crosses the cut does not lie within it."""
        mechanisms = (mechanisms := self._starting(low - self.span, high))[self._last[mechanisms] >= low]
        first, last, inside = self._first[mechanisms], self._last[mechanisms], self._part(mechanisms, low, high)
        crosses, is_cut = (first < cut) & (last >= cut), (first < low) | (last >= high)
        if (crosses & is_cut).any():
            return None
        flipped = slice(int(first[crosses].min(initial=cut)) - low, int(last[crosses].max(initial=cut)) + 1 - low)
        effects = hstack([inside.observables, inside.detectors[:, flipped]], format="csr").multiply(crosses[:, None])
        places = np.arange(low, high)
        model = dataclasses.replace(
            inside,
            observables=modulo_two(csr_array(effects)),
            classes=inside.observables,
            is_cut=is_cut,
            is_careless=(places < (low + cut) // 2) | (places >= (cut + high) // 2),
        )
        return Pieces(model, [low], [mechanisms], crosses, flipped.start)


def _gather(pieces: Pieces, alike: dict[bytes, Pieces]) -> None:
    if (known := alike.setdefault(digest_of(pieces.model), pieces)) is not pieces:
        known.starts += pieces.starts
        known.mechanisms += pieces.mechanisms


def _by_components(model: ErrorModel) -> Layout | None:
    """Each connected component that has observables is a segment. The others go with the first."""
    first = model.detectors.indices[model.detectors.indptr[:-1][is_seen := np.diff(model.detectors.indptr) > 0]]
    links = np.repeat(first, np.diff(model.detectors.indptr)[is_seen]), model.detectors.indices
    label = connected_components(
        csr_array((np.ones(len(links[0])), links), (model.num_detectors,) * 2), directed=False
    )[1]
    observed = np.unique(label[first[np.diff(model.observables.indptr)[is_seen] > 0]])
    if len(observed) < 2 or model.probabilities.sum() < _MIN_FAULTS * len(observed):
        return None
    label = np.where(np.isin(label, observed), label, observed[0])
    order, segments = np.argsort(label, kind="stable"), dict[bytes, Pieces]()
    cutter = _Cutter(dataclasses.replace(model, detectors=model.detectors[:, order]))
    for low, high in itertools.pairwise([*np.searchsorted(label[order], observed).tolist(), model.num_detectors]):
        _gather(cutter.segment(low, high), segments)
    return Layout([], list(segments.values()), order)


def find_layout(model: ErrorModel) -> Layout | None:
    """None for a model that is decoded whole."""
    if not model.has_observables or not model.detectors.nnz:
        return None
    return _by_time(model) or _by_components(model)


def _by_time(model: ErrorModel) -> Layout | None:
    """None for a model that is one segment: a short one, one with no order in time, or one whose logical errors run
    along that order, so that no seam could judge them."""
    cutter = _Cutter(model)
    if model.num_detectors < _MIN_SPANS * max(cutter.span, 1):
        return None
    timeline = Timeline.of(model)
    reach = least_buffer(timeline) // 2 + 1
    if not _cuts(timeline, reach) or (logical_rounds := rounds_of_a_logical(timeline)) is None:
        return None
    reach = max(reach, (default_buffer(timeline, logical_rounds) + 1) // 2)
    seams, segments, places = dict[bytes, Pieces](), dict[bytes, Pieces](), [0]
    for low, cut, high in _cuts(timeline, reach):
        if seam := cutter.seam(low, cut, high):
            _gather(seam, seams)
            places.append(cut)
    for low, high in itertools.pairwise([*places, model.num_detectors]):
        _gather(cutter.segment(low, high), segments)
    return Layout(list(seams.values()), list(segments.values())) if seams else None
