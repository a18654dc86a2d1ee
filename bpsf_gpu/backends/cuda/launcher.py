"""A decoder's kernels and tables on its GPU, and the order of their launches."""

import contextlib
import copy
import dataclasses
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import VariablePriors
from bpsf_gpu.backends.cuda import plan as planning
from bpsf_gpu.backends.cuda import stages
from bpsf_gpu.backends.cuda.buffers import Buffers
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


@dataclasses.dataclass(frozen=True)
class Passes:
    """A batch has fewer slots than shots, so the first pass is launched many times, each time filling the free ones."""

    count: int = 1
    between_redecodes: int = 1  # A slot that waits for that is not free.


class Launcher:
    """Its memory comes from a pool of its own, so that it can be given back."""

    def __init__(self, libraries: Any, decoding: DecodingPlan, tiles: Tiles, plan: planning.Plan) -> None:
        self.libraries, self.pool = libraries, libraries.cupy.cuda.MemoryPool()
        self.decoding, self.graph, self.params = decoding, decoding.graph, decoding.bp
        self.kernels: dict[str, Any] = {}
        self.constants: dict[str, Any] = {}
        constants = {dtype: np.empty(0, dtype) for dtype in ("int16", "int32", "uint32")}
        if isinstance(decoding, SearchPlan):
            self._compile(stages.search_text(), stages.KERNELS)
            constants |= {"plan": decoding.packed, "weights": self.graph.weights, **vars(self.graph.observables)}
        self._shape(tiles, plan, constants)

    def _compile(self, source: str, names: tuple[str, ...]) -> list[Any]:
        with _compiling():
            module = self.libraries.cupy.RawModule(code=source, options=OPTIONS)
            self.kernels = self.kernels | {name: module.get_function(name) for name in names}
        return [self.kernels[name] for name in names]

    def _shape(self, tiles: Tiles, plan: planning.Plan, constants: dict[str, np.ndarray]) -> None:
        cupy, program, self.plan = self.libraries.cupy, specialise(self.graph, self.params, tiles, plan), plan
        for kernel in self._compile(program.source, program.kernels):  # Above 48 KiB, shared memory must be asked for.
            kernel.max_dynamic_shared_size_bytes = plan.shared_bytes
        with self.allocating():
            placed = {name: cupy.asarray(array) for name, array in (constants | {"model": program.tables}).items()}
        self.constants = self.constants | placed
        cupy.cuda.get_current_stream().synchronize()  # Other streams do not wait for those copies.

    def reshaped(self, tiles: Tiles, plan: planning.Plan) -> "Launcher":
        """With another first pass. It shares the pool, and the search's kernels and tables."""
        other = copy.copy(self)
        other._shape(tiles, plan, {})
        return other

    def close(self) -> None:
        self.constants.clear()
        self.kernels.clear()
        self.pool.free_all_blocks()

    def allocating(self) -> Any:
        return self.libraries.cupy.cuda.using_allocator(self.pool.malloc)

    def marked(self, name: str) -> Any:
        return self.libraries.nvtx.annotate(name, domain="bpsf")

    def enqueue(self, buffers: Buffers, passes: Passes, after_easy_shots: Callable[[], object] = bool) -> None:
        """Queues every stage on the current stream."""
        calls = _Calls(self, buffers)
        if buffers.changes:
            calls.spread_priors()
        if not (listed := buffers.layout.stages):
            calls.first_pass()
            after_easy_shots()
            return calls.chains()
        calls.stage(listed.predecoder)
        for done in range(1, passes.count + 1):
            calls.first_pass()
            calls.stage(listed.after_each_pass)
            if done == passes.count:
                after_easy_shots()
            if done == passes.count or done % passes.between_redecodes == 0:
                for stage in listed.after_some_passes:
                    calls.stage(stage)
        for wave in range(1, buffers.layout.waves + 1):
            if len(listed.in_each_wave) == 1:
                calls.int8_trials(wave)
            for stage in listed.in_each_wave:
                calls.stage(stage, wave)


class _Calls:
    """Each kernel's launch for one batch."""

    def __init__(self, launcher: Launcher, buffers: Buffers) -> None:
        self._launcher, self._buffers, self._plan, self._shape = launcher, buffers, launcher.plan, buffers.layout.shape
        self._constants = constants = launcher.constants
        self._shots, out = np.uint32(buffers.layout.shots), buffers.outcome
        self._has_changes = np.uint32(buffers.changes is not None)
        self._changes = buffers.changes or VariablePriors(
            *(constants[t] for t in ("uint32", "uint32", "int16", "int16"))
        )
        self._candidates = constants["int32"] if out.candidates is None else out.candidates
        self._rivals = constants["int32"] if out.rivals is None else out.rivals
        decisions = constants["uint32"] if out.decisions is None else out.decisions
        self._outcome = (
            np.uint32(buffers.layout.purpose),
            out.status,
            out.depth,
            out.weights,
            out.predictions,
            decisions,
        )
        self._bp_inputs = constants["model"], buffers.syndromes, buffers.priors, self._has_changes
        first_slab = self._shape.records * self._plan.record_bytes // 8
        end = first_slab + self._shape.slabs * self._plan.state_bytes // 8
        self._records, self._slabs = buffers.scratch[:first_slab], buffers.scratch[first_slab:end]
        self._launch_time, self._shot_time = (
            np.int64(1e9 * s) for s in (planning.LAUNCH_SECONDS, planning.SHOT_SECONDS)
        )

    def _run(self, name: str, grid: tuple[int, ...], threads: int, shared_bytes: int, *arguments: Any) -> None:
        with self._launcher.marked(name):
            self._launcher.kernels[name](grid, (threads,), arguments, shared_mem=shared_bytes)

    def _shot_inputs(self) -> tuple[Any, ...]:
        changes = self._changes
        return self._buffers.syndromes, changes.starts, changes.variables, changes.costs, self._has_changes

    def spread_priors(self) -> None:
        changes, model = self._changes, self._constants["model"]
        arguments = model, changes.starts, changes.variables, changes.priors, self._shots, self._buffers.priors
        self._run("spread_priors", self._shape.first_pass, self._plan.threads, 0, *arguments)

    def first_pass(self) -> None:
        buffers = self._buffers
        self._run(
            "first_pass", self._shape.first_pass, self._plan.threads, self._plan.shared_bytes,
            *self._bp_inputs, self._shots, *self._outcome, buffers.outcome.iterations, self._candidates, buffers.queue,
            buffers.beliefs, np.uint32(self._shape.slots), self._records, self._slabs, self._launch_time,
        )  # fmt: skip

    def stage(self, stage: stages.Stage, wave: int = 0) -> None:
        """What comes before the first wave counts as wave 0."""
        buffers, launcher = self._buffers, self._launcher
        self._run(
            stage.kernel, (buffers.layout.warps[stage],), WARP, stage.shared_bytes,
            *map(self._constants.get, ("plan", "start", "index", "weights")), np.uint32(launcher.graph.num_observables),
            *self._shot_inputs(), *self._outcome, buffers.outcome.iterations, self._candidates, self._rivals,
            np.uint32(launcher.params.candidates), buffers.queue, self._shots, np.uint32(stage.source),
            np.uint32(stage.target), buffers.beliefs, np.uint32(self._plan.runs > 1), np.uint32(launcher.graph.step),
            buffers.wave_counters[wave:], buffers.waves[wave % 2], buffers.waves[1 - wave % 2],
            np.uint32(buffers.layout.wave_words), buffers.scratch, np.uint64(stage.workspace_bytes // 8),
            np.uint32(stage.shared_bytes // 8), self._launch_time, self._shot_time,
        )  # fmt: skip

    def int8_trials(self, wave: int) -> None:
        buffers = self._buffers
        self._run(
            "run_trials", self._shape.first_pass, self._plan.threads, self._plan.shared_bytes,
            self._constants["model"], self._constants["plan"], *self._shot_inputs(), buffers.wave_counters[wave:],
            buffers.waves[wave % 2], np.uint32(buffers.layout.wave_words), self._records, self._slabs,
        )  # fmt: skip

    def chains(self) -> None:
        plan, shots, queue = self._plan, int(self._shots), self._buffers.queue
        if not plan.chains:
            return
        for first in range(0, shots, plan.hard_shots_in_time):
            places = np.uint32(first), np.uint32(min(first + plan.hard_shots_in_time, shots))
            self._run(
                "chains", self._shape.chains, plan.threads, plan.shared_bytes,
                *self._bp_inputs, *places, queue, self._records, self._slabs,
            )  # fmt: skip
        self._run(
            "choice", self._shape.choice, plan.threads, planning.SCRATCH_BYTES,
            self._constants["model"], self._buffers.priors, self._has_changes, *self._outcome, queue, self._records,
        )  # fmt: skip
