"""The window decoder's public face."""

from typing import Any, Self

import numpy as np
import stim

from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.core.stored import check_format
from bpsf_gpu.inputs import as_shots, is_on_gpu, to_syndromes
from bpsf_gpu.model import from_stim
from bpsf_gpu.options import whole_number
from bpsf_gpu.windows.graphs import Graphs
from bpsf_gpu.windows.plan import Plan
from bpsf_gpu.windows.run import WindowRun
from bpsf_gpu.windows.timeline import Timeline

_FORMAT = 1
_WINDOW_BYTES = 16 << 20  # Of unpacked events, for the shots that `decode_batch` takes at a time.


class WindowDecoder:
    """Decodes records of any length, a window of rounds at a time. It can be pickled, and used from several threads.

    Args:
        dem: Its detectors must be numbered in the order of time. Its loops are never unrolled.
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
        timeline = Timeline(dem)
        self._plan = Plan.choose(timeline, window, step)
        self._graphs = Graphs(timeline, keywords, self._plan.bounds(0))
        self._dem, self._keywords = dem.copy(), keywords
        # A stream should not have to wait for the graphs that most of its windows use.
        for index in (1, 2):
            if self._plan.bounds(index - 1)[2] < timeline.num_detectors:
                self._graphs.decoder(*self._plan.bounds(index))

    @classmethod
    def from_detector_error_model(cls, dem: stim.DetectorErrorModel, **keywords: Any) -> Self:
        return cls(dem, **keywords)

    @classmethod
    def from_stim_circuit(cls, circuit: stim.Circuit, **keywords: Any) -> Self:
        """Disjoint errors are treated as independent."""
        return cls(from_stim.error_model_of(circuit, unrolls=False), **keywords)

    @property
    def window(self) -> int:
        return self._plan.window

    @property
    def step(self) -> int:
        return self._plan.step

    @property
    def detectors_per_round(self) -> int:
        """As found from the model."""
        return self._plan.timeline.round_length

    @property
    def num_detectors(self) -> int:
        return self._plan.timeline.num_detectors

    @property
    def num_observables(self) -> int:
        return self._plan.timeline.num_observables

    @property
    def backend(self) -> str:
        return self._graphs.first.backend

    @property
    def options(self) -> dict[str, Any]:
        """Those of the first window's decoder."""
        return self._graphs.first.options

    def start(self, num_shots: int) -> WindowRun:
        """Begins the records of some shots, which then arrive side by side."""
        return WindowRun(self._plan, self._graphs, whole_number("num_shots", num_shots, 0, 2**31))

    def decode_batch(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        return_converged: bool = False,
    ) -> Any:
        """Decodes whole records, as `Decoder.decode_batch` does. The results are NumPy's."""
        shots = shots.get() if is_on_gpu(shots) and hasattr(shots, "get") else shots
        shots = as_shots(shots, self.num_detectors, bit_packed_shots)
        width = 8 * (self.window * self.detectors_per_round // 8 + 1)
        predictions = np.empty((len(shots), self.num_observables), np.uint8)
        converged, count = np.empty(len(shots), bool), max(_WINDOW_BYTES // width, 64)
        for first in range(0, len(shots), count):
            packed = to_syndromes(shots[first : first + count], bit_packed_shots, first)
            run = self.start(len(packed))
            for start in range(0, self.num_detectors, width):
                run.push(unpack(packed[:, start // 8 : (start + width) // 8], min(width, self.num_detectors - start)))
            predictions[first : first + count], converged[first : first + count] = run.finish(), run.converged
        predictions = pack(predictions) if bit_packed_predictions else predictions
        return (predictions, converged) if return_converged else predictions

    def __getstate__(self) -> dict[str, Any]:
        keywords = {"window": self.window, "step": self.step, **self._keywords}
        return {"format": _FORMAT, "model": str(self._dem), "keywords": keywords}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state, _FORMAT)
        WindowDecoder.__init__(self, stim.DetectorErrorModel(state["model"]), **state["keywords"])

    def __repr__(self) -> str:
        return (
            f"<WindowDecoder: {self.num_detectors} detectors, {self.detectors_per_round} a round, "
            f"window {self.window}, step {self.step}, {self.backend} backend>"
        )
