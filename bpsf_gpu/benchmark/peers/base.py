"""The interface behind which every decoder is timed, each with its best batch call."""

import abc
from typing import Any

import numpy as np
import scipy.sparse

from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.model.sparse import label_equal_rows
from bpsf_gpu.simulation.tasks import Task


class Runner(abc.ABC):
    """Decodes one part of a task. Only `decode_batch` and `decode` are timed; both return finished work."""

    version: str
    settings: dict[str, Any]
    has_batch_call = True
    uses_threads = False  # If not, it gets one process for each thread.
    device = "cpu"
    min_batch = 1
    output_bytes = 1  # For each shot of a batch.

    def __init__(self, task: Task, part: int) -> None:
        self.num_detectors, self.num_observables = task.widths[part]

    def prepare(self, syndromes: np.ndarray) -> Any:
        """Turns packed rows into what `decode_batch` takes."""
        return self.prepare_single(syndromes)

    def prepare_single(self, syndromes: np.ndarray) -> Any:
        """Turns packed rows into rows that `decode` takes."""
        return np.ascontiguousarray(unpack(syndromes, self.num_detectors))

    @abc.abstractmethod
    def decode(self, syndrome: Any) -> Any: ...

    def decode_batch(self, shots: Any) -> Any:
        return [self.decode(shot) for shot in shots]

    def finish(self, output: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Turns a batch's output into packed predictions, and convergence where that is known."""
        return pack(np.asarray(output, np.uint8)), None


class MatrixPeer(Runner):
    """A peer that takes matrices and returns corrections. Equal mechanisms are merged for it."""

    def __init__(self, task: Task, part: int, settings: dict[str, Any]) -> None:
        model = task.models[part]
        super().__init__(task, part)
        self.settings, self.output_bytes = settings, model.num_mechanisms + 1
        label = label_equal_rows(scipy.sparse.hstack([model.detectors, model.observables], format="csr"))
        first = np.unique(label, return_index=True)[1]
        bias = np.ones(len(first))
        np.multiply.at(bias, label, 1 - 2 * model.probabilities)
        kept = (bias < 1) & (np.diff(model.detectors.indptr)[first] > 0)
        if not kept.any():
            raise ValueError("the model has no detectable errors")
        self.priors = (1 - bias[kept]) / 2
        self.checks = scipy.sparse.csr_matrix(model.detectors[first[kept]].T)
        self.observables = model.observables[first[kept]]
        self.build()

    @abc.abstractmethod
    def build(self) -> None: ...

    def finish(self, output: Any) -> tuple[np.ndarray, np.ndarray | None]:
        return pack((np.asarray(output, np.uint8) @ self.observables) & 1), None
