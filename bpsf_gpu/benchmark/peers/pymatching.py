"""PyMatching, on models that split into a graph."""

import importlib.metadata
from typing import Any

import numpy as np
import scipy.sparse

from bpsf_gpu.benchmark.peers.base import Runner
from bpsf_gpu.extras import import_extra
from bpsf_gpu.model.from_stim import error_model_of
from bpsf_gpu.simulation.tasks import CircuitTask, Task


class PyMatching(Runner):
    min_batch = 128

    def __init__(self, task: Task, part: int, settings: dict[str, Any]) -> None:
        super().__init__(task, part)
        matching = import_extra("pymatching", "peers").Matching
        self.version, self.settings = importlib.metadata.version("pymatching"), settings
        try:
            if isinstance(task, CircuitTask):
                self._decoder = matching.from_detector_error_model(
                    error_model_of(task.circuit, decompose=True), **settings
                )
            else:
                model = task.models[part]
                checks, faults = (scipy.sparse.csc_matrix(m.T) for m in (model.detectors, model.observables))
                self._decoder, self.settings = matching.from_check_matrix(checks, faults_matrix=faults), {}
        except ValueError:
            raise ValueError("matching needs errors that split into pieces of at most two detectors") from None

    def prepare(self, syndromes: np.ndarray) -> Any:
        return np.ascontiguousarray(syndromes)

    def decode(self, syndrome: Any) -> Any:
        return self._decoder.decode(syndrome, **self.settings)

    def decode_batch(self, shots: Any) -> Any:
        return self._decoder.decode_batch(shots, bit_packed_shots=True, **self.settings)
