"""A replacement for `ldpc.BpOsdDecoder` in existing scripts. It does not need ldpc."""

import warnings
from typing import Any

import numpy as np

from bpsf_gpu.decoder import Decoder
from bpsf_gpu.model.error_model import as_numbers, check_probabilities

__all__ = ["BpSfDecoder"]

_BP_OSD_ONLY = (
    "max_iter",
    "bp_method",
    "ms_scaling_factor",
    "omp_thread_count",
    "random_schedule_seed",
    "random_serial_schedule",
    "serial_schedule_order",
    "osd_method",
    "osd_order",
)


class BpSfDecoder:
    """Takes `ldpc.BpOsdDecoder`'s arguments, and the keywords of `bpsf_gpu.Decoder`.

    Arguments that tune BP-OSD itself are ignored, with a warning that names them.

    >>> decoder = BpSfDecoder([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
    >>> decoder.decode([1, 0]).tolist(), decoder.converge
    ([1, 0, 0], True)
    """

    def __init__(self, pcm: Any, error_rate: float | None = None, error_channel: Any = None, **keywords: Any) -> None:
        older_name = keywords.pop("channel_probs", None)
        priors = next((p for p in (error_channel, older_name, error_rate) if p is not None), None)
        if priors is None:
            raise ValueError("BpSfDecoder needs error_rate or error_channel.")
        if (kind := keywords.pop("input_vector_type", "syndrome")) not in ("syndrome", "auto"):
            raise ValueError(f"input_vector_type must be 'syndrome', but is {kind!r}.")
        ignored = [name for name in _BP_OSD_ONLY if name in keywords]
        if keywords.get("schedule", "layered") not in ("layered", "flooding"):
            ignored.append("schedule")
        if ignored:
            warnings.warn(f"These arguments do not apply to BP-SF and are ignored: {', '.join(ignored)}.", stacklevel=2)
        self._decoder = Decoder(pcm, priors, **{k: v for k, v in keywords.items() if k not in ignored})
        self._priors = self._decoder._model.probabilities
        self._updated = False
        self.check_count, self.bit_count = self._decoder.num_detectors, len(self._priors)
        self.decoding = np.zeros(self.bit_count, np.uint8)
        self.converge = False  # Whether the last correction gives its syndrome.
        self.iter = 0  # The last shot's iterations: its first pass, and its chains up to the choice.

    def decode(self, syndrome: Any) -> np.ndarray:
        syndrome = as_numbers("syndrome", syndrome)
        if syndrome.shape != (self.check_count,):
            raise ValueError(f"syndrome must have shape ({self.check_count},), but has shape {syndrome.shape}.")
        results = self._decoder.decode_detailed(syndrome[None], priors=self._priors[None] if self._updated else None)
        self.converge, self.iter = bool(results.converged[0]), int(results.depth[0])
        self.decoding = results.corrections[0]
        return self.decoding.astype(syndrome.dtype)

    def update_channel_probs(self, channel: Any) -> None:
        """Replaces the priors for the shots that follow, without rebuilding the decoder."""
        priors = as_numbers("channel", channel).astype(np.float64)
        if priors.shape != (self.bit_count,):
            raise ValueError(f"channel must have shape ({self.bit_count},), but has shape {priors.shape}.")
        check_probabilities(priors, name="channel")
        self._priors, self._updated = priors, True

    @property
    def error_channel(self) -> np.ndarray:
        return self._priors.copy()

    @error_channel.setter
    def error_channel(self, channel: Any) -> None:
        self.update_channel_probs(channel)

    channel_probs = error_channel
