"""Memory layout and launch shapes: pure functions of the model and the device."""

import dataclasses

from bpsf_gpu.backends.base import words
from bpsf_gpu.backends.cuda.tiles import MOST_WARPS, WARP, Tiles, make_tiles
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

_MOST_GRID_ROWS = 65_535
_MOST_SHOTS = 32_768  # In one launch: enough to fill any GPU.
LAUNCH_SECONDS = 0.25  # No kernel should run longer, even if none of its runs converges.
_EDGES_A_SECOND = 4e8  # Assumed of a multiprocessor that holds one run, which is the slowest case.
# Only the device knows the queue's length. Blocks beyond it leave at once, but are not free.
_WAVES_OF_CHAINS = 64


@dataclasses.dataclass(frozen=True)
class Device:
    name: str
    architecture: int  # 80 for sm_80.
    multiprocessors: int
    shared_per_block: int  # With the opt-in, in bytes.
    shared_per_multiprocessor: int
    threads_per_multiprocessor: int

    @property
    def reserved_per_block(self) -> int:
        return 1_024 if self.architecture >= 80 else 0


@dataclasses.dataclass(frozen=True)
class Plan:
    threads: int
    remembers: bool  # Whether any run has memory, and so needs biases.
    state_bytes: int
    state_is_shared: bool
    record_bytes: int
    shot_bytes: int  # All the device memory that a shot of a launch needs.
    resident: int  # Blocks on a multiprocessor, as far as shared memory and threads allow.
    multiprocessors: int
    chains: int  # That run on the device. With solves there are none: the CPU engine takes the doubted shots.
    shots_in_time: int  # The most first passes,
    hard_shots_in_time: int  # and the most shots' chains, that one kernel may run.

    @property
    def scratch_bytes(self) -> int:
        return 8 * self.threads // WARP

    @property
    def shared_bytes(self) -> int:
        return self.scratch_bytes + self.state_bytes * self.state_is_shared


@dataclasses.dataclass(frozen=True)
class Launch:
    first_pass: tuple[int]
    chains: tuple[int, int]
    choice: tuple[int]
    slabs: int


def _struct_bytes(*fields: int) -> int:
    return -(-sum(fields) // 8) * 8


def make_plan(graph: Graph, tables: Tables, tiles: Tiles, device: Device) -> Plan:
    """The sizes follow the structs in kernels/cuda/model.cu, which asserts that they do."""
    variables, padded = graph.num_variables, graph.num_variables + tiles.threads
    decision_bytes, detector_bytes = 4 * (words(graph.num_decided) + 1), 4 * (words(graph.num_detectors) + 1)
    chains = 0 if tables.solves else tables.chains
    remembers = bool(tables.memory or (chains and tables.chain_memory.any()))
    state = _struct_bytes(
        8 * (tiles.checks.size + 1),
        4 * (padded if graph.flooding else 1),
        decision_bytes + 2 * detector_bytes,
        2 * padded,
        2 * (variables + 1 if remembers else 1),
    )
    record = _struct_bytes(
        (8 + decision_bytes) * (chains + 1),
        4 * (tables.candidates + 2),
        2 * (graph.num_decided + 1),
        2 * (variables + 1 if chains and tables.chains_resume else 1),
    )
    outcome = 32 + 4 * words(graph.num_observables) + decision_bytes + 4 * tables.candidates
    shared = 8 * tiles.threads // WARP + state
    is_shared = shared <= device.shared_per_block
    by_memory = device.shared_per_multiprocessor // (shared + device.reserved_per_block) if is_shared else 2
    sweeps = int(LAUNCH_SECONDS * _EDGES_A_SECOND * device.multiprocessors / (len(graph.checks.index) + 1_000))
    return Plan(
        threads=tiles.threads,
        remembers=remembers,
        state_bytes=state,
        state_is_shared=is_shared,
        record_bytes=record,
        shot_bytes=record + outcome + detector_bytes + 2 * variables,
        resident=max(min(by_memory, device.threads_per_multiprocessor // tiles.threads, 16), 1),
        multiprocessors=device.multiprocessors,
        chains=chains,
        shots_in_time=min(max(sweeps // tables.iterations, device.multiprocessors), _MOST_SHOTS),
        hard_shots_in_time=min(max(sweeps // max(chains * tables.legs * tables.leg_iterations, 1), 1), _MOST_SHOTS),
    )


def tiles_and_plan(graph: Graph, tables: Tables, device: Device, warps: int | None = None) -> tuple[Tiles, Plan]:
    """A run that has its multiprocessor to itself gets at least eight warps, to hide each other's waits."""
    tiles = make_tiles(graph, warps and min(warps, MOST_WARPS))
    plan = make_plan(graph, tables, tiles, device)
    if warps is None and plan.resident == 1 and plan.threads < 8 * WARP:
        wider = tiles_and_plan(graph, tables, device, 8)
        return wider if wider[1].state_is_shared == plan.state_is_shared else (tiles, plan)
    return tiles, plan


def most_shots(plan: Plan, memory: int) -> int:
    """How many shots one launch may take within `memory` bytes; 0 if not even one fits."""
    if plan.state_is_shared:
        return min(memory // plan.shot_bytes, plan.shots_in_time)
    return min(memory // 2 // plan.shot_bytes, plan.shots_in_time) if memory // 2 >= plan.state_bytes else 0


def launch_shape(plan: Plan, shots: int, memory: int) -> Launch:
    """`shots` is at least 1. With the state in global memory, there is a slab for every block."""
    at_once = plan.resident * plan.multiprocessors
    if plan.state_is_shared:
        first_blocks, chain_blocks = shots, max(_WAVES_OF_CHAINS * at_once, plan.chains)
    else:
        chain_blocks = min(at_once, memory // 2 // plan.state_bytes)
        first_blocks = min(shots, chain_blocks)
    columns = max(min(plan.chains, chain_blocks), 1)
    rows = min(shots, plan.hard_shots_in_time, chain_blocks // columns, _MOST_GRID_ROWS)
    slabs = 0 if plan.state_is_shared else max(first_blocks, columns * rows)
    return Launch((first_blocks,), (columns, rows), (min(shots, 8 * at_once),), slabs)
