"""Lets sinter collect statistics with this decoder."""

import contextlib
import secrets
import time
from typing import Any

import numpy as np
import stim

from bpsf_gpu.backends import Placement
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.sampler import DeviceSampler
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.extras import import_extra
from bpsf_gpu.options import make_options, min_gap, whole_number
from bpsf_gpu.simulation.tasks import CircuitTask
from bpsf_gpu.windows import WindowDecoder

__all__ = ["SinterDecoder"]

_sinter = import_extra("sinter", "sinter")
_GPU_SHOTS, _BATCH_SECONDS = 1 << 22, 1.0
_GPU_MEMORY = 2 << 30  # Each of sinter's workers has a decoder on the GPU.


class _Compiled(_sinter.CompiledDecoder):  # type: ignore[name-defined]
    def __init__(self, decoder: Decoder | WindowDecoder, discard_below: float | None = None) -> None:
        self.decoder, self._least_gap = decoder, discard_below

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        """sinter discards a shot whose prediction ends in one more byte, if that is not 0."""
        predictions, is_discarded = self.decode(bit_packed_detection_event_data)
        return predictions if is_discarded is None else np.column_stack([predictions, is_discarded])

    def decode(self, shots: Any) -> tuple[Any, Any]:
        """Packed predictions, and which shots to discard, or None."""
        packing: dict[str, Any] = {"bit_packed_shots": True, "bit_packed_predictions": True}
        if self._least_gap is None:
            return self.decoder.decode_batch(shots, **packing), None
        predictions, gaps = self.decoder.decode_batch(shots, **packing, return_gaps=True)
        return predictions, gaps < self._least_gap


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
        self._by_stim, self._on_device = task.circuit.compile_detector_sampler(), None
        decoder, own = compiled.decoder, CircuitTask(task.circuit, {})
        # One core cannot feed a GPU, so that samples for itself unless the circuit needs Stim.
        if isinstance(decoder, Decoder) and decoder.backend == "cuda" and own.is_made_of_faults:
            effects = own.sources[0].detectors, own.sources[0].observables
            self._on_device = DeviceSampler(own.fault_rates, effects, decoder._core.backend.device_index)

    def handles_throttling(self) -> bool:
        return self._compiled.decoder.backend == "cuda"

    def sample(self, suggested_shots: int) -> Any:
        began, shots = time.monotonic(), min(max(suggested_shots, 1), self._most)
        with self._on_device.scope() if self._on_device else contextlib.nullcontext():
            errors, kept = self._count(shots)
        # Batches grow only while they are quick, so that a task with a high rate stops near its limit.
        seconds = time.monotonic() - began
        self._most = min(max(self._most, int(shots * min(_BATCH_SECONDS / max(seconds, 1e-9), 4))), _GPU_SHOTS)
        return _sinter.AnonTaskStats(shots=shots, errors=errors, discards=shots - kept, seconds=seconds)

    def _count(self, shots: int) -> tuple[int, int]:
        """The errors, and the shots that are kept."""
        if self._on_device:
            xp, (syndromes, actual) = self._on_device.xp, self._on_device.sample(shots, secrets.randbits(64))
        else:
            xp, (syndromes, actual) = np, self._by_stim.sample(shots, separate_observables=True, bit_packed=True)
        if (mask := self._task.postselection_mask) is not None:
            rows = xp.flatnonzero(~(syndromes & xp.asarray(mask)).any(axis=1))
            syndromes, actual = syndromes[rows], actual[rows]
        predictions, is_discarded = self._compiled.decode(syndromes)
        mistakes, kept = predictions ^ actual, xp.ones(len(actual), bool) if is_discarded is None else ~is_discarded
        if (mask := self._task.postselected_observables_mask) is not None:
            kept = kept & ~(mistakes & xp.asarray(mask)).any(axis=1)
        return int((mistakes.any(axis=1) & kept).sum()), int(kept.sum())


class _GpuSinterDecoder(SinterDecoder, _sinter.Sampler):  # type: ignore[name-defined]
    def compiled_sampler_for_task(self, task: Any) -> _LargeBatches:
        dem = task.detector_error_model
        dem = task.circuit.detector_error_model(approximate_disjoint_errors=True) if dem is None else dem
        return _LargeBatches(self.compile_decoder_for_dem(dem=dem), task)
