"""The window decoder's public face."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
import stim

from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.core.building import searches
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.core.stored import check_format
from bpsf_gpu.inputs import as_numbers, as_one_row, as_shots, check_one_syndrome, from_any_device, to_syndromes
from bpsf_gpu.model import from_stim
from bpsf_gpu.model.heralds import Known
from bpsf_gpu.options import whole_number
from bpsf_gpu.windows.graphs import Graphs
from bpsf_gpu.windows.itinerary import Cycle, make_itinerary
from bpsf_gpu.windows.plan import Plan
from bpsf_gpu.windows.record import Record
from bpsf_gpu.windows.run import WindowRun

_FORMAT = 3
_WINDOW_BYTES = 16 << 20  # Of unpacked events, for the shots that `decode_batch` takes at a time.


class WindowDecoder:
    """Decodes records of any length, a window of rounds at a time. It can be pickled, and used from several threads.

    Args:
        dem: Its detectors must be numbered in the order of time. Its loops are never unrolled,
            unless it has heralds, which may come in any order, or shots have their own priors.
        window: The rounds that are decoded together. By default, chosen from the model.
        step: How many of them are then committed. By default, half.
        **keywords: Those of `Decoder`.

    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=3, rounds=1_000_000, after_clifford_depolarization=0.01
    ... )
    >>> run = WindowDecoder.from_stim_circuit(circuit, window=4).start(num_shots=1)
    >>> run.push([[0] * 20])
    >>> run.committed_detectors, run.committed_flips.tolist()
    (16, [[0]])
    """

    def __init__(
        self, dem: stim.DetectorErrorModel, *, window: int | None = None, step: int | None = None, **keywords: Any
    ) -> None:
        self._build(dem, window, step, keywords, follows_rounds=True)

    def _build(
        self,
        dem: stim.DetectorErrorModel,
        window: int | None,
        step: int | None,
        keywords: dict[str, Any],
        follows_rounds: bool,
    ) -> None:
        heralds = keywords.pop("heralds", None)
        self._record = Record(
            dem, Known(np.zeros(0, np.int64)) if heralds is None and not searches(keywords) else heralds
        )
        timeline = self._record.timeline
        self._plan = dataclasses.replace(Plan.choose(timeline, window, step), follows_rounds=follows_rounds)
        self._graphs, self._keywords = Graphs(timeline, keywords, self._plan.bounds(0)), keywords

    @classmethod
    def from_detector_error_model(cls, dem: stim.DetectorErrorModel, **keywords: Any) -> Self:
        """The same as the constructor."""
        return cls(dem, **keywords)

    @classmethod
    def from_stim_circuit(cls, circuit: stim.Circuit, **keywords: Any) -> Self:
        """It finds the heralds, and treats other disjoint errors as independent."""
        dem = from_stim.error_model_of(circuit, unrolls=False)
        if keywords.get("heralds") is None and searches(keywords):
            keywords["heralds"] = from_stim.heralds_of_circuit(circuit, dem)
        return cls(dem, **keywords)

    @property
    def window(self) -> int:
        """The rounds that are decoded together."""
        return self._plan.window

    @property
    def step(self) -> int:
        """How many of a window's rounds are committed."""
        return self._plan.step

    @property
    def detectors_per_round(self) -> int:
        """As found from the model."""
        return self._plan.timeline.round_length

    @property
    def num_detectors(self) -> int:
        """The length of a whole record, heralds included."""
        return self._record.dem.num_detectors

    @property
    def num_observables(self) -> int:
        """The length of a prediction."""
        return self._plan.timeline.num_observables

    @property
    def heralds(self) -> np.ndarray:
        """The indices of the detectors that are taken for heralds."""
        return self._record.heralds.copy()

    @property
    def backend(self) -> str:
        """The backend in use: "cuda", "cpu" or "reference"."""
        return self._graphs.backend.name

    @property
    def options(self) -> dict[str, Any]:
        """Those of the first window's decoder."""
        return dataclasses.asdict(self._graphs.first.options)

    def start(self, num_shots: int, *, priors: Any = None, return_gaps: bool = False) -> WindowRun:
        """Begins the records of some shots, which then arrive side by side. `priors` is as for `decode_batch`.

        The first call builds every window's graph, so that no push has to wait for one.
        """
        num_shots, _ = whole_number("num_shots", num_shots, 0, 2**31), self._itinerary
        return self._run(num_shots, self._record.shot_priors(self._record.as_priors(priors, num_shots), 0), return_gaps)

    def _run(self, shots: int, given: ShotPriors | None, wants_gaps: bool) -> WindowRun:
        if wants_gaps and not searches(self._keywords):
            raise ValueError("Windows give no gaps without solves. Use the balanced or the accurate preset.")
        return WindowRun(self, shots, given, wants_gaps)

    @functools.cached_property
    def _itinerary(self) -> list[Cycle]:
        return make_itinerary(self._plan, self._graphs)

    def decode(self, syndrome: Any, *, priors: Any = None, return_converged: bool = False) -> Any:
        """Decodes one whole record. Returns its prediction, or (prediction, converged) if asked."""
        syndrome = as_numbers("syndrome", from_any_device(syndrome))
        check_one_syndrome(syndrome, self.num_detectors)
        predictions, converged = self.decode_batch(
            syndrome[None], priors=as_one_row(from_any_device(priors)), return_converged=True
        )
        return (predictions[0], bool(converged[0])) if return_converged else predictions[0]

    def decode_batch(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        return_converged: bool = False,
        return_gaps: bool = False,
        priors: Any = None,
    ) -> Any:
        """Decodes whole records, as `Decoder.decode_batch` does. The results are NumPy's."""
        shots = as_shots(from_any_device(shots), self.num_detectors, bit_packed_shots)
        priors = self._record.as_priors(priors, len(shots))
        # A herald may come long after its errors, and so hold back the whole record.
        width = 8 * ((self.num_detectors if len(self.heralds) else self.window * self.detectors_per_round) // 8 + 1)
        predictions = np.empty((len(shots), self.num_observables), np.uint8)
        converged, count = np.empty(len(shots), bool), max(_WINDOW_BYTES // width, 64)
        gaps = np.empty(len(shots))
        for first in range(0, len(shots), count):
            packed, rows = (
                to_syndromes(shots[first : first + count], bit_packed_shots, first),
                slice(first, first + count),
            )
            given = self._record.shot_priors(None if priors is None else priors[rows], first)
            run = self._run(len(packed), given, return_gaps)
            for start in range(0, self.num_detectors, width):
                run.push(unpack(packed[:, start // 8 : (start + width) // 8], min(width, self.num_detectors - start)))
            predictions[rows], converged[rows] = run.finish(), run.converged
            gaps[rows] = run.gaps if return_gaps else 0
        predictions = pack(predictions) if bit_packed_predictions else predictions
        more = [converged] * return_converged + [gaps] * return_gaps
        return (predictions, *more) if more else predictions

    def __getstate__(self) -> dict[str, Any]:
        keywords = {"window": self.window, "step": self.step, **self._keywords}
        state = {"format": _FORMAT, "model": str(self._record.dem), "heralds": self.heralds, "keywords": keywords}
        return state | {"follows_rounds": self._plan.follows_rounds}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Before format 3 all windows had one size. A stored run counts on that."""
        check_format(state, _FORMAT)
        keywords = state["keywords"] | {"heralds": Known(state.get("heralds", np.zeros(0, np.int64)))}
        window, step, dem = keywords.pop("window"), keywords.pop("step"), stim.DetectorErrorModel(state["model"])
        self._build(dem, window, step, keywords, state.get("follows_rounds", False))

    def __repr__(self) -> str:
        return (
            f"<WindowDecoder: {self.num_detectors} detectors, {self.detectors_per_round} a round, "
            f"window {self.window}, step {self.step}, {self.backend} backend>"
        )
