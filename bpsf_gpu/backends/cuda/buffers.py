"""The arrays that the kernels of one batch work on, and the launches that go with them."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from bpsf_gpu.backends.base import Outcome, Purpose, VariablePriors
from bpsf_gpu.backends.cuda import plan as planning
from bpsf_gpu.backends.cuda import stages
from bpsf_gpu.backends.cuda.stages import Stage, Stages
from bpsf_gpu.backends.plans import DecodingPlan, SearchPlan

_MAX_WAVE_WORDS = 1 << 30


@dataclasses.dataclass(frozen=True)
class Layout:
    """A pure function of the model, the device, the number of shots and the memory."""

    shots: int
    purpose: Purpose
    shape: planning.Launch
    stages: Stages | None = None  # This and the rest are only for solves.
    warps: dict[Stage, int] = dataclasses.field(default_factory=dict)  # For each stage.
    waves: int = 0
    wave_words: int = 0

    @classmethod
    def of(cls, decoding: DecodingPlan, plan: planning.Plan, purpose: Purpose, shots: int, memory: int) -> Self:
        shape = planning.launch_shape(plan, shots, memory)
        if not isinstance(decoding, SearchPlan):
            return cls(shots, purpose, shape)
        scratch, in_int8 = int(memory * planning.FOR_SCRATCH), plan.runs > 1 and decoding.search_graph.trials_fit_int8
        listed, warps = stages.stages_of(decoding, purpose == Purpose.GAPS, in_int8, scratch), {}
        for stage in listed.all():
            at_once = stage.resident(plan.shared_per_multiprocessor) * plan.multiprocessors
            # Even a lone shot has a round of trials to solve at once.
            wanted = -(-shots // stage.shots_a_warp) + 3 * (stage.kernel == "solve_trials")
            warps[stage] = min(wanted, at_once, scratch // stage.workspace_bytes)
        if not listed.in_each_wave:
            return cls(shots, purpose, shape, listed, warps)
        usual = stages.hard_shot_words(decoding, 2 * stages.mean_faults(decoding))
        wanted = shots * usual + stages.hard_shot_words(decoding, decoding.graph.num_variables)
        return cls(
            shots, purpose, shape, listed, warps, stages.num_waves(decoding), min(wanted, max_wave_words(memory))
        )


def max_wave_words(memory: int) -> int:
    return min(int(memory * planning.FOR_A_WAVE) // 4, _MAX_WAVE_WORDS)


@dataclasses.dataclass
class Buffers:
    layout: Layout
    syndromes: Any
    changes: VariablePriors | None  # Of arrays on the device.
    outcome: Outcome
    queue: Any  # Its counters must start at 0,
    wave_counters: Any  # and so must these: a row for each wave, and one before and after them.
    beliefs: Any
    priors: Any  # A row a shot, if there are changes.
    waves: tuple[Any, Any]  # They take turns.
    scratch: Any  # Of uint64: the records and then the slabs, or else the workspaces.

    @classmethod
    def allocate(
        cls,
        decoding: DecodingPlan,
        plan: planning.Plan,
        layout: Layout,
        make: Callable[..., Any],
        make_input: Callable[..., Any] | None = None,
        make_output: Callable[..., Any] | None = None,
    ) -> Self:
        """Each `make` takes a shape and a dtype. The caller then gives it its changes, if it has any."""
        graph, shots, shape, make_input = decoding.graph, layout.shots, layout.shape, make_input or make
        lists = stages.QUEUE_LISTS if layout.stages else bool(plan.chains)
        for_blocks = shape.records * plan.record_bytes + shape.slabs * plan.state_bytes
        scratch = max([for_blocks, *(stage.workspace_bytes * warps for stage, warps in layout.warps.items())])
        return cls(
            layout,
            syndromes=make_input((shots, -(-graph.num_detectors // 8)), np.uint8),
            changes=None,
            outcome=Outcome.allocate(decoding, shots, layout.purpose, make_output or make),
            queue=make_input(stages.QUEUE_START + shots * lists, np.uint32),
            wave_counters=make_input(((layout.waves + 2) * bool(layout.stages), stages.WAVE_COUNTERS), np.uint64),
            beliefs=make(shape.slots * plan.belief_bytes // 4, np.uint32),
            priors=make(0, np.int16),
            waves=(make(layout.wave_words, np.uint32), make(layout.wave_words, np.uint32)),
            scratch=make(scratch // 8, np.uint64),
        )
