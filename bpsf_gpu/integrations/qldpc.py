"""A decoder for the qldpc package's `decoder=` arguments. It does not need qldpc."""

from typing import Any

import numpy as np
import scipy.sparse
import stim

from bpsf_gpu.decoder import Decoder
from bpsf_gpu.options import min_gap

__all__ = ["QldpcDecoder"]


class QldpcDecoder:
    """Pass the class itself, or `functools.partial` of it with any keywords of `bpsf_gpu.Decoder`.

    Args:
        pcm_or_dem: A binary check matrix, or a detector error model.
        error_rate: For a matrix: the priors, one number or one for each column.
        discard_below: If given, each answer ends in an erasure bit, which is set if its gap is smaller.

    >>> QldpcDecoder([[1, 1, 0], [0, 1, 1]], error_rate=0.1, discard_below=3).decode([1, 0]).tolist()
    [1, 0, 0, 1]
    """

    def __new__(cls, pcm_or_dem: Any = None, **_: Any) -> "QldpcDecoder":
        # qldpc tells what a decoder can do from the methods that it has.
        has_observables = cls is QldpcDecoder and isinstance(pcm_or_dem, stim.DetectorErrorModel)
        return super().__new__(_WithObservables if has_observables else cls)

    def __init__(
        self, pcm_or_dem: Any, *, error_rate: Any = 1e-3, discard_below: float | None = None, **keywords: Any
    ) -> None:
        self._least_gap, keywords = min_gap(discard_below), {"threads": 1} | keywords
        self.has_erasure_bit = discard_below is not None
        if isinstance(pcm_or_dem, stim.DetectorErrorModel):
            self._decoder = Decoder.from_detector_error_model(pcm_or_dem, **keywords)
        elif (order := getattr(type(pcm_or_dem), "order", 2)) != 2:
            raise ValueError(f"Only binary codes can be decoded, but the matrix is over GF({order}).")
        else:
            matrix = pcm_or_dem if scipy.sparse.issparse(pcm_or_dem) else np.asarray(pcm_or_dem)
            self._decoder = Decoder(matrix, error_rate, **keywords)

    def _flagged(self, answers: np.ndarray, gaps: Any) -> np.ndarray:
        return np.column_stack([answers, gaps < self._least_gap]) if self.has_erasure_bit else answers

    def decode_batch(self, syndromes: Any) -> np.ndarray:
        """Returns errors, one row a shot."""
        results = self._decoder.decode_detailed(np.asarray(syndromes), return_gaps=self.has_erasure_bit)
        return self._flagged(results.corrections, results.gaps)

    def decode(self, syndrome: Any) -> np.ndarray:
        return self.decode_batch(np.asarray(syndrome)[None])[0]

    decode_errors, decode_errors_batch = decode, decode_batch


class _WithObservables(QldpcDecoder):
    def decode_observables_batch(self, syndromes: Any) -> np.ndarray:
        if self.has_erasure_bit:
            return self._flagged(*self._decoder.decode_batch(np.asarray(syndromes), return_gaps=True))
        return self._decoder.decode_batch(np.asarray(syndromes))

    def decode_observables(self, syndrome: Any) -> np.ndarray:
        return self.decode_observables_batch(np.asarray(syndrome)[None])[0]
