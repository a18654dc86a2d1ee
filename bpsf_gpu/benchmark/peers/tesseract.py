"""Tesseract."""

import importlib.metadata
from typing import Any

import numpy as np
import stim

from bpsf_gpu.benchmark.peers.base import MatrixPeer, Runner
from bpsf_gpu.extras import import_extra


class Tesseract(MatrixPeer):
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

    def as_stim(self) -> stim.DetectorErrorModel:
        columns = self.checks.T.tocsr()
        lines = [
            f"detector D{self.num_detectors - 1}",
            f"logical_observable L{self.num_observables - 1}",
        ]
        for i, p in enumerate(self.priors):
            targets = [
                f"{kind}{k}"
                for kind, rows in (("D", columns), ("L", self.observables))
                for k in rows.indices[rows.indptr[i] : rows.indptr[i + 1]]
            ]
            lines.append(" ".join([f"error({p})", *targets]))
        return stim.DetectorErrorModel("\n".join(lines))
