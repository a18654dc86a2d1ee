"""All that a decoder holds on its GPU, and the order of its kernels."""

import contextlib
import copy
import dataclasses
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Outcome, Purpose, VariablePriors
from bpsf_gpu.backends.cuda import plan as planning
from bpsf_gpu.backends.cuda import stages
from bpsf_gpu.backends.cuda.source import specialise
from bpsf_gpu.backends.cuda.text import OPTIONS
from bpsf_gpu.backends.cuda.tiles import WARP, Tiles
from bpsf_gpu.backends.plans import DecodingPlan, SearchPlan


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Says so, unless CuPy's cache answers at once."""
    notice = "bpsf: compiling the GPU's kernels. They are kept on disk for later runs.\n"
    timer = threading.Timer(planning.NOTICE_SECONDS, sys.stderr.write, [notice])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@dataclasses.dataclass
class Buffers:
    """What the kernels of one launch work on."""

    purpose: Purpose
    shape: planning.Launch
    syndromes: Any
    changes: VariablePriors | None  # Of arrays on the device.
    outcome: Outcome
    queue: Any  # Its counters must start at 0.
    records: Any
    slabs: Any
    beliefs: Any
    priors: Any  # A row a shot, if there are changes.
    workspaces: Any  # The stages take turns with it.
    stages: list[tuple[stages.Stage, int]]  # Each with its warps.


class Launcher:
    """Its memory comes from a pool of its own, so that it can be given back."""

    def __init__(self, libraries: Any, decoding: DecodingPlan, tiles: Tiles, plan: planning.Plan) -> None:
        self.libraries, self.pool = libraries, libraries.cupy.cuda.MemoryPool()
        self.decoding, self.graph, self.params = decoding, decoding.graph, decoding.bp
        self._search = decoding if isinstance(decoding, SearchPlan) else None
        self._kernels: dict[str, Any] = {}
        self._constants: dict[str, Any] = {}
        constants = {dtype: np.empty(0, dtype) for dtype in ("int16", "int32", "uint32")}
        if self._search:
            self._compile(stages.search_text(), stages.KERNELS)
            constants |= {"plan": decoding.packed, "weights": self.graph.weights, **vars(self.graph.observables)}
        self._shape(tiles, plan, constants)

    def _compile(self, source: str, names: tuple[str, ...]) -> list[Any]:
        with _compiling():
            module = self.libraries.cupy.RawModule(code=source, options=OPTIONS)
            self._kernels = self._kernels | {name: module.get_function(name) for name in names}
        return [self._kernels[name] for name in names]

    def _shape(self, tiles: Tiles, plan: planning.Plan, constants: dict[str, np.ndarray]) -> None:
        cupy, program, self.plan = self.libraries.cupy, specialise(self.graph, self.params, tiles, plan), plan
        for kernel in self._compile(program.source, program.kernels):  # Above 48 KiB, shared memory must be asked for.
            kernel.max_dynamic_shared_size_bytes = plan.shared_bytes
        with self.allocating():
            placed = {name: cupy.asarray(array) for name, array in (constants | {"model": program.tables}).items()}
        self._constants = self._constants | placed
        cupy.cuda.get_current_stream().synchronize()  # Other streams do not wait for those copies.

    def reshaped(self, tiles: Tiles, plan: planning.Plan) -> "Launcher":
        """With another first pass. It shares the pool, and the search's kernels and tables."""
        other = copy.copy(self)
        other._shape(tiles, plan, {})
        return other

    def close(self) -> None:
        self._constants.clear()
        self._kernels.clear()
        self.pool.free_all_blocks()

    def allocating(self) -> Any:
        return self.libraries.cupy.cuda.using_allocator(self.pool.malloc)

    def marked(self, name: str) -> Any:
        return self.libraries.nvtx.annotate(name, domain="bpsf")

    def has_workspace(self, memory: int) -> bool:
        return not self._search or stages.workspace_bytes(self._search, 0) <= memory // 8 * planning.FOR_WORKSPACES

    def buffers(
        self,
        purpose: Purpose,
        syndromes: Any,
        changes: VariablePriors | None,
        outcome: Outcome,
        queue: Any,
        memory: int,
    ) -> Buffers:
        """Adds the kernels' own arrays to those given."""
        empty, plan, shots, room = (
            self.libraries.cupy.empty,
            self.plan,
            len(syndromes),
            memory // 8 * planning.FOR_WORKSPACES,
        )
        shape = planning.launch_shape(plan, shots, memory)
        listed = stages.stages_of(self._search, purpose == Purpose.GAPS, room) if self._search else []
        sized = [(stage, stage.warps(shots, plan.multiprocessors, room)) for stage in listed]
        with self.allocating():
            return Buffers(
                purpose, shape, syndromes, changes, outcome, queue,
                records=empty(shape.records * plan.record_bytes // 8, np.uint64),
                slabs=empty(shape.slabs * plan.state_bytes // 8, np.uint64),
                beliefs=empty(shape.beliefs * plan.belief_bytes // 4, np.uint32),
                priors=empty((shots if changes else 0, self.graph.num_variables), np.int16),
                workspaces=empty(max((stage.workspace_bytes * n for stage, n in sized), default=0) // 8, np.uint64),
                stages=sized,
            )  # fmt: skip

    def enqueue(self, buffers: Buffers, after_easy_shots: Callable[[], object] = bool) -> None:
        """Queues every stage on the current stream."""
        plan, shape, out, constants, changes = (
            self.plan,
            buffers.shape,
            buffers.outcome,
            self._constants,
            buffers.changes,
        )

        def run(name: str, grid: tuple[int, ...], threads: int, shared_bytes: int, *arguments: Any) -> None:
            with self.marked(name):
                self._kernels[name](grid, (threads,), arguments, shared_mem=shared_bytes)

        def given(array: Any, dtype: str) -> Any:
            return constants[dtype] if array is None else array

        model, shots = constants["model"], len(buffers.syndromes)
        priors, candidates = (buffers.priors, np.uint32(changes is not None)), given(out.candidates, "int32")
        changes = changes or VariablePriors(*(constants[dtype] for dtype in ("uint32", "uint32", "int16", "int16")))
        decisions = given(out.decisions, "uint32")
        outcome = np.uint32(buffers.purpose), out.status, out.depth, out.weights, out.predictions, decisions
        beliefs = buffers.beliefs, np.uint32(shape.beliefs)
        cycles = [np.int64(planning.CYCLES_A_SECOND * s) for s in (planning.LAUNCH_SECONDS, planning.SHOT_SECONDS)]

        def run_stage(stage: stages.Stage, warps: int) -> None:
            run(
                stage.kernel, (warps,), WARP, stage.shape.shared_bytes,
                *(constants[name] for name in ("plan", "start", "index", "weights")),
                np.uint32(self.graph.num_observables), buffers.syndromes, changes.starts, changes.variables,
                changes.costs, priors[1], np.uint32(shots), *outcome,
                out.iterations, candidates, given(out.rivals, "int32"), np.uint32(self.params.candidates),
                buffers.queue, np.uint32(stage.source),
                np.uint32(stage.target), *beliefs, buffers.workspaces, np.uint64(stage.workspace_bytes // 8), *cycles,
            )  # fmt: skip

        if buffers.changes:
            spread = model, changes.starts, changes.variables, changes.priors, np.uint32(shots), buffers.priors
            run("spread_priors", shape.first_pass, plan.threads, 0, *spread)
        for stage, warps in buffers.stages[:1]:
            run_stage(stage, warps)
        run(
            "first_pass", shape.first_pass, plan.threads, plan.shared_bytes,
            model, buffers.syndromes, *priors, np.uint32(shots), *outcome, out.iterations,
            candidates, buffers.queue, *beliefs, buffers.records, buffers.slabs, cycles[0],
        )  # fmt: skip
        for stage, warps in buffers.stages[1:2]:
            run_stage(stage, warps)
        after_easy_shots()
        for stage, warps in buffers.stages[2:]:
            run_stage(stage, warps)
        if plan.chains:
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
