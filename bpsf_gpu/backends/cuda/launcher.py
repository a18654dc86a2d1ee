"""All that a decoder holds on its GPU, and the order of its kernels."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Outcome
from bpsf_gpu.backends.cuda import plan as planning
from bpsf_gpu.backends.cuda import workspace
from bpsf_gpu.backends.cuda.source import specialise
from bpsf_gpu.backends.cuda.text import OPTIONS
from bpsf_gpu.backends.cuda.tiles import Tiles
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

QUEUE_START = 3  # Words of counters. This and the purposes follow kernels/cuda/batch.cu.


class Purpose(enum.IntEnum):
    SUMMARY = 0
    DETAILS = 1
    GAPS = 2


@dataclasses.dataclass
class Buffers:
    """What the kernels of one launch work on."""

    purpose: Purpose
    shape: planning.Launch
    syndromes: Any
    priors: Any  # Or None.
    outcome: Outcome
    queue: Any  # Its counters must start at 0.
    records: Any
    slabs: Any
    doubts: Any
    workspaces: Any  # One row for each block of the search.


class Launcher:
    """Its memory comes from a pool of its own, so that it can be given back. `memory` is the most for one launch."""

    def __init__(
        self, libraries: Any, graph: Graph, tables: Tables, tiles: Tiles, plan: planning.Plan, memory: int
    ) -> None:
        self.libraries, self.graph, self.tables, self.plan = libraries, graph, tables, plan
        cupy, program = libraries.cupy, specialise(graph, tables, tiles, plan)
        module = cupy.RawModule(code=program.source, options=OPTIONS)
        self._kernels = {name: module.get_function(name) for name in program.kernels}
        for kernel in self._kernels.values():  # Above 48 KiB, shared memory must be asked for.
            kernel.max_dynamic_shared_size_bytes = plan.shared_bytes
        constants, self.workspace_bytes = {"model": program.tables}, 0
        if tables.solves:
            space = workspace.make_workspace(graph, tables, memory // 8 * planning.FOR_WORKSPACES)
            self._kernels["search"] = cupy.RawModule(code=space.source, options=OPTIONS).get_function("search")
            constants, self.workspace_bytes = constants | {"graph": space.tables, "layout": space.layout}, space.nbytes
        self.pool = cupy.cuda.MemoryPool()
        with self.allocating():
            self._constants = {name: cupy.asarray(array) for name, array in constants.items()}
            self._constants |= {dtype: cupy.empty(0, dtype) for dtype in ("int16", "int32", "uint32")}
        cupy.cuda.get_current_stream().synchronize()  # Other streams do not wait for those copies.

    def close(self) -> None:
        self._constants.clear()
        self._kernels.clear()
        self.pool.free_all_blocks()

    def allocating(self) -> Any:
        return self.libraries.cupy.cuda.using_allocator(self.pool.malloc)

    def marked(self, name: str) -> Any:
        return self.libraries.nvtx.annotate(name, domain="bpsf")

    def most_workspaces(self, memory: int) -> int:
        fitting = memory // 8 * planning.FOR_WORKSPACES // max(self.workspace_bytes, 1)
        return min(fitting, workspace.RESIDENT * self.plan.multiprocessors)

    def buffers(
        self, purpose: Purpose, syndromes: Any, priors: Any, outcome: Outcome, queue: Any, memory: int
    ) -> Buffers:
        """Adds the kernels' own arrays to those given."""
        empty, plan = self.libraries.cupy.empty, self.plan
        shape = planning.launch_shape(plan, len(syndromes), memory)
        searching = min(shape.doubts, self.most_workspaces(memory))
        with self.allocating():
            return Buffers(
                purpose, shape, syndromes, priors, outcome, queue,
                records=empty(shape.records * plan.record_bytes // 8, np.uint64),
                slabs=empty(shape.slabs * plan.state_bytes // 8, np.uint64),
                doubts=empty(shape.doubts * plan.doubt_bytes // 4, np.uint32),
                workspaces=empty((searching, self.workspace_bytes // 8), np.uint64),
            )  # fmt: skip

    def enqueue(self, buffers: Buffers, after_first_pass: Callable[[], object] = bool) -> None:
        """Queues every stage on the current stream."""
        plan, shape, out, constants = self.plan, buffers.shape, buffers.outcome, self._constants

        def run(name: str, grid: tuple[int, ...], threads: int, shared_bytes: int, *arguments: Any) -> None:
            with self.marked(name):
                self._kernels[name](grid, (threads,), arguments, shared_mem=shared_bytes)

        def given(array: Any, dtype: str) -> Any:
            return constants[dtype] if array is None else array

        model, shots = constants["model"], len(buffers.syndromes)
        priors = given(buffers.priors, "int16"), np.uint32(buffers.priors is not None)
        decisions = given(out.decisions, "uint32")
        outcome = np.uint32(buffers.purpose), out.status, out.depth, out.weights, out.predictions, decisions
        doubts = buffers.queue, buffers.doubts, np.uint32(shape.doubts)
        launch_cycles, shot_cycles = (
            np.int64(planning.CYCLES_A_SECOND * seconds) for seconds in (planning.LAUNCH_SECONDS, planning.SHOT_SECONDS)
        )
        run(
            "first_pass", shape.first_pass, plan.threads, plan.shared_bytes,
            model, buffers.syndromes, *priors, np.uint32(shots), *outcome, out.iterations,
            given(out.candidates, "int32"), *doubts, buffers.records, buffers.slabs, launch_cycles,
        )  # fmt: skip
        after_first_pass()
        if self.tables.solves:
            run(
                "search", (len(buffers.workspaces),), workspace.THREADS, workspace.SHARED_BYTES,
                constants["graph"], constants["layout"], buffers.syndromes, *priors, *outcome, *doubts,
                buffers.workspaces, launch_cycles, shot_cycles,
            )  # fmt: skip
        elif plan.chains:
            for first in range(0, shots, plan.hard_shots_in_time):
                places = np.uint32(first), np.uint32(min(first + plan.hard_shots_in_time, shots))
                run(
                    "chains", shape.chains, plan.threads, plan.shared_bytes,
                    model, buffers.syndromes, *priors, *places, buffers.queue, buffers.records, buffers.slabs,
                )  # fmt: skip
            run(
                "choice", shape.choice, plan.threads, planning.SCRATCH_BYTES,
                model, *priors, *outcome, buffers.queue, buffers.records,
            )  # fmt: skip
