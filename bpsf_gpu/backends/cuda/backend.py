"""The CUDA engine's face. Every stage runs on the device; only a shot that a search abandons goes to the CPU engine."""

import concurrent.futures
import contextlib
import dataclasses
import functools
import threading
import warnings
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import (
    ABANDONED,
    PENDING,
    Backend,
    BackendUnavailableError,
    Outcome,
    Placement,
    Purpose,
    Rivals,
    VariablePriors,
)
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.backends.cuda import discovery, stages
from bpsf_gpu.backends.cuda.batch import BatchInput
from bpsf_gpu.backends.cuda.launcher import Launcher
from bpsf_gpu.backends.cuda.memory import TRACKS, Tracks
from bpsf_gpu.backends.cuda.plan import FOR_SCRATCH, tiles_and_plan
from bpsf_gpu.backends.cuda.schedule import Schedule
from bpsf_gpu.backends.cuda.single import Single
from bpsf_gpu.backends.plans import DecodingPlan, SearchPlan
from bpsf_gpu.bits import set_bits, unpack

_MIN_MEMORY = 1 << 30  # For all batches, unless the caller sets a cap.
_WORTH_TELLING = 0.001  # The share of shots left to the CPU at which they begin to hold the GPU up.


def default_memory(decoding: DecodingPlan, multiprocessors: int) -> int:
    """Enough that one batch's usual regions fill the multiprocessors."""
    if not isinstance(decoding, SearchPlan):
        return max((48 << 20) * multiprocessors, _MIN_MEMORY)
    usual = stages.stages_of(decoding, False, True, 1 << 62).after_some_passes[0]
    scratch = usual.workspace_bytes * stages.RESIDENT[usual.kernel] * multiprocessors
    return max(int(TRACKS * scratch / FOR_SCRATCH), _MIN_MEMORY)


def _on_host(given: BatchInput) -> BatchInput:
    if given.is_on_host:
        return given
    return dataclasses.replace(
        given,
        syndromes=given.syndromes.get(),
        corrections=None if given.corrections is None else given.corrections.get(),
    )


def _placed(xp: Any, outcome: Outcome) -> Outcome:
    return Outcome(**{name: xp.asarray(array) for name, array in outcome.arrays().items()})


def _close(libraries: Any, index: int, launchers: list[Launcher], singles: dict[Purpose, Single]) -> None:
    with contextlib.suppress(RuntimeError), discovery.on_device(libraries, index):
        singles.clear()
        for launcher in launchers:
            launcher.close()


class CudaBackend(Backend):
    name = "cuda"
    device_index: int
    chunk_factor = 16

    def __init__(self, decoding: DecodingPlan, placement: Placement, warps: int | None = None) -> None:
        """`warps`, in a block, overrides the plan's choice."""
        super().__init__(decoding)
        self._libraries, self._placement = discovery.load_libraries(), placement
        self.xp = cupy = self._libraries.cupy
        try:
            self.device_index = cupy.cuda.runtime.getDevice() if placement.device is None else placement.device
            self.device = discovery.describe_device(self._libraries, self.device_index)
            with self.scope():
                self._load(warps)
        except BackendUnavailableError:
            raise
        except MemoryError as error:
            raise BackendUnavailableError(str(error)) from error
        except (RuntimeError, cupy.cuda.compiler.CompileException) as error:
            if "out of memory" in str(error).lower():
                raise BackendUnavailableError(self._no_memory(error)) from error
            raise BackendUnavailableError(
                f"CUDA could not load the kernels ({error}). NVRTC must be new enough to know this GPU, and its major "
                "version must be no newer than the driver's."
            ) from error

    def _load(self, warps: int | None) -> None:
        cap = self._placement.gpu_memory or default_memory(self.decoding, self.device.multiprocessors)
        tracks = Tracks.of(self._libraries, self.device_index, self._placement.gpu_memory)
        # Half of what is free, so that the caller's own arrays still find room.
        allowed = min((self.xp.cuda.runtime.memGetInfo()[0] + tracks.idle_bytes) // 2, cap)
        tiles, self.plan = tiles_and_plan(self.graph, self.params, self.device, warps)
        self._launchers = [Launcher(self._libraries, self.decoding, tiles, self.plan)]
        self._singles: dict[Purpose, Single] = {}
        self._warps, self._lock = warps, threading.Lock()
        self.shots, self.left_to_cpu, self._has_told = 0, 0, False
        weakref.finalize(
            self, _close, self._libraries, self.device_index, self._launchers, self._singles
        ).atexit = False
        self._schedule = Schedule(self._launchers[0], tracks, allowed // TRACKS)
        if not self._schedule.has_room(allowed // TRACKS):
            needed = next(1 << power for power in range(63) if self._schedule.has_room((1 << power) // TRACKS))
            raise MemoryError(self._no_memory(f"{allowed:,} bytes may be used, and up to {needed:,} are needed"))

    def _no_memory(self, detail: object) -> str:
        cure = "Raise gpu_memory" if self._placement.gpu_memory else "Free some, run fewer workers on it"
        return f'The GPU has too little free memory ({detail}). {cure}, pick another device, or use backend="cpu".'

    @functools.cached_property
    def host(self) -> CpuBackend:
        return CpuBackend(self.decoding, self._placement.threads)

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        try:
            with discovery.on_device(self._libraries, self.device_index):
                yield
        except self.xp.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(self._no_memory(error)) from error

    def adopt(self, array: Any) -> Any:
        if (index := array.__dlpack_device__()[1]) != self.device_index:
            raise ValueError(
                f"The array is on GPU {index}, but the decoder is on GPU {self.device_index}. Pass device={index}."
            )
        with self.scope():
            return array if isinstance(array, self.xp.ndarray) else self.xp.from_dlpack(array)

    def _single(self, purpose: Purpose) -> Single:
        """The first call compiles the kernels again, in the shape that is quickest for a lone shot."""
        with self._lock:
            if len(self._launchers) == 1:
                shaped = tiles_and_plan(self.graph, self.params, self.device, self._warps, for_latency=True)
                self._launchers.append(self._launchers[0].reshaped(*shaped))
            if purpose not in self._singles:
                self._singles[purpose] = Single(self._launchers[1], purpose)
        return self._singles[purpose]

    def decode_one(self, syndrome: Any, places: np.ndarray, prediction: np.ndarray) -> bool | None:
        is_plain = type(syndrome) is np.ndarray and syndrome.dtype in (bool, np.uint8)
        if not is_plain or syndrome.shape != (self.graph.num_detectors,) or syndrome.max(initial=0) > 1:
            return None
        with self.scope():
            purpose = Purpose.DETAILS if len(places) else Purpose.PREDICTIONS
            outcome = self._single(purpose).decode(syndrome)
        if outcome.status[0] == PENDING:
            return None
        self._count(1, int(outcome.status[0] == ABANDONED))
        if outcome.status[0] == ABANDONED:
            return self.host.decode_one(syndrome, places, prediction)
        if len(places):
            prediction[places[set_bits(outcome.decisions)[1]]] = 1
        elif self.graph.num_observables:
            prediction[:] = unpack(outcome.predictions, len(prediction))[0]
        return bool(outcome.is_valid[0])

    def decode(self, syndromes: Any, changes: VariablePriors | None, purpose: Purpose) -> Outcome:
        return self._complete(BatchInput(purpose, syndromes, changes))

    def find_rivals(self, syndromes: Any, changes: VariablePriors | None, decisions: Any) -> Rivals:
        given = BatchInput(Purpose.GAPS, syndromes, changes, decisions)
        found = self._complete(given).rivals
        return Rivals(*(found if given.is_on_host else found.get()).T)

    def stream(self, syndromes: Any, changes: VariablePriors | None) -> Iterator[tuple[Any, Outcome]]:
        given = BatchInput(Purpose.DETAILS, syndromes, changes)
        xp, is_left = self._module_of(given), np.ones(len(given), bool)
        with contextlib.closing(self._schedule.checkpoints(given, self.scope, streaming=True)) as checkpoints:
            for own, checkpoint in checkpoints:
                has_ended = (checkpoint.status != PENDING) & (checkpoint.status != ABANDONED)
                if len(rows := np.flatnonzero(is_left[own] & has_ended)):
                    outcome, is_left[rows + own.start] = checkpoint.outcome[xp.asarray(rows)], False
                    self._schedule.wait_for_reads(given)  # Now, since the caller may never come back.
                    yield xp.asarray(rows + own.start), outcome
                del checkpoint  # It would keep its track's memory from being given back.
        if len(rows := np.flatnonzero(is_left)):
            yield xp.asarray(rows), self._complete(given.part(rows, xp.asarray(rows)), is_retry=True)

    def _module_of(self, given: BatchInput) -> Any:
        return np if given.is_on_host else self.xp

    def _complete(self, given: BatchInput, is_retry: bool = False) -> Outcome:
        """Launches again the shots for which a batch had no time or no room. Each batch finishes at least one.

        The CPU works on those that are abandoned while the GPU goes on.
        """
        xp, rows = self._module_of(given), np.arange(len(given))
        whole, left, aside = Outcome.allocate(self.decoding, len(given), given.purpose, xp.empty), given, []
        with concurrent.futures.ThreadPoolExecutor(1) as helper:
            while len(rows):
                pending = [rows[:0]]
                with contextlib.closing(self._schedule.checkpoints(left, self.scope, is_retry=is_retry)) as checkpoints:
                    for places, checkpoint in checkpoints:
                        own, status = rows[places], checkpoint.status
                        whole[places if left is given else xp.asarray(own)] = checkpoint.outcome
                        del checkpoint
                        pending.append(own[status == PENDING])
                        if len(abandoned := own[status == ABANDONED]):
                            part = _on_host(given.part(abandoned, xp.asarray(abandoned)))
                            aside.append((abandoned, helper.submit(self._on_cpu, part)))
                rows, is_retry = np.concatenate(pending), True
                left = given.part(rows, xp.asarray(rows)) if len(rows) else given
        for abandoned, work in aside:
            whole[xp.asarray(abandoned)] = _placed(xp, work.result())
        self._count(len(given), sum(len(abandoned) for abandoned, _ in aside))
        return whole

    def _count(self, shots: int, left_to_cpu: int) -> None:
        self.shots, self.left_to_cpu = self.shots + shots, self.left_to_cpu + left_to_cpu
        if self.left_to_cpu >= max(_WORTH_TELLING * self.shots, 10) and not self._has_told:
            self._has_told = True
            warnings.warn(
                f"{self.left_to_cpu:,} of {self.shots:,} shots needed too much time or memory on the GPU, and the CPU "
                "decoded them again. The results are the same. A larger gpu_memory may help.",
                RuntimeWarning,
                stacklevel=2,
            )

    def decode_on_cpu(self, given: BatchInput) -> Outcome:
        """The outcome is where the shots are."""
        return _placed(self._module_of(given), self._on_cpu(_on_host(given)))

    def _on_cpu(self, given: BatchInput) -> Outcome:
        if given.purpose != Purpose.GAPS:
            return self.host.decode(given.syndromes, given.changes, given.purpose)
        outcome = Outcome.allocate(self.decoding, len(given), given.purpose, np.zeros)
        found = self.host.find_rivals(given.syndromes, given.changes, given.corrections)
        outcome.rivals[:, 0], outcome.rivals[:, 1] = found.nearest, found.odds
        return outcome
