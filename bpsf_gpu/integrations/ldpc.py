"""A replacement for `ldpc.BpOsdDecoder` in existing scripts. It does not need ldpc."""

import functools
import warnings
from typing import Any

import numpy as np

from bpsf_gpu.decoder import Decoder
from bpsf_gpu.inputs import as_numbers, check_probabilities

__all__ = ["BpSfDecoder"]

_POSITIONAL = (
    "max_iter",
    "bp_method",
    "ms_scaling_factor",
    "schedule",
    "omp_thread_count",
    "random_schedule_seed",
    "serial_schedule_order",
    "osd_method",
    "osd_order",
    "input_vector_type",
)
_NEARLY_ZERO = 1e-9


class _Ignored:
    """A setting of BP-OSD. It keeps what it is given, and says that this has no effect.

    Until then it reads as what is nearest to BP-SF's own way, in ldpc's terms.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, decoder: Any, owner: Any = None) -> Any:
        if decoder is None:
            return self
        options = decoder._decoder.options
        nearest = {
            "max_iter": options["iterations"],
            "bp_method": "minimum_sum",
            "ms_scaling_factor": options["scaling"] or 0.0,
            "schedule": "serial" if options["schedule"] == "layered" else "parallel",
            "omp_thread_count": 1,
            "random_schedule_seed": 0,
            "random_serial_schedule": False,
            "serial_schedule_order": np.arange(decoder.bit_count),
            "osd_method": "OSD_OFF",
            "osd_order": 0,
        }
        return vars(decoder).get(self._name, nearest[self._name])

    def __set__(self, decoder: Any, value: Any) -> None:
        warnings.warn(f"Setting {self._name} does not apply to BP-SF and is ignored.", stacklevel=2)
        vars(decoder)[self._name] = value


def _is_given(priors: Any) -> bool:
    """ldpc's first version wrote [None] for no channel."""
    is_list = isinstance(priors, list | tuple) or (isinstance(priors, np.ndarray) and priors.ndim == 1)
    return len(priors) > 0 and priors[0] is not None if is_list else priors is not None


class BpSfDecoder:
    """Takes `ldpc.BpOsdDecoder`'s arguments, and the keywords of `bpsf_gpu.Decoder`.

    Arguments that tune BP-OSD itself are ignored, with a warning that names them.

    >>> decoder = BpSfDecoder([[1, 1, 0], [0, 1, 1]], error_rate=0.1)
    >>> decoder.decode([1, 0]).tolist(), decoder.converge
    ([1, 0, 0], True)
    """

    max_iter = _Ignored()
    bp_method = _Ignored()
    ms_scaling_factor = _Ignored()
    omp_thread_count = _Ignored()
    random_schedule_seed = _Ignored()
    random_serial_schedule = _Ignored()
    serial_schedule_order = _Ignored()
    osd_method = _Ignored()
    osd_order = _Ignored()
    schedule = _Ignored()
    _last: tuple[np.ndarray, np.ndarray | None] | None = None  # A syndrome, and the priors that it was decoded with.

    def __init__(
        self, pcm: Any, error_rate: float | None = None, error_channel: Any = None, *more: Any, **keywords: Any
    ) -> None:
        if len(more) > len(_POSITIONAL):
            raise TypeError(f"BpSfDecoder takes at most {3 + len(_POSITIONAL)} positional arguments.")
        keywords = dict(zip(_POSITIONAL, more, strict=False)) | keywords
        priors = next(filter(_is_given, (error_channel, keywords.pop("channel_probs", None), error_rate)), None)
        if priors is None:
            raise ValueError("BpSfDecoder needs error_rate or error_channel.")
        self.input_vector_type = keywords.pop("input_vector_type", "syndrome")
        settings = [name for name, value in vars(BpSfDecoder).items() if isinstance(value, _Ignored)]
        vars(self).update({name: keywords[name] for name in settings if name in keywords})
        is_ours = keywords.get("schedule") in ("layered", "flooding")
        if ignored := [name for name in settings if name in keywords and not (name == "schedule" and is_ours)]:
            warnings.warn(f"These arguments do not apply to BP-SF and are ignored: {', '.join(ignored)}.", stacklevel=2)
        self._decoder = Decoder(pcm, priors, **{k: v for k, v in keywords.items() if k not in ignored})
        self._priors, self._updated = self._decoder.priors, False
        self.check_count, self.bit_count = self._decoder.num_detectors, len(self._priors)
        self.decoding = np.zeros(self.bit_count, np.uint8)
        self.converge = False  # Whether the last correction gives its syndrome.

    def decode(self, syndrome: Any) -> np.ndarray:
        """As in ldpc, a probability of 0 or 1 gives way when nothing else explains the syndrome."""
        syndrome = as_numbers("syndrome", syndrome)
        if syndrome.shape != (self.check_count,):
            raise ValueError(f"syndrome must have shape ({self.check_count},), but has shape {syndrome.shape}.")
        priors = self._priors if self._updated else None
        self.decoding, self.converge = self._decoder.decode(syndrome, priors=priors, return_converged=True)
        if not self.converge and np.isin(self._priors, (0, 1)).any():
            priors = np.clip(self._priors, _NEARLY_ZERO, 1 - _NEARLY_ZERO)
            self.decoding, self.converge = self._decoder.decode(syndrome, priors=priors, return_converged=True)
        self._last = syndrome.copy(), priors
        for name in ("iter", "log_prob_ratios"):  # These are worked out only if they are read.
            self.__dict__.pop(name, None)
        return self.decoding.astype(syndrome.dtype)

    @functools.cached_property
    def iter(self) -> int:
        """The last shot's iterations: its first pass, and its chains up to the choice. The predecoder counts as one."""
        if self._last is None:
            return 0
        syndrome, priors = self._last
        results = self._decoder.decode_detailed(syndrome[None], priors=None if priors is None else priors[None])
        return max(int(results.depth[0]), int(syndrome.any()))

    @functools.cached_property
    def log_prob_ratios(self) -> np.ndarray:
        """The last shot's posteriors after its first pass."""
        return self._decoder.posteriors(self._last[0], priors=self._last[1]) if self._last else np.zeros(self.bit_count)

    @property
    def bp_decoding(self) -> np.ndarray:
        return (self.log_prob_ratios < 0).astype(np.uint8)

    @property
    def osdw_decoding(self) -> np.ndarray:
        """The last correction. There is no separate answer of order 0."""
        return self.decoding.copy()

    osd0_decoding = osdw_decoding

    @property
    def input_vector_type(self) -> str:
        return "syndrome"

    @input_vector_type.setter
    def input_vector_type(self, kind: str) -> None:
        if kind not in ("syndrome", "auto"):
            raise ValueError(f"input_vector_type must be 'syndrome', as for BpOsdDecoder, but is {kind!r}.")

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
        """One number serves every bit. As in ldpc, None changes nothing."""
        if channel is not None:
            self.update_channel_probs(np.full(self.bit_count, channel) if np.ndim(channel) == 0 else channel)

    channel_probs = error_rate = error_channel
