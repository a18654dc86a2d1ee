"""This decoder, whole or in windows."""

from typing import Any

import numpy as np

from bpsf_gpu.benchmark.peers.base import Runner
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.simulation.tasks import CircuitTask, Task
from bpsf_gpu.version import __version__
from bpsf_gpu.windows import WindowDecoder

_MAX_BITS = 1 << 23  # In the least batch.


class Ours(Runner):
    uses_threads = True
    decoder: Any
    version = __version__

    def __init__(self, task: Task, part: int, settings: dict[str, Any]) -> None:
        super().__init__(task, part)
        settings = dict(task.with_heralds(settings))
        windows = settings.pop("windows", task.windows)
        if windows is None:
            self.decoder = Decoder(*task.models[part].matrices, **settings)
        elif isinstance(task, CircuitTask):
            self.decoder = WindowDecoder(task.dem, **windows, **settings)
            windows = {"window": self.decoder.window, "step": self.decoder.step}
        else:
            raise ValueError("windows need a circuit")
        self.settings = self.decoder.options | (windows or {})
        self.device = self.decoder.backend
        self.min_batch = max(min(4_096 if self.device == "cuda" else 128, _MAX_BITS // (self.num_detectors + 1)), 1)

    def prepare(self, syndromes: np.ndarray) -> Any:
        return syndromes

    def decode(self, syndrome: Any) -> Any:
        if isinstance(self.decoder, WindowDecoder):
            return self.decoder.decode_batch(syndrome[None])[0]
        return self.decoder.decode(syndrome)

    def decode_batch(self, shots: Any) -> Any:
        return self.decoder.decode_batch(
            shots, bit_packed_shots=True, bit_packed_predictions=True, return_converged=True
        )

    def finish(self, output: Any) -> tuple[np.ndarray, np.ndarray | None]:
        return output
