"""Our decoder and its peers behind one interface, each with its recommended settings and best batch call."""

import abc
import importlib.metadata
import warnings
from typing import Any

import numpy as np
import scipy.sparse
import stim

import bpsf_gpu
from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.experiments.tasks import CircuitTask, Task
from bpsf_gpu.extras import import_extra
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.from_stim import error_model_of
from bpsf_gpu.model.sparse import label_equal_rows

CUDAQ_LICENCE = (
    "CUDA-Q's nv-qldpc-decoder is under NVIDIA's own licence, which restricts disclosing benchmark "
    "results and using it to develop competing products. Read it before you use or share these figures."
)


class Runner(abc.ABC):
    """Decodes one part of a task. Only `decode_batch` and `decode` are timed; both return finished work."""

    version: str
    settings: dict[str, Any]
    has_batch_call = True
    uses_threads = False  # If not, it gets one process for each thread.
    device = "cpu"
    least_batch = 1

    def __init__(self, model: ErrorModel) -> None:
        self.model = model

    def prepare(self, syndromes: np.ndarray) -> Any:
        """Turns packed rows into what `decode_batch` takes."""
        return self.prepare_single(syndromes)

    def prepare_single(self, syndromes: np.ndarray) -> Any:
        """Turns packed rows into rows that `decode` takes."""
        return np.ascontiguousarray(unpack(syndromes, self.model.num_detectors))

    @abc.abstractmethod
    def decode(self, syndrome: Any) -> Any: ...

    def decode_batch(self, shots: Any) -> Any:
        return [self.decode(shot) for shot in shots]

    def finish(self, output: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Turns a batch's output into packed predictions, and convergence where that is known."""
        return pack(np.asarray(output, np.uint8)), None


class Ours(Runner):
    uses_threads = True
    version = bpsf_gpu.__version__

    def __init__(self, task: Task, part: int, settings: dict[str, Any]) -> None:
        super().__init__(task.models[part])
        self.decoder = Decoder(self.model, None, **settings)
        self.settings = self.decoder.options
        self.device = self.decoder.backend
        self.least_batch = 4_096 if self.device == "cuda" else 128

    def prepare(self, syndromes: np.ndarray) -> Any:
        return syndromes

    def decode(self, syndrome: Any) -> Any:
        return self.decoder.decode(syndrome)

    def decode_batch(self, shots: Any) -> Any:
        return self.decoder._summarise(shots, packed_shots=True, packed_predictions=True)

    def finish(self, output: Any) -> tuple[np.ndarray, np.ndarray | None]:
        return output[0], output[2]


class _MatrixPeer(Runner):
    """A peer that takes matrices and returns corrections. Equal mechanisms are merged for it."""

    def __init__(self, task: Task, part: int, settings: dict[str, Any]) -> None:
        model = task.models[part]
        super().__init__(model)
        self.settings = settings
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

    def as_stim(self) -> stim.DetectorErrorModel:
        columns = self.checks.T.tocsr()
        lines = [
            f"detector D{self.model.num_detectors - 1}",
            f"logical_observable L{self.model.num_observables - 1}",
        ]
        for i, p in enumerate(self.priors):
            targets = [
                f"{kind}{k}"
                for kind, rows in (("D", columns), ("L", self.observables))
                for k in rows.indices[rows.indptr[i] : rows.indptr[i + 1]]
            ]
            lines.append(" ".join([f"error({p})", *targets]))
        return stim.DetectorErrorModel("\n".join(lines))


class Ldpc(_MatrixPeer):
    has_batch_call = False

    def build(self) -> None:
        ldpc = import_extra("ldpc", "peers")
        self.version = importlib.metadata.version("ldpc")
        kind = ldpc.BpLsdDecoder if "lsd_order" in self.settings else ldpc.BpOsdDecoder
        # ldpc writes out of bounds when the order exceeds the number of free columns.
        free = max(self.checks.shape[1] - self.checks.shape[0], 0)
        self.settings = {k: min(v, free) if k.endswith("_order") else v for k, v in self.settings.items()}
        self._decoder = kind(self.checks, error_channel=list(self.priors), **self.settings)

    def decode(self, syndrome: Any) -> Any:
        return self._decoder.decode(syndrome)


class RelayBp(_MatrixPeer):
    least_batch = 8

    def build(self) -> None:
        relay_bp = import_extra("relay_bp", "peers")
        self.version = importlib.metadata.version("relay-bp")
        self._decoder = relay_bp.RelayDecoderF32(self.checks, error_priors=self.priors, **self.settings)

    def decode(self, syndrome: Any) -> Any:
        return self._decoder.decode(syndrome)

    def decode_batch(self, shots: Any) -> Any:
        return self._decoder.decode_batch(shots)


class Tesseract(_MatrixPeer):
    def build(self) -> None:
        tesseract = import_extra("tesseract_decoder", "peers").tesseract
        self.version = importlib.metadata.version("tesseract-decoder")
        self._decoder = tesseract.TesseractConfig(dem=self.as_stim(), **self.settings).compile_decoder()

    def prepare_single(self, syndromes: np.ndarray) -> Any:
        return super().prepare_single(syndromes).astype(bool)

    def decode(self, syndrome: Any) -> Any:
        return self._decoder.decode(syndrome)

    def decode_batch(self, shots: Any) -> Any:
        return self._decoder.decode_batch(shots)

    def finish(self, output: Any) -> tuple[np.ndarray, np.ndarray | None]:
        return Runner.finish(self, output)


class CudaQ(_MatrixPeer):
    """`settings["decoder"]` names the CUDA-Q QEC decoder. Its calls return host arrays, so they have finished."""

    uses_threads = True
    device = "cuda"

    def build(self) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            qec = import_extra("cudaq_qec", "cudaq")
        self.version = importlib.metadata.version("cudaq-qec")
        options = dict(self.settings)
        self.least_batch = options.get("bp_batch_size", 1)
        priors = np.ascontiguousarray(self.priors, np.float64)
        self._decoder = qec.get_decoder(options.pop("decoder"), self.checks, error_rate_vec=priors, **options)

    def prepare_single(self, syndromes: np.ndarray) -> Any:
        return super().prepare_single(syndromes).astype(np.float64)

    def decode(self, syndrome: Any) -> Any:
        return self._decoder.decode(syndrome)

    def decode_batch(self, shots: Any) -> Any:
        return self._decoder.decode_batch(shots)

    def finish(self, output: Any) -> tuple[np.ndarray, np.ndarray | None]:
        return super().finish(np.asarray(output.result) > 0.5)


class PyMatching(Runner):
    least_batch = 128

    def __init__(self, task: Task, part: int, settings: dict[str, Any]) -> None:
        super().__init__(task.models[part])
        matching = import_extra("pymatching", "peers").Matching
        self.version, self.settings = importlib.metadata.version("pymatching"), settings
        try:
            if isinstance(task, CircuitTask):
                self._decoder = matching.from_detector_error_model(
                    error_model_of(task.circuit, decompose=True), **settings
                )
            else:
                checks, faults = (scipy.sparse.csc_matrix(m.T) for m in (self.model.detectors, self.model.observables))
                self._decoder, self.settings = matching.from_check_matrix(checks, faults_matrix=faults), {}
        except ValueError:
            raise ValueError("matching needs errors that split into pieces of at most two detectors") from None

    def prepare(self, syndromes: np.ndarray) -> Any:
        return np.ascontiguousarray(syndromes)

    def decode(self, syndrome: Any) -> Any:
        return self._decoder.decode(syndrome, **self.settings)

    def decode_batch(self, shots: Any) -> Any:
        return self._decoder.decode_batch(shots, bit_packed_shots=True, **self.settings)
