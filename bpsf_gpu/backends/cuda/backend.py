"""Cuts a batch into launches, and keeps two in flight so that copies overlap with compute."""

import collections
import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import PENDING, Backend, BackendUnavailableError, Outcome
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.plan import launch_shape, make_plan, most_shots
from bpsf_gpu.backends.cuda.source import KERNELS, OPTIONS, specialise
from bpsf_gpu.backends.cuda.tiles import make_tiles
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

_STREAMS = 2
_MOST_MEMORY = 2 << 30  # For one launch.


@dataclasses.dataclass
class _Checkpoint:
    """Once `event` has happened, `outcome` holds the results so far, beside the caller's shots."""

    event: Any
    outcome: Outcome
    status: np.ndarray  # On the host in any case.


@dataclasses.dataclass
class _Flight:
    """One launch of the three kernels. It owns their buffers until they have finished."""

    start: int
    buffers: list[Any]
    after_first_pass: _Checkpoint | None
    at_end: _Checkpoint


class CudaBackend(Backend):
    name = "cuda"
    piece_factor = 8

    def __init__(self, graph: Graph, tables: Tables, device: int | None) -> None:
        super().__init__(graph, tables)
        self._libraries = discovery.load_libraries()
        self.xp = cupy = self._libraries.cupy
        try:
            self._index = cupy.cuda.runtime.getDevice() if device is None else device
            self.device = discovery.describe_device(self._libraries, self._index)
            with self.scope():
                self._load()
        except BackendUnavailableError:
            raise
        except MemoryError as error:
            raise BackendUnavailableError(str(error)) from error
        except (RuntimeError, cupy.cuda.compiler.CompileException) as error:
            if "out of memory" in str(error).lower():
                raise BackendUnavailableError(self._no_memory(error)) from error
            raise BackendUnavailableError(
                f"CUDA could not load the kernels ({error}). Check that CuPy and NVRTC are no newer than the driver."
            ) from error

    def _load(self) -> None:
        cupy = self.xp
        tiles = make_tiles(self.graph)
        self.plan = make_plan(self.graph, self.tables, tiles, self.device)
        program = specialise(self.graph, self.tables, tiles, self.plan)
        module = cupy.RawModule(code=program.source, options=OPTIONS)
        self._kernels = {name: module.get_function(name) for name in KERNELS}
        for name in ("first_pass", "chains"):  # Above 48 KiB, shared memory must be asked for.
            self._kernels[name].max_dynamic_shared_size_bytes = self.plan.shared_bytes
        self._tables = cupy.asarray(program.tables)
        cupy.cuda.get_current_stream().synchronize()  # The streams below do not wait for that copy.
        self._streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(_STREAMS)]
        # Half of what is free, so that the caller's own arrays still find room.
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        self._memory = min(free // (2 * _STREAMS), _MOST_MEMORY)
        if not most_shots(self.plan, self._memory):
            raise MemoryError(self._no_memory(f"{free:,} bytes are free, and a shot takes {self.plan.shot_bytes:,}"))

    def _no_memory(self, detail: object) -> str:
        return f'The GPU has too little free memory ({detail}). Free some, pick another device, or use backend="cpu".'

    def sibling(self, graph: Graph, tables: Tables) -> "CudaBackend":
        return CudaBackend(graph, tables, self._index)

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        discovery.check_not_forked()
        try:
            with self.xp.cuda.Device(self._index):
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

    def decode(self, syndromes: Any, priors: Any, detailed: bool) -> Outcome:
        xp = np if isinstance(syndromes, np.ndarray) else self.xp
        whole = Outcome.allocate(self.graph, self.tables, len(syndromes), detailed, xp.empty)
        for flight in self._flights(syndromes, priors, detailed, streaming=False):
            flight.at_end.event.synchronize()
            for name, array in flight.at_end.outcome.arrays().items():
                getattr(whole, name)[flight.start : flight.start + len(array)] = array
        return whole

    def stream(self, syndromes: Any, priors: Any) -> Iterator[tuple[Any, Outcome]]:
        xp = np if isinstance(syndromes, np.ndarray) else self.xp
        for flight in self._flights(syndromes, priors, detailed=True, streaming=True):
            assert flight.after_first_pass
            flight.after_first_pass.event.synchronize()
            hard = flight.after_first_pass.status == PENDING
            for checkpoint, finished in ((flight.after_first_pass, ~hard), (flight.at_end, hard)):
                checkpoint.event.synchronize()
                if finished.any():
                    rows = xp.asarray(np.flatnonzero(finished))
                    yield rows + flight.start, checkpoint.outcome[rows]

    def _flights(self, syndromes: Any, priors: Any, detailed: bool, streaming: bool) -> Iterator[_Flight]:
        """Yields each flight once the next one is under way. The caller must wait for its end."""
        on_device = not isinstance(syndromes, np.ndarray)
        flying: collections.deque[_Flight] = collections.deque()

        def land() -> Iterator[_Flight]:
            yield flying[0]
            if on_device:  # The caller's stream is still reading the flight's arrays.
                self.xp.cuda.get_current_stream().synchronize()
            flying.popleft()

        start = turn = 0
        try:
            while start < len(syndromes):
                stream = self._streams[turn % _STREAMS]
                if on_device:  # The caller's stream may still be writing the shots.
                    stream.wait_event(self.xp.cuda.get_current_stream().record())
                rows = slice(start, start + most_shots(self.plan, self._memory))
                try:
                    with stream:
                        inputs = syndromes[rows], None if priors is None else priors[rows]
                        flying.append(self._launch(stream, start, *inputs, detailed, streaming))
                except self.xp.cuda.memory.OutOfMemoryError:
                    # Something else has taken memory since the decoder was built.
                    if not most_shots(self.plan, self._memory // 2):
                        raise
                    self._memory //= 2
                    continue
                start, turn = rows.stop, turn + 1
                if len(flying) == _STREAMS:
                    yield from land()
            while flying:
                yield from land()
        finally:
            for flight in flying:  # After an error, or if the caller stops early.
                flight.at_end.event.synchronize()

    def _launch(self, stream: Any, start: int, syndromes: Any, priors: Any, detailed: bool, streaming: bool) -> _Flight:
        """Queues the copies and kernels on `stream`, and waits for none of them."""
        cupy, plan, shots = self.xp, self.plan, len(syndromes)
        on_host = isinstance(syndromes, np.ndarray)
        shape = launch_shape(plan, shots, self._memory)

        # Everything is allocated before anything is queued, so running out of memory leaves nothing behind.
        outcome = Outcome.allocate(self.graph, self.tables, shots, detailed, cupy.empty)
        records = cupy.empty(shots * plan.record_bytes // 8, np.uint64)
        slabs = cupy.empty(shape.slabs * plan.state_bytes // 8, np.uint64)
        device_syndromes = cupy.empty(syndromes.shape, np.uint8) if on_host else syndromes
        device_priors = cupy.empty(0 if priors is None else priors.shape, np.int16)
        decisions = outcome.decisions if detailed else cupy.empty(0, np.uint32)
        candidates = outcome.candidates if detailed else cupy.empty(0, np.int32)
        queue = cupy.zeros(1 + shots, np.uint32)
        buffers = [outcome, records, slabs, device_syndromes, device_priors, queue]

        with self._range("copy in"):
            for source, target in ((syndromes, device_syndromes), (priors, device_priors)):
                if isinstance(source, np.ndarray) and source.size:
                    buffers.append(pinned := self._libraries.cupyx.empty_pinned(source.shape, source.dtype))
                    pinned[...] = source
                    target.set(pinned, stream=stream)

        def run(name: str, grid: tuple[int, ...], shared_bytes: int, *arguments: Any) -> None:
            with self._range(name):
                self._kernels[name](grid, (plan.threads,), (self._tables, *arguments), shared_mem=shared_bytes)

        shot_priors = device_priors, np.uint32(priors is not None)
        answers = outcome.depth, outcome.weights, outcome.predictions, decisions
        run(
            "first_pass", shape.first_pass, plan.shared_bytes,
            device_syndromes, *shot_priors, np.uint32(shots), np.uint32(detailed),
            outcome.status, outcome.iterations, *answers, candidates, queue, records, slabs,
        )  # fmt: skip
        after_first_pass = self._checkpoint(stream, outcome, on_host) if streaming else None
        if plan.chains:
            run(
                "chains",
                shape.chains,
                plan.shared_bytes,
                device_syndromes,
                *shot_priors,
                queue,
                records,
                slabs,
            )
            run(
                "choice", shape.choice, plan.scratch_bytes,
                *shot_priors, np.uint32(detailed), outcome.status, *answers, queue, records,
            )  # fmt: skip
        return _Flight(start, buffers, after_first_pass, self._checkpoint(stream, outcome, on_host))

    def _checkpoint(self, stream: Any, outcome: Outcome, on_host: bool) -> _Checkpoint:
        def download(array: Any) -> np.ndarray:
            if not array.size:
                return np.empty(array.shape, array.dtype)
            pinned = self._libraries.cupyx.empty_pinned(array.shape, array.dtype)
            array.get(stream=stream, out=pinned, blocking=False)
            return pinned

        with self._range("copy out"):
            if on_host:
                outcome = Outcome(**{name: download(array) for name, array in outcome.arrays().items()})
            status = outcome.status if on_host else download(outcome.status)
        return _Checkpoint(stream.record(), outcome, status)

    def _range(self, name: str) -> Any:
        return self._libraries.nvtx.annotate(name, domain="bpsf")
