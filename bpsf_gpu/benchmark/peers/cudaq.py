"""CUDA-Q QEC's decoders."""

import importlib.metadata
import warnings
from typing import Any

import numpy as np

from bpsf_gpu.benchmark.peers.base import MatrixPeer
from bpsf_gpu.extras import import_extra

CUDAQ_LICENCE = (
    "CUDA-Q's nv-qldpc-decoder is under NVIDIA's own licence, which restricts disclosing benchmark "
    "results and using it to develop competing products. Read it before you use or share these figures."
)


class CudaQ(MatrixPeer):
    """`settings["decoder"]` names the CUDA-Q QEC decoder. Its calls return host arrays, so they have finished."""

    uses_threads = True
    device = "cuda"

    def build(self) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            qec = import_extra("cudaq_qec", "cudaq")
        self.version = importlib.metadata.version("cudaq-qec")
        options = dict(self.settings)
        self.min_batch = options.get("bp_batch_size", 1)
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
