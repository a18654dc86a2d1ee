"""The CUDA engine's face. Every stage runs on the device; only a shot that a search abandons goes to the CPU engine."""

import contextlib
import functools
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import CONVERGED, PENDING, Backend, BackendUnavailableError, Outcome, Placement
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.flight import Cargo
from bpsf_gpu.backends.cuda.launcher import Launcher, Purpose
from bpsf_gpu.backends.cuda.plan import tiles_and_plan
from bpsf_gpu.backends.cuda.schedule import STREAMS, Schedule
from bpsf_gpu.backends.cuda.single import Single
from bpsf_gpu.bits import set_bits, unpack
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

ABANDONED = 3
# For all flights, unless the caller sets a cap. The search needs this much to fill the multiprocessors.
_MEMORY_A_MULTIPROCESSOR, _LEAST_MEMORY = 48 << 20, 1 << 30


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
        cap = self._placement.gpu_memory or max(_MEMORY_A_MULTIPROCESSOR * self.device.multiprocessors, _LEAST_MEMORY)
        # Half of what is free, so that the caller's own arrays still find room.
        allowed = min(self.xp.cuda.runtime.memGetInfo()[0] // 2, cap)
        tiles, self.plan = tiles_and_plan(self.graph, self.tables, self.device, warps)
        self._launchers = [Launcher(self._libraries, self.graph, self.tables, tiles, self.plan, allowed // STREAMS)]
        self._singles: dict[Purpose, Single] = {}
        self._warps, self._lock = warps, threading.Lock()
        weakref.finalize(
            self, _close, self._libraries, self.device_index, self._launchers, self._singles
        ).atexit = False
        self._schedule = Schedule(self._launchers[0], allowed // STREAMS)
        if not self._schedule.has_room(allowed // STREAMS):
            needed = next(1 << power for power in range(63) if self._schedule.has_room((1 << power) // STREAMS))
            raise MemoryError(self._no_memory(f"{allowed:,} bytes may be used, and up to {needed:,} are needed"))

    def _no_memory(self, detail: object) -> str:
        cure = "Raise gpu_memory" if self._placement.gpu_memory else "Free some"
        return f'The GPU has too little free memory ({detail}). {cure}, pick another device, or use backend="cpu".'

    @functools.cached_property
    def host(self) -> CpuBackend:
        return CpuBackend(self.graph, self.tables, self._placement.threads)

    def sibling(self, graph: Graph, tables: Tables) -> "CudaBackend":
        placement = self._placement
        return CudaBackend(graph, tables, Placement("cuda", placement.threads, self.device_index, placement.gpu_memory))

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
                self._launchers.append(
                    Launcher(self._libraries, self.graph, self.tables, *shaped, self._schedule.memory)
                )
            if purpose not in self._singles:  # A lone shot needs one of each buffer, whatever the memory allows.
                self._singles[purpose] = Single(self._launchers[1], purpose, 1 << 62)
        return self._singles[purpose]

    def decode_one(self, syndrome: Any, places: np.ndarray, prediction: np.ndarray) -> bool | None:
        is_plain = type(syndrome) is np.ndarray and syndrome.dtype in (bool, np.uint8)
        if not is_plain or syndrome.shape != (self.graph.num_detectors,) or syndrome.max(initial=0) > 1:
            return None
        with self.scope():
            purpose = Purpose.DETAILS if len(places) else Purpose.SUMMARY
            outcome = self._single(purpose).decode(syndrome)
        if outcome.status[0] == ABANDONED:
            return self.host.decode_one(syndrome, places, prediction)
        if len(places):
            prediction[places[set_bits(outcome.decisions)[1]]] = 1
        elif self.graph.num_observables:
            prediction[:] = unpack(outcome.predictions, len(prediction))[0]
        return bool(outcome.status[0] == CONVERGED)

    def decode(self, syndromes: Any, priors: Any, detailed: bool) -> Outcome:
        return self._complete(Cargo(Purpose.DETAILS if detailed else Purpose.SUMMARY, syndromes, priors))

    def find_gaps(self, syndromes: Any, priors: Any, decisions: Any) -> Any:
        return self._complete(Cargo(Purpose.GAPS, syndromes, priors, decisions)).weights

    def stream(self, syndromes: Any, priors: Any) -> Iterator[tuple[Any, Outcome]]:
        cargo = Cargo(Purpose.DETAILS, syndromes, priors)
        xp, is_left = self._module_of(cargo), np.ones(len(cargo), bool)
        with contextlib.closing(self._schedule.flights(cargo, self.scope, streaming=True)) as flights:
            for flight in flights:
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

    def _fly(self, cargo: Cargo, is_retry: bool) -> tuple[Outcome, np.ndarray]:
        """Also returns each shot's status, on the host."""
        is_detailed, status = cargo.purpose == Purpose.DETAILS, np.empty(len(cargo), np.uint8)
        whole = Outcome.allocate(self.graph, self.tables, len(cargo), is_detailed, self._module_of(cargo).empty)
        with contextlib.closing(self._schedule.flights(cargo, self.scope, is_retry=is_retry)) as flights:
            for flight in flights:
                whole[flight.rows], status[flight.rows] = flight.checkpoints[0].outcome, flight.checkpoints[0].status
        return whole, status

    def _complete(self, cargo: Cargo, is_retry: bool = False) -> Outcome:
        """Flies again the shots for which a flight had no time or no room. Each flight finishes at least one."""
        (whole, status), xp = self._fly(cargo, is_retry), self._module_of(cargo)
        while len(rows := np.flatnonzero(status == PENDING)):
            whole[xp.asarray(rows)], status[rows] = self._fly(cargo.part(rows, xp.asarray(rows)), is_retry=True)
        if len(rows := np.flatnonzero(status == ABANDONED)):
            outcome = self._on_cpu(cargo.part(rows, xp.asarray(rows)))
            whole[xp.asarray(rows)] = Outcome(**{name: xp.asarray(array) for name, array in outcome.arrays().items()})
        return whole

    def _on_cpu(self, cargo: Cargo) -> Outcome:
        syndromes = cargo.syndromes if cargo.is_on_host else cargo.syndromes.get()
        if cargo.purpose != Purpose.GAPS:
            return self.host.decode(syndromes, cargo.priors, cargo.purpose == Purpose.DETAILS)
        outcome = Outcome.allocate(self.graph, self.tables, len(cargo), False, np.zeros)
        answers = cargo.answers if cargo.is_on_host else cargo.answers.get()
        outcome.weights = self.host.find_gaps(syndromes, cargo.priors, answers)
        return outcome
