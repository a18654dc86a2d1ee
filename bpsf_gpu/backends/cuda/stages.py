"""The kernels of the predecoder and the search, which serve all models, and the shapes of their launches."""

import dataclasses

from bpsf_gpu.backends.cuda.text import module_text
from bpsf_gpu.backends.cuda.tiles import WARP
from bpsf_gpu.backends.plans import SearchPlan

# The lists of the queue, as in kernels/cuda/batch.cu.
SWEPT, REFUSED, TO_REDECODE, TO_RETRY, ALL_SHOTS, NO_LIST = 0, 1, 2, 3, 4, 2**32 - 1
QUEUE_START, QUEUE_LISTS = 10, 4  # Its words of counters, and its lists with a word a shot.
_PLAN_BYTES = 768  # The search plan in shared memory, with room to grow. The kernels assert that it fits.


@dataclasses.dataclass(frozen=True)
class Shape:
    """These kernels wait on memory, so they gain from more warps, and from the cache that shared memory leaves."""

    kind: str
    resident: int  # Warps on a multiprocessor. They share its registers.
    rows: int  # A solve of up to so many keeps its basis in shared memory.

    @property
    def shared_bytes(self) -> int:
        return _PLAN_BYTES + 8 * (self.rows + 2) * -(-self.rows // 64)


SHAPES = {
    "predecode_shots": Shape("Predecode", 32, 0),
    "settle_shots": Shape("Settle", 24, 128),
    "redecode_shots": Shape("Redecode", 16, 192),
    "find_gaps": Shape("Gaps", 16, 192),
}
KERNELS = tuple(SHAPES)


@dataclasses.dataclass(frozen=True)
class Stage:
    kernel: str
    source: int  # A list.
    target: int
    workspace_bytes: int  # For a warp.
    shots_a_warp: int  # Of the whole launch, roughly, before one more warp is worth its memory.

    @property
    def shape(self) -> Shape:
        return SHAPES[self.kernel]

    def warps(self, shots: int, multiprocessors: int, memory: int) -> int:
        at_once = self.shape.resident * multiprocessors
        return min(-(-shots // self.shots_a_warp), at_once, memory // self.workspace_bytes)


def search_text() -> str:
    constants = {"Threads": WARP}
    for shape in SHAPES.values():
        constants |= {f"{shape.kind}Resident": shape.resident, f"{shape.kind}SharedBytes": shape.shared_bytes}
    return module_text({"unsigned": constants}, ["stages"])


def workspace_bytes(plan: SearchPlan, size: int, with_trials: bool = False) -> int:
    """A guess at what regions of so many variables need. The kernels check for themselves, and pass on a shot that
    needs more."""
    graph, params = plan.search_graph, plan.search_params
    size = min(size, graph.num_variables)
    rows, banks = min(size, graph.num_detectors), -(-params.chains // 16)
    edges = 2 * len(graph.detectors.index) * size // max(graph.num_variables, 1)
    for_graph = 24 * graph.num_variables + 24 * graph.num_parts + 40 * graph.num_detectors + 6 * graph.num_checks
    for_region = (size + rows) * (rows // 8 + 100 + 128 * banks) + 40 * edges + 8_192 * banks
    for_trials = (36 * graph.num_variables + 8 * len(graph.checks.index)) * with_trials
    return (for_graph + 40 * params.max_steps + max(for_region, for_trials) + 16 * size) // 64 * 64


def stages_of(plan: SearchPlan, for_gaps: bool, memory: int) -> list[Stage]:
    """In order. The first pass comes after the first. No workspace is larger than `memory`."""
    params = plan.search_params
    sizes = 0, params.min_region_size, params.max_region_size // 2, params.widening * params.max_region_size
    wanted = (workspace_bytes(plan, size, size >= sizes[2] and not for_gaps) for size in sizes)
    least, small, medium, large = (min(size, memory // 64 * 64) for size in wanted)
    predecoder = Stage("predecode_shots", ALL_SHOTS, REFUSED, least, 16)
    if for_gaps:
        return [
            predecoder,
            Stage("find_gaps", SWEPT, TO_RETRY, medium, 2),
            Stage("find_gaps", TO_RETRY, NO_LIST, large, 8),
        ]
    return [
        predecoder,
        Stage("settle_shots", SWEPT, TO_REDECODE, small, 8),
        Stage("redecode_shots", TO_REDECODE, TO_RETRY, medium, 8),
        Stage("redecode_shots", TO_RETRY, NO_LIST, large, 32),
    ]
