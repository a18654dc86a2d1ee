"""Lets sinter collect statistics with this decoder."""

import time
from typing import Any

import numpy as np
import stim

from bpsf_gpu.backends import Placement
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.extras import import_extra
from bpsf_gpu.options import make_options

__all__ = ["SinterDecoder"]

_sinter = import_extra("sinter", "sinter")
_GPU_SHOTS = 32_768


class _Compiled(_sinter.CompiledDecoder):  # type: ignore[name-defined]
    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        shots = bit_packed_detection_event_data
        return self.decoder.decode_batch(shots, bit_packed_shots=True, bit_packed_predictions=True)


class SinterDecoder(_sinter.Decoder):  # type: ignore[name-defined]
    """A `sinter.Decoder` that takes the keywords of `bpsf_gpu.Decoder`.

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
        **options: Any,
    ) -> None:
        make_options(preset, options)  # Fails here, rather than in every worker.
        self._keywords = {
            "preset": preset,
            "seed": seed,
            **vars(Placement(backend, threads, device)),
            **options,
        }

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), self._keywords

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> _Compiled:
        return _Compiled(Decoder.from_detector_error_model(dem, **self._keywords))


class _LargeBatches(_sinter.CompiledSampler):  # type: ignore[name-defined]
    def __init__(self, compiled: _Compiled, task: Any) -> None:
        self._compiled, self._task = compiled, task
        self._sampler = task.circuit.compile_detector_sampler()

    def handles_throttling(self) -> bool:
        return self._compiled.decoder.backend == "cuda"

    def sample(self, suggested_shots: int) -> Any:
        began, shots = time.monotonic(), min(max(suggested_shots, 1), _GPU_SHOTS)
        syndromes, actual = self._sampler.sample(shots, separate_observables=True, bit_packed=True)
        if (mask := self._task.postselection_mask) is not None:
            kept = ~(syndromes & mask).any(axis=1)
            syndromes, actual = syndromes[kept], actual[kept]
        wrong = self._compiled.decode_shots_bit_packed(bit_packed_detection_event_data=syndromes) ^ actual
        if (mask := self._task.postselected_observables_mask) is not None:
            wrong = wrong[~(wrong & mask).any(axis=1)]
        errors = int(wrong.any(axis=1).sum())
        return _sinter.AnonTaskStats(
            shots=shots, errors=errors, discards=shots - len(wrong), seconds=time.monotonic() - began
        )


class _GpuSinterDecoder(SinterDecoder, _sinter.Sampler):  # type: ignore[name-defined]
    def compiled_sampler_for_task(self, task: Any) -> _LargeBatches:
        dem = task.detector_error_model
        dem = task.circuit.detector_error_model(approximate_disjoint_errors=True) if dem is None else dem
        return _LargeBatches(self.compile_decoder_for_dem(dem=dem), task)
