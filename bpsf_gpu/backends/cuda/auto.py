"""What `backend="auto"` makes of a GPU: it checks each kernel before its first answer, and leaves to the CPU engine
what that does sooner. The bits are the same either way."""

import collections
import contextlib
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Backend, BackendUnavailableError, Outcome, Purpose, Rivals, VariablePriors
from bpsf_gpu.backends.cuda import check as checking
from bpsf_gpu.backends.cuda.backend import CudaBackend
from bpsf_gpu.backends.cuda.batch import BatchInput

_MAX_CPU_SHOTS = 1_023  # A larger batch goes to the GPU unasked.
_LEAST_GPU_SECONDS = 3e-4  # Of any call, for its launches and copies alone.
_NEW_SHARE = 0.1  # Of a running mean.
_FORGETTING = 0.999  # For each call that an engine does not get, so that it is tried again some day.


class Race:
    """Keeps the mean time of both engines, for calls of about one size."""

    def __init__(self) -> None:
        self.seconds = {False: 0.0, True: _LEAST_GPU_SECONDS}  # By whether it is the GPU's. Each starts at its least.
        self._calls = {False: 0, True: 0}

    @property
    def gpu_leads(self) -> bool:
        return self.seconds[True] <= self.seconds[False]

    def add(self, on_gpu: bool, seconds: float) -> None:
        """The GPU's first call may compile or allocate, and does not count."""
        if calls := self._calls[on_gpu] + (not on_gpu):
            self.seconds[on_gpu] += max(1 / calls, _NEW_SHARE) * (seconds - self.seconds[on_gpu])
        self._calls[on_gpu] += 1
        self.seconds[not on_gpu] *= _FORGETTING if self._calls[not on_gpu] else 1


class AutoBackend(Backend):
    name, chunk_factor = CudaBackend.name, CudaBackend.chunk_factor

    def __init__(self, gpu: CudaBackend) -> None:
        super().__init__(gpu.decoding)
        self.gpu, self.xp, self.device_index = gpu, gpu.xp, gpu.device_index
        self._trial_shots, self._lock = checking.trial_shots(gpu.host), threading.Lock()
        self._verdicts: dict[Callable[..., None], bool] = {}
        self._races = collections.defaultdict[tuple[int, bool], Race](Race)
        self._run(checking.check_batches)

    def scope(self) -> contextlib.AbstractContextManager[None]:
        return self.gpu.scope()

    def adopt(self, array: Any) -> Any:
        return self.gpu.adopt(array)

    def _run(self, check: Callable[..., None]) -> None:
        try:
            with self.scope():
                check(self.gpu, self._trial_shots)
        except BackendUnavailableError:
            raise
        except (MemoryError, RuntimeError) as error:
            raise BackendUnavailableError(f"It failed on a few trial shots ({error}).") from error

    def _passes(self, check: Callable[..., None]) -> bool:
        with self._lock:
            if check not in self._verdicts:
                try:
                    self._run(check)
                    self._verdicts[check] = True
                except BackendUnavailableError as error:
                    self._verdicts[check] = False
                    warnings.warn(f"The CPU will do part of the GPU's work. {error}", RuntimeWarning, stacklevel=2)
            return self._verdicts[check]

    def _is_trusted(self, changes: VariablePriors | None) -> bool:
        return changes is None or self._passes(checking.check_own_priors)

    @contextlib.contextmanager
    def _quicker(self, shots: int, has_priors: bool) -> Iterator[bool]:
        """Says whether to use the GPU, and times what follows."""
        race = self._races[shots.bit_length(), has_priors]
        on_gpu, began = race.gpu_leads, time.perf_counter()
        yield on_gpu
        race.add(on_gpu, time.perf_counter() - began)

    def decode_one(self, syndrome: Any, places: np.ndarray, prediction: np.ndarray) -> bool | None:
        with self._quicker(1, False) as on_gpu:
            engine = self.gpu if on_gpu and self._passes(checking.check_lone_shots) else self.gpu.host
            return engine.decode_one(syndrome, places, prediction)

    def decode_one_with_priors(
        self, syndrome: Any, places: np.ndarray, prediction: np.ndarray, prior_map: Any, priors: Any
    ) -> bool | None:
        return self.gpu.host.decode_one_with_priors(syndrome, places, prediction, prior_map, priors)

    def decode(self, syndromes: Any, changes: VariablePriors | None, purpose: Purpose) -> Outcome:
        if not self._is_trusted(changes):
            return self.gpu.decode_on_cpu(BatchInput(purpose, syndromes, changes))
        if len(syndromes) > _MAX_CPU_SHOTS or not isinstance(syndromes, np.ndarray):
            return self.gpu.decode(syndromes, changes, purpose)
        with self._quicker(len(syndromes), changes is not None) as on_gpu:
            return (self.gpu if on_gpu else self.gpu.host).decode(syndromes, changes, purpose)

    def stream(self, syndromes: Any, changes: VariablePriors | None) -> Iterator[tuple[Any, Outcome]]:
        if self._is_trusted(changes):
            yield from self.gpu.stream(syndromes, changes)
        elif len(syndromes):
            xp = np if isinstance(syndromes, np.ndarray) else self.xp
            yield xp.asarray(np.arange(len(syndromes))), self.decode(syndromes, changes, Purpose.DETAILS)

    def find_rivals(self, syndromes: Any, changes: VariablePriors | None, decisions: Any) -> Rivals:
        if self._passes(checking.check_gaps) and self._is_trusted(changes):
            return self.gpu.find_rivals(syndromes, changes, decisions)
        on_host = (array if isinstance(array, np.ndarray) else array.get() for array in (syndromes, decisions))
        return self.gpu.host.find_rivals(next(on_host), changes, next(on_host))
