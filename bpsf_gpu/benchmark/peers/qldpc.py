"""The qldpc package's sliding-window BP-OSD."""

import importlib.metadata
from typing import Any

from bpsf_gpu.benchmark.peers.base import Runner
from bpsf_gpu.extras import import_extra
from bpsf_gpu.simulation.tasks import CircuitTask, Task
from bpsf_gpu.windows import WindowDecoder


class SlidingWindow(Runner):
    """qldpc needs each detector's round, and gets those that `WindowDecoder` finds."""

    def __init__(self, task: Task, part: int, settings: dict[str, Any]) -> None:
        super().__init__(task, part)
        decoders = import_extra("qldpc.decoders", "peers")
        if not isinstance(task, CircuitTask):
            raise ValueError("windows need a circuit")
        self.version, self.settings = importlib.metadata.version("qldpc"), settings
        inner, length = dict(settings), WindowDecoder(task.dem, backend="cpu").detectors_per_round
        sliding = decoders.SlidingWindowDecoder(
            inner.pop("window"),
            inner.pop("step"),
            None,
            lambda detector: detector // length,
            decoder=decoders.bp_osd(**inner),
        )
        self._decoder = sliding.compile_decoder_for_dem(task.dem.flattened())

    def decode(self, syndrome: Any) -> Any:
        return self.decode_batch(syndrome[None])[0]

    def decode_batch(self, shots: Any) -> Any:
        return self._decoder.decode_shots(shots)
