"""The kernels of the sieve and the search, which are compiled once for all models, and the shapes of their launches."""

import dataclasses

from bpsf_gpu.backends.cuda.text import module_text
from bpsf_gpu.backends.cuda.tiles import WARP
from bpsf_gpu.model.graph import Graph

# The lists of the queue, as in kernels/cuda/batch.cu.
DOUBTED, REFUSED, TO_IMPROVE, TO_WIDEN, ALL_SHOTS, NO_LIST = 0, 1, 2, 3, 4, 2**32 - 1
_FILES = """batch packed search/team ../search/atlas ../search/shot ../search/few_faults ../search/paths
    ../search/sieve search/local_check ../search/local_pass ../search/region ../search/wiring search/tableau
    search/chains ../search/solver ../search/improve ../search/search ../search/gaps search/stages"""
_ATLAS_BYTES = 640  # With room to grow. The kernels assert that it fits.


@dataclasses.dataclass(frozen=True)
class Shape:
    """These kernels wait on memory, so they gain from more warps, and from the cache that shared memory leaves."""

    kind: str
    resident: int  # Warps on a multiprocessor. They share its registers.
    rows: int  # A solve of up to so many keeps its basis in shared memory.

    @property
    def shared_bytes(self) -> int:
        return _ATLAS_BYTES + 8 * (self.rows + 2) * -(-self.rows // 64)


SHAPES = {
    "sieve_shots": Shape("Sieve", 32, 0),
    "settle_shots": Shape("Settle", 24, 128),
    "improve_shots": Shape("Improve", 16, 192),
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
    return module_text({"unsigned": constants}, _FILES.split())


def workspace_bytes(graph: Graph, size: int) -> int:
    """A guess at what regions of so many variables need. The kernels check for themselves, and pass on a shot that
    needs more."""
    assert graph.atlas
    size, steps = min(size, graph.num_variables), graph.atlas.numbers["most_steps"]
    whole = 24 * graph.num_variables + 24 * graph.num_decided + 40 * graph.num_detectors + 6 * len(graph.checks)
    rows, banks = min(size, graph.num_detectors), -(-graph.atlas.numbers["chains"] // 16)
    edges = 2 * len(graph.atlas.detectors.index) * size // max(graph.num_variables, 1)
    return (
        (whole + 40 * steps + (size + rows) * (rows // 8 + 100 + 128 * banks) + 40 * edges + 8_192 * banks) // 64 * 64
    )


def stages_of(graph: Graph, for_gaps: bool, memory: int) -> list[Stage]:
    """In order. The first pass comes after the first. No workspace is larger than `memory`."""
    assert graph.atlas
    numbers = graph.atlas.numbers
    sizes = 0, numbers["least_size"], numbers["most_size"] // 2, numbers["widening"] * numbers["most_size"]
    least, small, medium, large = (min(workspace_bytes(graph, size), memory // 64 * 64) for size in sizes)
    sieve = Stage("sieve_shots", ALL_SHOTS, REFUSED, least, 16)
    if for_gaps:
        return [
            sieve,
            Stage("find_gaps", DOUBTED, TO_WIDEN, medium, 2),
            Stage("find_gaps", TO_WIDEN, NO_LIST, large, 8),
        ]
    return [
        sieve,
        Stage("settle_shots", DOUBTED, TO_IMPROVE, small, 8),
        Stage("improve_shots", TO_IMPROVE, TO_WIDEN, medium, 8),
        Stage("improve_shots", TO_WIDEN, NO_LIST, large, 32),
    ]
