"""Importing this module registers the decoder "bpsf" with CUDA-Q QEC."""

from typing import Any

import numpy as np

from bpsf_gpu.decoder import Decoder
from bpsf_gpu.extras import import_extra
from bpsf_gpu.inputs import as_numbers, check_probabilities

__all__: list[str] = []

_qec = import_extra("cudaq_qec", "cudaq")


def _harden(syndromes: Any) -> np.ndarray:
    """CUDA-Q's syndromes are probabilities that the detectors fired."""
    soft = as_numbers("syndrome", syndromes)
    check_probabilities(soft, name="syndrome")
    return soft >= 0.5


def _is_cudaqs_own(array: Any) -> bool:
    """Given a model's text, CUDA-Q adds an `O` that the caller never passed. Only its memory tells it apart."""
    return type(getattr(getattr(array, "base", None), "obj", None)).__module__ == "nanobind"


def _observables_for(output: str | None, given: Any) -> Any:
    if output not in (None, "errors", "observables"):
        raise ValueError(f'output must be "errors" or "observables", but is {output!r}.')
    if output == "observables" and given is None:
        raise ValueError('output="observables" needs O, or a model that has observables.')
    return None if output == "errors" or (output is None and _is_cudaqs_own(given)) else given


@_qec.decoder("bpsf")
class _Plugin:
    """Results are corrections over H's columns, or observable flips, as `output` says. Without that, they are flips if
    the caller passes `O`."""

    def __init__(
        self, H: Any, error_rate_vec: Any = None, error_rate: Any = None, output: str | None = None, **keywords: Any
    ) -> None:
        _qec.Decoder.__init__(self, H)  # The decorator drops the bases, so super() does not work.
        if error_rate_vec is None and error_rate is None:
            raise ValueError("The bpsf decoder needs error_rate_vec, or error_rate.")
        observables = _observables_for(output, keywords.pop("O", None))
        self._decoder = Decoder(H, error_rate if error_rate_vec is None else error_rate_vec, observables, **keywords)

    def decode(self, syndrome: Any) -> Any:
        prediction, converged = self._decoder.decode(_harden(syndrome), return_converged=True)
        result = _qec.DecoderResult()
        result.converged, result.result = converged, prediction.astype(np.float64)
        return result

    def decode_batch(self, syndromes: Any) -> Any:
        predictions, converged = self._decoder.decode_batch(_harden(syndromes), return_converged=True)
        return _qec.BatchDecoderResult(predictions.astype(np.float64), converged, None)
