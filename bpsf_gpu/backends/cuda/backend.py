"""Cuts a batch into flights, and keeps two under way so that copies overlap with compute.

With solves on, the device runs the first pass and doubts it. The CPU engine then decodes the doubted shots,
while the device is at work on the next flight.
"""

import collections
import contextlib
import functools
import time
import weakref
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import PENDING, Backend, BackendUnavailableError, Outcome, Placement
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.flight import STREAMS, Flight, Launcher
from bpsf_gpu.backends.cuda.plan import LAUNCH_SECONDS, most_shots, tiles_and_plan
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

_MOST_MEMORY = 1 << 30  # For all flights, unless the caller sets a cap.
_KEPT_MEMORY = 32 << 20  # Between calls, so that small ones need not allocate.
_FIRST_FLIGHT = 256  # Shots, at least. Later flights are sized by how long the earlier ones took.


def _close(libraries: Any, index: int, launcher: Launcher) -> None:
    with contextlib.suppress(RuntimeError), discovery.on_device(libraries, index):
        launcher.close()


class CudaBackend(Backend):
    name = "cuda"
    piece_factor = 8

    def __init__(self, graph: Graph, tables: Tables, placement: Placement, warps: int | None = None) -> None:
        """`warps`, in a block, overrides the plan's choice."""
        super().__init__(graph, tables)
        self._libraries, self._placement = discovery.load_libraries(), placement
        self.xp = cupy = self._libraries.cupy
        try:
            self._index = cupy.cuda.runtime.getDevice() if placement.device is None else placement.device
            self.device = discovery.describe_device(self._libraries, self._index)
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
        tiles, self.plan = tiles_and_plan(self.graph, self.tables, self.device, warps)
        self._launcher = Launcher(self._libraries, self.graph, self.tables, tiles, self.plan)
        weakref.finalize(self, _close, self._libraries, self._index, self._launcher).atexit = False
        # Half of what is free, so that the caller's own arrays still find room.
        allowed = min(self.xp.cuda.runtime.memGetInfo()[0] // 2, self._placement.gpu_memory or _MOST_MEMORY)
        self._memory = allowed // STREAMS
        self._pace = max(self.plan.hard_shots_in_time, _FIRST_FLIGHT)
        self._last_shots = [0] * STREAMS
        if not most_shots(self.plan, self._memory):
            needed = STREAMS * (self.plan.shot_bytes if self.plan.state_is_shared else 2 * self.plan.state_bytes)
            raise MemoryError(self._no_memory(f"{allowed:,} bytes may be used, and about {needed:,} are needed"))

    def _no_memory(self, detail: object) -> str:
        cure = "Raise gpu_memory" if self._placement.gpu_memory else "Free some"
        return f'The GPU has too little free memory ({detail}). {cure}, pick another device, or use backend="cpu".'

    @functools.cached_property
    def host(self) -> CpuBackend:
        return CpuBackend(self.graph, self.tables, self._placement.threads)

    def sibling(self, graph: Graph, tables: Tables) -> "CudaBackend":
        placement = self._placement
        return CudaBackend(graph, tables, Placement("cuda", placement.threads, self._index, placement.gpu_memory))

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        try:
            with discovery.on_device(self._libraries, self._index):
                yield
        except self.xp.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(self._no_memory(error)) from error

    def adopt(self, array: Any) -> Any:
        if (index := array.__dlpack_device__()[1]) != self._index:
            raise ValueError(
                f"The array is on GPU {index}, but the decoder is on GPU {self._index}. Pass device={index}."
            )
        with self.scope():
            return array if isinstance(array, self.xp.ndarray) else self.xp.from_dlpack(array)

    def find_gaps(self, syndromes: np.ndarray, priors: Any, decisions: np.ndarray) -> np.ndarray:
        return self.host.find_gaps(syndromes, priors, decisions)

    def decode(self, syndromes: Any, priors: Any, detailed: bool) -> Outcome:
        xp = np if isinstance(syndromes, np.ndarray) else self.xp
        whole = Outcome.allocate(self.graph, self.tables, len(syndromes), detailed, xp.empty)
        with contextlib.closing(self._flights(syndromes, priors, detailed, streaming=False)) as flights:
            for flight in flights:
                whole[flight.rows] = flight.checkpoints[0].outcome
                if len(doubted := flight.rows.start + np.flatnonzero(flight.checkpoints[0].status == PENDING)):
                    whole[xp.asarray(doubted)] = self._search(syndromes, priors, doubted, detailed)
        return whole

    def stream(self, syndromes: Any, priors: Any) -> Iterator[tuple[Any, Outcome]]:
        xp = np if isinstance(syndromes, np.ndarray) else self.xp
        with contextlib.closing(self._flights(syndromes, priors, detailed=True, streaming=True)) as flights:
            for flight in flights:
                hard = flight.checkpoints[0].status == PENDING
                for stage, rows in enumerate((np.flatnonzero(~hard), np.flatnonzero(hard))):
                    if not len(rows):
                        continue
                    if stage and self.tables.solves:
                        outcome = self._search(syndromes, priors, rows + flight.rows.start, detailed=True)
                    else:
                        flight.checkpoints[stage].event.synchronize()
                        outcome = flight.checkpoints[stage].outcome[xp.asarray(rows)]
                        self._wait_for_reads(syndromes)  # Now, since the caller may never come back.
                    yield xp.asarray(rows + flight.rows.start), outcome

    def _search(self, syndromes: Any, priors: Any, rows: np.ndarray, detailed: bool) -> Outcome:
        """Decodes some rows with the CPU engine, and puts their outcome where the shots are."""
        on_host = isinstance(syndromes, np.ndarray)
        chosen = syndromes[rows] if on_host else syndromes[self.xp.asarray(rows)].get()
        outcome = self.host.decode(chosen, None if priors is None else priors[rows], detailed)
        return outcome if on_host else Outcome(**{k: self.xp.asarray(array) for k, array in outcome.arrays().items()})

    def _wait_for_reads(self, syndromes: Any) -> None:
        """With shots on the device, the caller's stream reads a flight's arrays. They must outlive that."""
        if not isinstance(syndromes, np.ndarray):
            self.xp.cuda.get_current_stream().synchronize()

    def _flights(self, syndromes: Any, priors: Any, detailed: bool, streaming: bool) -> Generator[Flight, None, None]:
        """Yields each flight once it has reached its first checkpoint, and the next one is under way."""
        flying: collections.deque[Flight] = collections.deque()
        start = turn = 0
        try:
            while start < len(syndromes) or flying:
                if start < len(syndromes) and len(flying) < STREAMS:
                    flying.append(self._take_off(turn, start, syndromes, priors, detailed, streaming))
                    start, turn = flying[-1].rows.stop, turn + 1
                    continue
                waited = _wait(flying[0].checkpoints[0].event)
                yield flying[0]
                self._wait_for_reads(syndromes)
                self._adapt(flying[0].rows, waited + _wait(flying[0].checkpoints[-1].event))
                flying.popleft().release()
        finally:  # Also after an error, or if the caller stops early, which may be outside the scope.
            with self.scope():
                if flying:
                    self._wait_for_reads(syndromes)
                for flight in flying:
                    flight.release()
                if self._launcher.pool.free_bytes() > min(_KEPT_MEMORY, self._memory):
                    self._launcher.pool.free_all_blocks()

    def _adapt(self, rows: slice, seconds: float) -> None:
        """Ctrl-C waits for the flights under way, so each should be short. Their sizes do not change the bits."""
        shots = rows.stop - rows.start
        if seconds > LAUNCH_SECONDS:
            self._pace = max(int(shots * LAUNCH_SECONDS / seconds), self.plan.hard_shots_in_time)
        elif seconds < LAUNCH_SECONDS / 2:
            self._pace = max(self._pace, 2 * shots)

    def _take_off(self, turn: int, start: int, syndromes: Any, priors: Any, detailed: bool, streaming: bool) -> Flight:
        launcher, has_freed = self._launcher, False
        stream = launcher.streams[turn % STREAMS]
        if not isinstance(syndromes, np.ndarray):  # The caller's stream may still be writing the shots.
            stream.wait_event(self.xp.cuda.get_current_stream().record())
        while True:
            rows = slice(start, min(start + min(most_shots(self.plan, self._memory), self._pace), len(syndromes)))
            # A flight of another size may not reuse the blocks of its stream's last one, which would pile up.
            shots = rows.stop - rows.start
            needed = shots * self.plan.shot_bytes if self.plan.state_is_shared else self._memory
            if (
                shots != self._last_shots[turn % STREAMS]
                and launcher.pool.total_bytes() + needed > STREAMS * self._memory
            ):
                launcher.pool.free_all_blocks()
            self._last_shots[turn % STREAMS] = shots
            try:
                with stream:
                    inputs = syndromes[rows], None if priors is None else priors[rows]
                    return launcher.launch(stream, rows, *inputs, self._memory, detailed, streaming)
            except self.xp.cuda.memory.OutOfMemoryError:
                # Something else has taken memory since the decoder was built: perhaps CuPy's own pool.
                if not has_freed:
                    self.xp.get_default_memory_pool().free_all_blocks()
                elif most_shots(self.plan, self._memory // 2):
                    self._memory //= 2
                else:
                    raise
                has_freed = True


def _wait(event: Any) -> float:
    began = time.monotonic()
    event.synchronize()
    return time.monotonic() - began
