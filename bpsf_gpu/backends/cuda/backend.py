"""The CUDA engine's face. Every stage runs on the device; only a shot that a search abandons goes to the CPU engine."""

import concurrent.futures
import contextlib
import dataclasses
import functools
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import (
    CONVERGED,
    PENDING,
    Backend,
    BackendUnavailableError,
    Changes,
    Outcome,
    Placement,
    Purpose,
)
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.backends.cuda import check as checking
from bpsf_gpu.backends.cuda import discovery, stages
from bpsf_gpu.backends.cuda.flight import Cargo
from bpsf_gpu.backends.cuda.launcher import Launcher
from bpsf_gpu.backends.cuda.plan import FOR_WORKSPACES, tiles_and_plan
from bpsf_gpu.backends.cuda.schedule import STREAMS, Schedule
from bpsf_gpu.backends.cuda.single import Single
from bpsf_gpu.bits import set_bits, unpack
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

ABANDONED = 3
_LEAST_MEMORY = 1 << 30  # For all flights, unless the caller sets a cap.
_WORTH_TELLING = 0.001  # The share of shots left to the CPU at which they begin to hold the GPU up.


def default_memory(graph: Graph, multiprocessors: int) -> int:
    """Enough that, with both flights under way, the usual regions fill the multiprocessors."""
    if not graph.atlas:
        return max((48 << 20) * multiprocessors, _LEAST_MEMORY)
    usual = stages.stages_of(graph, for_gaps=False, memory=1 << 62)[2]
    return max(usual.workspace_bytes * usual.shape.resident * multiprocessors * 8 // FOR_WORKSPACES, _LEAST_MEMORY)


def _on_host(cargo: Cargo) -> Cargo:
    if cargo.is_on_host:
        return cargo
    return dataclasses.replace(
        cargo, syndromes=cargo.syndromes.get(), answers=None if cargo.answers is None else cargo.answers.get()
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
    piece_factor = 8

    def __init__(self, graph: Graph, tables: Tables, placement: Placement, warps: int | None = None) -> None:
        """`warps`, in a block, overrides the plan's choice."""
        super().__init__(graph, tables)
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
        cap = self._placement.gpu_memory or default_memory(self.graph, self.device.multiprocessors)
        # Half of what is free, so that the caller's own arrays still find room.
        allowed = min(self.xp.cuda.runtime.memGetInfo()[0] // 2, cap)
        tiles, self.plan = tiles_and_plan(self.graph, self.tables, self.device, warps)
        self._launchers = [Launcher(self._libraries, self.graph, self.tables, tiles, self.plan)]
        self._singles: dict[Purpose, Single] = {}
        self._warps, self._lock = warps, threading.Lock()
        self._checks, self._failed, self._checking = set[Any](), set[Any](), threading.RLock()
        self.shots, self.left_to_cpu, self._has_told = 0, 0, False
        weakref.finalize(
            self, _close, self._libraries, self.device_index, self._launchers, self._singles
        ).atexit = False
        self._schedule = Schedule(self._launchers[0], allowed // STREAMS)
        if not self._schedule.has_room(allowed // STREAMS):
            needed = next(1 << power for power in range(63) if self._schedule.has_room((1 << power) // STREAMS))
            raise MemoryError(self._no_memory(f"{allowed:,} bytes may be used, and up to {needed:,} are needed"))

    def _no_memory(self, detail: object) -> str:
        cure = "Raise gpu_memory" if self._placement.gpu_memory else "Free some, run fewer workers on it"
        return f'The GPU has too little free memory ({detail}). {cure}, pick another device, or use backend="cpu".'

    @functools.cached_property
    def host(self) -> CpuBackend:
        return CpuBackend(self.graph, self.tables, self._placement.threads)

    def check(self) -> None:
        """Compares the kernels of a batch with the CPU engine now, and each of the others before its first answer."""
        self._checks = {checking.check_own_priors, checking.check_lone_shots, checking.check_gaps}
        self._run_check(checking.check_batches)

    def _run_check(self, check: Callable[..., None]) -> None:
        try:
            with self.scope():
                check(self, self._trial_shots)
        except BackendUnavailableError:
            raise
        except (MemoryError, RuntimeError) as error:
            raise BackendUnavailableError(f"It failed on a few trial shots ({error}).") from error

    @functools.cached_property
    def _trial_shots(self) -> np.ndarray:
        return checking.trial_shots(self.host)

    def _passes(self, check: Callable[..., None]) -> bool:
        with self._checking:
            if check in self._checks:
                self._checks.remove(check)
                try:
                    self._run_check(check)
                except BackendUnavailableError as error:
                    self._failed.add(check)
                    warnings.warn(f"The CPU will do part of the GPU's work. {error}", RuntimeWarning, stacklevel=2)
            return check not in self._failed

    def _is_trusted(self, cargo: Cargo) -> bool:
        return (cargo.purpose != Purpose.GAPS or self._passes(checking.check_gaps)) and (
            cargo.changes is None or self._passes(checking.check_own_priors)
        )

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
                shaped = tiles_and_plan(self.graph, self.tables, self.device, self._warps, for_latency=True)
                self._launchers.append(self._launchers[0].reshaped(*shaped))
            if purpose not in self._singles:  # A lone shot needs one of each buffer, whatever the memory allows.
                self._singles[purpose] = Single(self._launchers[1], purpose, 1 << 62)
        return self._singles[purpose]

    def decode_one(self, syndrome: Any, places: np.ndarray, prediction: np.ndarray) -> bool | None:
        is_plain = type(syndrome) is np.ndarray and syndrome.dtype in (bool, np.uint8)
        if not is_plain or syndrome.shape != (self.graph.num_detectors,) or syndrome.max(initial=0) > 1:
            return None
        if not self._passes(checking.check_lone_shots):
            return self.host.decode_one(syndrome, places, prediction)
        with self.scope():
            purpose = Purpose.DETAILS if len(places) else Purpose.PREDICTIONS
            outcome = self._single(purpose).decode(syndrome)
        self._count(1, int(outcome.status[0] == ABANDONED))
        if outcome.status[0] == ABANDONED:
            return self.host.decode_one(syndrome, places, prediction)
        if len(places):
            prediction[places[set_bits(outcome.decisions)[1]]] = 1
        elif self.graph.num_observables:
            prediction[:] = unpack(outcome.predictions, len(prediction))[0]
        return bool(outcome.status[0] == CONVERGED)

    def decode(self, syndromes: Any, changes: Changes | None, purpose: Purpose) -> Outcome:
        return self._complete(Cargo(purpose, syndromes, changes))

    def find_gaps(self, syndromes: Any, changes: Changes | None, decisions: Any) -> Any:
        return self._complete(Cargo(Purpose.GAPS, syndromes, changes, decisions)).weights

    def stream(self, syndromes: Any, changes: Changes | None) -> Iterator[tuple[Any, Outcome]]:
        cargo = Cargo(Purpose.DETAILS, syndromes, changes)
        xp, is_left = self._module_of(cargo), np.ones(len(cargo), bool)
        with contextlib.closing(self._schedule.flights(cargo, self.scope, streaming=True)) as flights:
            for flight in flights if self._is_trusted(cargo) else ():
                for checkpoint in flight.checkpoints:
                    checkpoint.event.synchronize()
                    if len(rows := np.flatnonzero(is_left[flight.rows] & (checkpoint.status < PENDING))):
                        outcome, is_left[rows + flight.rows.start] = checkpoint.outcome[xp.asarray(rows)], False
                        self._schedule.wait_for_reads(cargo)  # Now, since the caller may never come back.
                        yield xp.asarray(rows + flight.rows.start), outcome
                del checkpoint  # It would keep the flight's arrays out of the pool.
        if len(rows := np.flatnonzero(is_left)):
            yield xp.asarray(rows), self._complete(cargo.part(rows, xp.asarray(rows)), is_retry=True)

    def _module_of(self, cargo: Cargo) -> Any:
        return np if cargo.is_on_host else self.xp

    def _complete(self, cargo: Cargo, is_retry: bool = False) -> Outcome:
        """Flies again the shots for which a flight had no time or no room. Each flight finishes at least one.

        The CPU works on those that are abandoned while the GPU goes on.
        """
        xp, rows, is_detailed = self._module_of(cargo), np.arange(len(cargo)), cargo.purpose == Purpose.DETAILS
        if not self._is_trusted(cargo):
            return _placed(xp, self._on_cpu(_on_host(cargo)))
        whole, left, aside = Outcome.allocate(self.graph, self.tables, len(cargo), is_detailed, xp.empty), cargo, []
        with concurrent.futures.ThreadPoolExecutor(1) as helper:
            while len(rows):
                pending = [rows[:0]]
                with contextlib.closing(self._schedule.flights(left, self.scope, is_retry=is_retry)) as flights:
                    for flight in flights:
                        own, status = rows[flight.rows], flight.checkpoints[0].status
                        whole[flight.rows if left is cargo else xp.asarray(own)] = flight.checkpoints[0].outcome
                        pending.append(own[status == PENDING])
                        if len(given_up := own[status == ABANDONED]):
                            part = _on_host(cargo.part(given_up, xp.asarray(given_up)))
                            aside.append((given_up, helper.submit(self._on_cpu, part)))
                rows, is_retry = np.concatenate(pending), True
                left = cargo.part(rows, xp.asarray(rows)) if len(rows) else cargo
        for given_up, work in aside:
            whole[xp.asarray(given_up)] = _placed(xp, work.result())
        self._count(len(cargo), sum(len(given_up) for given_up, _ in aside))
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

    def _on_cpu(self, cargo: Cargo) -> Outcome:
        if cargo.purpose != Purpose.GAPS:
            return self.host.decode(cargo.syndromes, cargo.changes, cargo.purpose)
        outcome = Outcome.allocate(self.graph, self.tables, len(cargo), False, np.zeros)
        outcome.weights = self.host.find_gaps(cargo.syndromes, cargo.changes, cargo.answers)
        return outcome
