"""A model as its records arrive: which detectors are heralds, and which windows a shot's own priors belong to."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
import stim
from scipy.sparse import csr_array

from bpsf_gpu.core.detector_filter import DetectorFilter
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.inputs import as_priors, from_any_device
from bpsf_gpu.model import from_stim
from bpsf_gpu.model import heralds as heralding
from bpsf_gpu.model.blocks import FAR, Loop, join
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.timeline import Timeline

_SAMPLED_DETECTORS = 4_096  # A model with heralds has some among the errors of its first so many.


@dataclasses.dataclass(frozen=True)
class OwnPriors:
    """Entries of shots' own priors, in the order of their errors' first detectors."""

    first: np.ndarray
    shot: np.ndarray
    mechanism: np.ndarray
    value: np.ndarray

    def since(self, detector: int) -> Self:
        start = np.searchsorted(self.first, detector)
        return type(self)(*(column[start:] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        columns = [np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return type(self)(*(column[order] for column in columns))


NO_PRIORS = OwnPriors(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class Record:
    """`timeline` has no heralds, and numbers the other detectors on their own."""

    def __init__(self, dem: stim.DetectorErrorModel, heralds: Any) -> None:
        loop, self.dem = from_stim.rolled_up(dem), dem.copy()
        if heralds is None:
            heralds = from_stim.find_heralds(self._whole, dem) if self._may_have_heralds(loop) else []
        is_known = isinstance(heralds, heralding.Known)
        self.heralds: np.ndarray = heralds.detectors if is_known else np.zeros(0, np.int64)
        if not is_known and np.size(heralds):
            self.heralds = heralding.checked(self._whole, heralds)
        self.timeline = (
            Timeline.of(self._filter.model)
            if len(self.heralds)
            else Timeline(loop, dem.num_detectors, dem.num_observables)
        )

    def _may_have_heralds(self, loop: Loop) -> bool:
        blocks: list[Any] = [(block, at) for block, at, _ in loop.place(0, _SAMPLED_DETECTORS)]
        width = max((at + int(block.last.max(initial=0)) + 1 for block, at in blocks), default=0)
        return heralding.has_tags(self.dem) or bool(
            len(heralding.of_model(join(blocks, width, self.dem.num_observables)))
        )

    @functools.cached_property
    def _whole(self) -> ErrorModel:
        return from_stim.from_detector_error_model(self.dem)

    @functools.cached_property
    def _filter(self) -> DetectorFilter:
        return DetectorFilter(self._whole, self.heralds, drops_redundant=False)

    @functools.cached_property
    def _first(self) -> np.ndarray:
        """Each mechanism's first detector, or FAR."""
        detectors = self._filter.model.detectors.sorted_indices()
        return np.where(
            np.diff(detectors.indptr) > 0, np.append(detectors.indices, 0)[detectors.indptr[:-1]], np.int64(FAR)
        )

    @functools.cached_property
    def _by_first(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self._first, kind="stable")
        return order, self._first[order]

    @functools.cached_property
    def _ready(self) -> np.ndarray:
        """After so many heralds, the first detector of any error whose herald is still to come."""
        lights, earliest = self._whole.detectors[:, self.heralds].tocoo(), np.full(len(self.heralds) + 1, FAR)
        np.minimum.at(earliest, lights.col, self._first[lights.row])
        return np.minimum.accumulate(earliest[::-1])[::-1]

    def ready(self, pushed: int) -> int:
        """How many of the timeline's detectors can be decoded, once so many of the record's have come."""
        return int(self._ready[np.searchsorted(self.heralds, pushed)]) if len(self.heralds) else FAR

    def in_record(self, count: int) -> int:
        """The record's detectors that come before the timeline's next, after so many of those."""
        return count + int(np.searchsorted(self.heralds - np.arange(len(self.heralds)), count, side="right"))

    def as_priors(self, priors: Any, shots: int) -> Any:
        return None if priors is None else as_priors(from_any_device(priors), shots, self._whole.num_mechanisms)

    def shot_priors(self, priors: Any, first_row: int) -> ShotPriors | None:
        return None if priors is None else ShotPriors.from_rows(self._whole.probabilities, priors, first_row)

    def _placed(self, shot_priors: ShotPriors, chosen: np.ndarray) -> OwnPriors:
        shot, mechanism = (column[chosen] for column in shot_priors.entries())
        return NO_PRIORS + OwnPriors(self._first[mechanism], shot, mechanism, shot_priors.values[chosen])

    def at_start(self, given: ShotPriors | None, shots: int) -> tuple[OwnPriors, Any]:
        """The priors that wait for no herald, and what they change of the flips presumed without a detector."""
        if not given:
            return NO_PRIORS, 0
        mechanism, heralds = given.entries()[1], self._filter.heralds
        own = self._placed(given, ~heralds.is_heralded[mechanism] if heralds else mechanism >= 0)
        unseen, flips = own.since(FAR), np.zeros((shots, self.dem.num_observables), np.uint8)
        toggled = (unseen.value > 0.5) != (given.defaults[unseen.mechanism] > 0.5)
        np.bitwise_xor.at(flips, unseen.shot[toggled], self._whole.observables[unseen.mechanism[toggled]].toarray())
        return own, flips

    def split(self, events: np.ndarray, pushed: int, given: ShotPriors | None) -> tuple[np.ndarray, OwnPriors]:
        """The next events without their heralds, and the priors that those give."""
        low, high = np.searchsorted(self.heralds, [pushed, pushed + events.shape[1]])
        if low == high:
            return events, NO_PRIORS
        detector_filter, columns = self._filter, self.heralds[low:high] - pushed
        assert detector_filter.heralds
        shot, herald = np.nonzero(events[:, columns])
        given = given or ShotPriors(self._whole.probabilities, NO_PRIORS.shot, NO_PRIORS.value)
        found = detector_filter.priors_of_fired(shot, low + herald, given)
        return np.delete(events, columns, axis=1), self._placed(
            found, detector_filter.heralds.is_heralded[found.entries()[1]]
        )

    def mechanisms_starting(self, start: int, end: int) -> np.ndarray:
        """Those whose first detector is in this range of the timeline's, in the order of the model."""
        return np.sort(self._by_first[0][slice(*np.searchsorted(self._by_first[1], [start, end]))])

    def priors_starting(self, start: int, end: int) -> np.ndarray:
        return self._whole.probabilities[self.mechanisms_starting(start, end)]

    def pushed_priors(self, priors: Any, shots: int, start: int, end: int) -> OwnPriors:
        """`priors` has a column for each mechanism that starts in this range."""
        if len(self.heralds):
            raise ValueError("A herald may come after its errors, so with heralds give the priors to start.")
        mechanisms = self.mechanisms_starting(start, end)
        rows = as_priors(from_any_device(priors), shots, len(mechanisms))
        given = ShotPriors.from_rows(self._whole.probabilities[mechanisms], rows, 0)
        shot, place = given.entries()
        return NO_PRIORS + OwnPriors(self._first[mechanisms[place]], shot, mechanisms[place], given.values)

    def for_window(self, own: OwnPriors, start: int, end: int, shape: tuple[int, int]) -> csr_array | None:
        """Over the errors that start in the window, in the order of the model."""
        entries = slice(*np.searchsorted(own.first, [start, end]))
        if entries.start == entries.stop:
            return None
        mechanisms = self.mechanisms_starting(start, end)
        if len(mechanisms) != shape[1]:
            raise ValueError(
                "The model repeats errors without shifting their detectors. For priors, pass dem.flattened()."
            )
        return csr_array(
            (own.value[entries], (own.shot[entries], np.searchsorted(mechanisms, own.mechanism[entries]))), shape
        )
