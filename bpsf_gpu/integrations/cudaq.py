"""Importing this module registers the decoder "bpsf" with CUDA-Q QEC."""

from typing import Any

import numpy as np

from bpsf_gpu.decoder import Decoder
from bpsf_gpu.extras import import_extra
from bpsf_gpu.model.error_model import as_numbers, check_probabilities

__all__: list[str] = []

_qec = import_extra("cudaq_qec", "cudaq")


def _harden(syndromes: Any) -> np.ndarray:
    """CUDA-Q's syndromes are probabilities that the detectors fired."""
    soft = as_numbers("syndrome", syndromes)
    check_probabilities(soft, name="syndrome")
    return soft >= 0.5


@_qec.decoder("bpsf")
class _Plugin:
    """Results are corrections over H's columns, as from CUDA-Q's own BP-OSD."""

    def __init__(self, H: Any, error_rate_vec: Any = None, error_rate: Any = None, **keywords: Any) -> None:
        _qec.Decoder.__init__(self, H)  # The decorator drops the bases, so super() does not work.
        if error_rate_vec is None and error_rate is None:
            raise ValueError("The bpsf decoder needs error_rate_vec, or error_rate.")
        keywords.pop("O", None)  # CUDA-Q adds the observables when it is given a model's text.
        self._decoder = Decoder(H, error_rate if error_rate_vec is None else error_rate_vec, **keywords)

    def decode(self, syndrome: Any) -> Any:
        corrections, _, converged = self._decoder._summarise(_harden(syndrome)[None])
        result = _qec.DecoderResult()
        result.converged, result.result = bool(converged[0]), corrections[0].astype(np.float64)
        return result

    def decode_batch(self, syndromes: Any) -> Any:
        corrections, _, converged = self._decoder._summarise(_harden(syndromes))
        return _qec.BatchDecoderResult(corrections.astype(np.float64), converged, None)
