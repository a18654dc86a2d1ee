"""The kernels of the predecoder and the search, which serve all models, and the shapes of their launches."""

import dataclasses

import numpy as np

from bpsf_gpu.backends.cuda.text import module_text
from bpsf_gpu.backends.cuda.tiles import WARP
from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.search.trial_params import TRIALS_A_ROUND

# The lists of a batch's queue. REFUSED has the shots that the predecoder leaves. A first pass is stored in a *slot*,
# which goes through SWEPT, perhaps TO_REDECODE and TO_RETRY, and then to FREE. ALL_SHOTS is only counted.
# Without solves there is just SWEPT, which then has the shots that wait for chains.
SWEPT, REFUSED, TO_REDECODE, TO_RETRY, FREE, ALL_SHOTS, NO_LIST = 0, 1, 2, 3, 4, 5, 2**32 - 1
QUEUE_START, QUEUE_LISTS = 12, 5  # Its words of counters, and its lists with a word a shot.
WAVE_COUNTERS = 4  # As in kernels/cuda/hard_shots.cu.
FIXED_SHARED_BYTES = (
    1_920  # For the search plan, and the structs that a warp stores once. The kernels assert that those fit.
)
_MAX_SHARED_ROWS = 576  # Their basis fits the 48 KiB that a block may have without asking.
_ROWS_A_COLUMN = 0.55  # Of a shortlist, in all but a few. More would leave room for fewer warps.

# Each kernel's name in its constants, and the warps on a multiprocessor for which it is compiled. They share its
# registers. These kernels wait on memory, so they gain from more warps.
_SHAPES = {
    "predecode_shots": ("Predecode", 32),
    "settle_shots": ("Settle", 24),
    "redecode_shots": ("Redecode", 16),
    "find_gaps": ("Gaps", 16),
    "run_int16_trials": ("Trials", 16),
    "solve_trials": ("Solve", 12),
}
KERNELS = tuple(_SHAPES)
RESIDENT = {kernel: resident for kernel, (_, resident) in _SHAPES.items()}


@dataclasses.dataclass(frozen=True)
class Stage:
    kernel: str
    workspace_bytes: int  # For a warp.
    shots_a_warp: int  # Of the whole batch, roughly, before one more warp is worth its memory.
    rows: int = 0  # An OSD of up to so many keeps its basis in shared memory.
    source: int = NO_LIST
    target: int = NO_LIST

    @property
    def shared_bytes(self) -> int:
        return FIXED_SHARED_BYTES + 8 * (self.rows + 2) * -(-self.rows // 64)

    def resident(self, shared_per_multiprocessor: int) -> int:
        return max(min(RESIDENT[self.kernel], shared_per_multiprocessor // (self.shared_bytes + 1_024)), 1)


@dataclasses.dataclass(frozen=True)
class Stages:
    predecoder: Stage
    after_each_pass: Stage  # Takes every stored first pass.
    after_some_passes: list[Stage]  # These take the few that it leaves,
    in_each_wave: list[Stage]  # and these the hard shots.

    def all(self) -> list[Stage]:
        return [self.predecoder, self.after_each_pass, *self.after_some_passes, *self.in_each_wave]


def search_text() -> str:
    constants = {"Threads": WARP} | {f"{name}Resident": resident for name, resident in _SHAPES.values()}
    return module_text({"unsigned": constants}, ["stages", "trials", "judging"])


def mean_faults(plan: SearchPlan) -> float:
    odds = np.exp(-plan.search_graph.costs / plan.graph.scale)
    return float((odds / (1 + odds)).sum())


def shortlist_size(plan: SearchPlan, errors: float) -> int:
    wanted = plan.search_params.shortlist_size + plan.search_params.shortlist_for_error * errors
    return int(wanted * plan.graph.num_variables / (wanted + plan.graph.num_variables))


def hard_shot_words(plan: SearchPlan, errors: float) -> int:
    """About what a shot with such a correction takes in a wave, for one round."""
    return int(1.5 * TRIALS_A_ROUND * (shortlist_size(plan, errors) + errors) + 2 * errors) + 64


def num_waves(plan: SearchPlan) -> int:
    """Each gets through at least one round of every shot."""
    return -(-plan.search_params.max_trials // TRIALS_A_ROUND)


def workspace_bytes(plan: SearchPlan, size: int, with_chains: bool = True) -> int:
    """A guess at what OSDs of so many variables need. The kernels check for themselves, and pass on a shot that needs
    more."""
    graph, params = plan.search_graph, plan.search_params
    size = min(size, graph.num_variables)
    rows, banks = min(size, graph.num_detectors), -(-params.chains // 16) * with_chains
    edges = 2 * len(graph.detectors.index) * size // max(graph.num_variables, 1)
    for_graph = 24 * graph.num_variables + 24 * graph.num_parts + 40 * graph.num_detectors + 6 * graph.num_checks
    for_region = (size + rows) * (rows // 8 + 116 + 128 * banks) + (8 + 32 * with_chains) * edges + 8_192 * banks
    return (for_graph + 40 * params.max_steps + for_region + 16 * size) // 64 * 64


def stages_of(plan: SearchPlan, for_gaps: bool, runs_int8_trials: bool, memory: int) -> Stages:
    """No workspace is larger than `memory`."""
    params, graph, faults = plan.search_params, plan.search_graph, mean_faults(plan)

    def room(size: int, with_chains: bool = True, more: int = 0) -> int:
        return min(workspace_bytes(plan, size, with_chains) + more, memory) // 64 * 64

    medium, large = room(params.max_region_size // 4), room(params.widening * params.max_region_size)
    predecoder = Stage("predecode_shots", room(0), 16)
    if for_gaps:
        retry = Stage("find_gaps", large, 8, 192, TO_RETRY)
        return Stages(
            predecoder, Stage("find_gaps", room(params.max_region_size // 2), 2, 192, SWEPT, TO_RETRY), [retry], []
        )
    settling = Stage("settle_shots", room(params.min_region_size), 8, 128, SWEPT, TO_REDECODE)
    redecoding = [
        Stage("redecode_shots", medium, 8, 192, TO_REDECODE, TO_RETRY),
        Stage("redecode_shots", large, 32, 192, TO_RETRY),
    ]
    # A hard shot has more faults than the mean.
    rows = min(int(_ROWS_A_COLUMN * shortlist_size(plan, 1.25 * faults + 8)), graph.num_detectors, _MAX_SHARED_ROWS)
    solving = Stage("solve_trials", room(shortlist_size(plan, 2 * faults + 100), False), 2, rows)
    int16_bp = Stage("run_int16_trials", room(0, more=8 * (graph.num_variables + len(graph.checks.index))), 4)
    return Stages(predecoder, settling, redecoding, [solving] if runs_int8_trials else [int16_bp, solving])
