"""Lets sinter collect statistics with this decoder."""

import time
from typing import Any

import numpy as np
import stim

from bpsf_gpu.backends import Placement
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.extras import import_extra
from bpsf_gpu.options import make_options, min_gap, whole_number
from bpsf_gpu.windows import WindowDecoder

__all__ = ["SinterDecoder"]

_sinter = import_extra("sinter", "sinter")
_GPU_SHOTS, _BATCH_SECONDS = 32_768, 1.0
_GPU_MEMORY = 256 << 20  # Each of sinter's workers has a decoder on the GPU.


class _Compiled(_sinter.CompiledDecoder):  # type: ignore[name-defined]
    def __init__(self, decoder: Decoder | WindowDecoder, discard_below: float | None = None) -> None:
        self.decoder, self._least_gap = decoder, discard_below

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        """sinter discards a shot whose prediction ends in one more byte, if that is not 0."""
        shots = bit_packed_detection_event_data
        packing: dict[str, Any] = {"bit_packed_shots": True, "bit_packed_predictions": True}
        if self._least_gap is None:
            return self.decoder.decode_batch(shots, **packing)
        predictions, gaps = self.decoder.decode_batch(shots, **packing, return_gaps=True)
        return np.column_stack([predictions, gaps < self._least_gap])


class SinterDecoder(_sinter.Decoder):  # type: ignore[name-defined]
    """A `sinter.Decoder` that takes the keywords of `bpsf_gpu.Decoder`.

    With `discard_below`, shots with a smaller gap count as discards. With `window`, a number of rounds
    or "auto", and perhaps `step`, a `WindowDecoder` decodes.

    It uses one thread unless told otherwise, since sinter gives each core a worker. Where a GPU
    will decode, it is a `sinter.Sampler` too, which lets it choose batches that fill the GPU.
    """

    def __new__(cls, **keywords: Any) -> "SinterDecoder":
        backend = keywords.get("backend", "auto")
        on_gpu = backend == "cuda" or (backend == "auto" and discovery.gpu_is_present())
        return super().__new__(_GpuSinterDecoder if on_gpu and cls is SinterDecoder else cls)

    def __init__(
        self,
        *,
        preset: str = "balanced",
        backend: str = "auto",
        threads: int | None = 1,
        seed: int = 0,
        device: int | None = None,
        gpu_memory: int | None = None,
        discard_below: float | None = None,
        window: int | str | None = None,
        step: int | None = None,
        heralds: Any = None,
        **options: Any,
    ) -> None:
        make_options(preset, options)  # Fails here, rather than in every worker.
        if window is None and step is not None:
            raise ValueError("step needs a window.")
        if window not in (None, "auto"):
            whole_number("window", window, 2, 2**62, ' or "auto"')
        placement = vars(Placement(backend, threads, device, gpu_memory))
        own = {"discard_below": min_gap(discard_below), "window": window, "step": step, "heralds": heralds}
        self._keywords: dict[str, Any] = {"preset": preset, "seed": seed, **placement, **own, **options}

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), self._keywords

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> _Compiled:
        keywords = dict(self._keywords)
        keywords["gpu_memory"] = keywords.get("gpu_memory") or _GPU_MEMORY
        discard_below, window, step = (keywords.pop(name, None) for name in ("discard_below", "window", "step"))
        if window is None:
            return _Compiled(Decoder.from_detector_error_model(dem, **keywords), discard_below)
        return _Compiled(WindowDecoder(dem, window=None if window == "auto" else window, step=step, **keywords))


class _LargeBatches(_sinter.CompiledSampler):  # type: ignore[name-defined]
    def __init__(self, compiled: _Compiled, task: Any) -> None:
        self._compiled, self._task, self._most = compiled, task, 256
        self._sampler = task.circuit.compile_detector_sampler()

    def handles_throttling(self) -> bool:
        return self._compiled.decoder.backend == "cuda"

    def sample(self, suggested_shots: int) -> Any:
        began, shots = time.monotonic(), min(max(suggested_shots, 1), self._most)
        syndromes, actual = self._sampler.sample(shots, separate_observables=True, bit_packed=True)
        if (mask := self._task.postselection_mask) is not None:
            kept = ~(syndromes & mask).any(axis=1)
            syndromes, actual = syndromes[kept], actual[kept]
        answers = self._compiled.decode_shots_bit_packed(bit_packed_detection_event_data=syndromes)
        predictions, is_discarded = np.split(answers, [actual.shape[1]], axis=1)
        wrong = (predictions ^ actual)[~is_discarded.any(axis=1)]
        if (mask := self._task.postselected_observables_mask) is not None:
            wrong = wrong[~(wrong & mask).any(axis=1)]
        errors = int(wrong.any(axis=1).sum())
        # Batches grow only while they are quick, so that a task with a high rate stops near its limit.
        self._most = min(self._most * (4 if time.monotonic() - began < _BATCH_SECONDS / 4 else 1), _GPU_SHOTS)
        return _sinter.AnonTaskStats(
            shots=shots, errors=errors, discards=shots - len(wrong), seconds=time.monotonic() - began
        )


class _GpuSinterDecoder(SinterDecoder, _sinter.Sampler):  # type: ignore[name-defined]
    def compiled_sampler_for_task(self, task: Any) -> _LargeBatches:
        dem = task.detector_error_model
        dem = task.circuit.detector_error_model(approximate_disjoint_errors=True) if dem is None else dem
        return _LargeBatches(self.compile_decoder_for_dem(dem=dem), task)
