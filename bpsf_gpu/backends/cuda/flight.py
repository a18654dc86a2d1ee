"""Queues one batch of shots on a stream: its copies and its kernels."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Outcome
from bpsf_gpu.backends.cuda.plan import Plan, launch_shape
from bpsf_gpu.backends.cuda.source import KERNELS, OPTIONS, specialise
from bpsf_gpu.backends.cuda.tiles import Tiles
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

STREAMS = 2


@dataclasses.dataclass
class Checkpoint:
    """Once `event` has happened, `outcome` holds the results so far, beside the caller's shots."""

    event: Any
    outcome: Outcome
    status: np.ndarray  # On the host in any case.


@dataclasses.dataclass
class Flight:
    """It owns its kernels' buffers until it is released."""

    rows: slice
    buffers: list[Any]
    checkpoints: list[Checkpoint]  # The last is the end. A stream with chains also has one after the first pass.

    def release(self) -> None:
        self.checkpoints[-1].event.synchronize()
        self.buffers.clear()
        self.checkpoints.clear()


class Launcher:
    """All that a decoder holds on its GPU. Its memory comes from a pool of its own, so that it can be given back."""

    def __init__(self, libraries: Any, graph: Graph, tables: Tables, tiles: Tiles, plan: Plan) -> None:
        self._libraries, self._graph, self._tables, self._plan = libraries, graph, tables, plan
        cupy, program = libraries.cupy, specialise(graph, tables, tiles, plan)
        module = cupy.RawModule(code=program.source, options=OPTIONS)
        self._kernels = {name: module.get_function(name) for name in KERNELS}
        for name in ("first_pass", "chains"):  # Above 48 KiB, shared memory must be asked for.
            self._kernels[name].max_dynamic_shared_size_bytes = plan.shared_bytes
        self.pool = cupy.cuda.MemoryPool()
        with cupy.cuda.using_allocator(self.pool.malloc):
            self._model = cupy.asarray(program.tables)
        cupy.cuda.get_current_stream().synchronize()  # The streams below do not wait for that copy.
        self.streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(STREAMS)]

    def close(self) -> None:
        self._model = None
        self._kernels.clear()
        self.streams.clear()
        self.pool.free_all_blocks()

    def launch(
        self, stream: Any, rows: slice, syndromes: Any, priors: Any, memory: int, detailed: bool, streaming: bool
    ) -> Flight:
        """Waits for nothing that it queues."""
        cupy, plan, shots = self._libraries.cupy, self._plan, len(syndromes)
        on_host = isinstance(syndromes, np.ndarray)
        shape = launch_shape(plan, shots, memory)

        # Everything is allocated before anything is queued, so running out of memory leaves nothing behind.
        with cupy.cuda.using_allocator(self.pool.malloc):
            outcome = Outcome.allocate(self._graph, self._tables, shots, detailed, cupy.empty)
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
                self._kernels[name](grid, (plan.threads,), (self._model, *arguments), shared_mem=shared_bytes)

        shot_priors = device_priors, np.uint32(priors is not None)
        answers = outcome.depth, outcome.weights, outcome.predictions, decisions
        run(
            "first_pass", shape.first_pass, plan.shared_bytes,
            device_syndromes, *shot_priors, np.uint32(shots), np.uint32(detailed),
            outcome.status, outcome.iterations, *answers, candidates, queue, records, slabs,
        )  # fmt: skip
        checkpoints = [self._checkpoint(stream, outcome, on_host)] if streaming and plan.chains else []
        if plan.chains:
            for first in range(0, shots, plan.hard_shots_in_time):
                places = np.uint32(first), np.uint32(min(first + plan.hard_shots_in_time, shots))
                run(
                    "chains",
                    shape.chains,
                    plan.shared_bytes,
                    device_syndromes,
                    *shot_priors,
                    *places,
                    queue,
                    records,
                    slabs,
                )
            run(
                "choice", shape.choice, plan.scratch_bytes,
                *shot_priors, np.uint32(detailed), outcome.status, *answers, queue, records,
            )  # fmt: skip
        return Flight(rows, buffers, [*checkpoints, self._checkpoint(stream, outcome, on_host)])

    def _checkpoint(self, stream: Any, outcome: Outcome, on_host: bool) -> Checkpoint:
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
        return Checkpoint(stream.record(), outcome, status)

    def _range(self, name: str) -> Any:
        return self._libraries.nvtx.annotate(name, domain="bpsf")
