"""Memory layout and launch shapes: pure functions of the model and the device."""

import dataclasses

import numpy as np

from bpsf_gpu.backends.base import words
from bpsf_gpu.backends.cuda.stages import FIXED_SHARED_BYTES, QUEUE_LISTS
from bpsf_gpu.backends.cuda.tiles import MAX_WARPS, WARP, Tiles, in_octets, make_tiles
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.graph.params import MEMORY_STRENGTHS, BpParams

_MAX_GRID_ROWS = 65_535
_MAX_SHOTS = 1 << 20  # In one batch: enough that the slowest search takes a small share of its time.
LAUNCH_SECONDS = 0.25  # No kernel should run longer, even if none of its runs converges,
SHOT_SECONDS = 0.4  # apart from a search that has begun.
NOTICE_SECONDS = 2.0  # A compile that takes longer says so.
SCRATCH_BYTES = 128
_RUNS = 4  # In a block of the int8 kernel.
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
    runs: int  # In a block.
    remembers: bool  # Whether any run has memory, and so needs biases.
    state_bytes: int
    state_is_shared: bool
    record_bytes: int  # With solves there is a record for each block, and else for each shot.
    belief_bytes: int  # 0 without solves.
    shot_bytes: int  # The device memory that every shot of a launch needs,
    detail_bytes: int  # that of it which is only for details or gaps,
    prior_bytes: int  # and what its own priors add.
    resident: int  # Blocks on a multiprocessor, as far as shared memory and threads allow.
    multiprocessors: int
    shared_per_multiprocessor: int
    chains: int  # On the whole graph. With solves there are none.
    shots_in_time: int  # The most first passes,
    hard_shots_in_time: int  # and the most shots' chains, that one kernel may run.

    @property
    def shared_bytes(self) -> int:
        return SCRATCH_BYTES + self.state_bytes * self.state_is_shared

    @property
    def slab_bytes(self) -> int:
        return 0 if self.state_is_shared else self.state_bytes


@dataclasses.dataclass(frozen=True)
class Launch:
    first_pass: tuple[int]
    records: int
    slabs: int
    chains: tuple[int, int] = (0, 0)
    choice: tuple[int] = (0,)
    slots: int = 0  # For stored first passes.


def _struct_bytes(*fields: int) -> int:
    return -(-sum(fields) // 16) * 16


def _int16_sizes(graph: Graph, params: BpParams, tiles: Tiles, chains: int, remembers: bool) -> tuple[int, int]:
    variables = in_octets(graph.num_variables)
    padded = variables + tiles.threads
    decision_bytes, detector_bytes = 4 * (words(graph.num_decided) + 1), 4 * (words(graph.num_detectors) + 1)
    state = _struct_bytes(
        8 * (tiles.checks.size + 1),
        4 * (padded if graph.flooding else 4),
        decision_bytes + 2 * detector_bytes,
        2 * padded,
        2 * (variables * remembers + 8),
    )
    record = _struct_bytes(
        (8 + decision_bytes) * (chains + 1),
        4 * (params.candidates + 2),
        2 * (graph.num_decided + 1),
        2 * (variables * bool(params.solves) + 8),
        2 * (variables * bool(chains and params.chains_resume) + 8),
    )
    return state, record


def _int8_sizes(graph: Graph, tiles: Tiles) -> tuple[int, int]:
    variables, decided = in_octets(graph.num_variables), in_octets(graph.num_decided)
    state = _struct_bytes(
        4 * (variables + tiles.threads), 16 * (words(decided) + 1), 12 * _RUNS + 256, 4 * (graph.num_detectors + 1)
    )
    for_trials = 2 * _RUNS * MEMORY_STRENGTHS + FIXED_SHARED_BYTES
    return state, _struct_bytes(4 * tiles.variables.size, 12 * variables, 2 * _RUNS * decided, for_trials)


def make_plan(graph: Graph, params: BpParams, tiles: Tiles, device: Device) -> Plan:
    """The sizes follow the structs in each state.cu, which asserts that they do."""
    chains, is_int8 = 0 if params.solves else params.chains, tiles.place_bytes == _RUNS
    remembers = bool(params.memory or (chains and params.chain_memory.any()))
    state, record = _int8_sizes(graph, tiles) if is_int8 else _int16_sizes(graph, params, tiles, chains, remembers)
    details = 4 * (params.candidates + words(graph.num_outputs))
    outcome = (
        32
        + details
        + 4 * (words(graph.num_observables) + QUEUE_LISTS * bool(params.solves) + words(graph.num_detectors))
    )
    is_shared = SCRATCH_BYTES + state <= device.shared_per_block
    by_memory = device.shared_per_multiprocessor // (SCRATCH_BYTES + state + device.reserved_per_block)
    sweeps = int(LAUNCH_SECONDS * _EDGES_A_SECOND * device.multiprocessors / (len(graph.checks.index) + 1_000))
    in_time = max(sweeps // params.iterations, device.multiprocessors)
    stored = 4 * (2 + words(graph.num_decided)) + in_octets(graph.num_variables) * (2 if is_int8 else 4)
    return Plan(
        threads=tiles.threads,
        runs=_RUNS if is_int8 else 1,
        remembers=remembers,
        state_bytes=state,
        state_is_shared=is_shared,
        record_bytes=record,
        belief_bytes=stored if params.solves else 0,
        shot_bytes=outcome + (0 if params.solves else record),
        detail_bytes=details,
        prior_bytes=2 * graph.num_variables + 4,
        resident=max(min(by_memory if is_shared else 2, device.threads_per_multiprocessor // tiles.threads, 16), 1),
        multiprocessors=device.multiprocessors,
        shared_per_multiprocessor=device.shared_per_multiprocessor,
        chains=chains,
        shots_in_time=_MAX_SHOTS if params.solves else min(in_time, _MAX_SHOTS),  # With solves, it watches the clock.
        hard_shots_in_time=min(max(sweeps // max(chains * params.legs * params.leg_iterations, 1), 1), _MAX_SHOTS),
    )


def _fits_bytes(graph: Graph) -> bool:
    checks = np.bincount(graph.checks.index, minlength=graph.num_variables)
    return graph.num_variables > 0 and (graph.ceilings + graph.limit * checks).max() + graph.bias_limit <= 127


def tiles_and_plan(
    graph: Graph, params: BpParams, device: Device, warps: int | None = None, for_latency: bool = False
) -> tuple[Tiles, Plan]:
    """A block that has its multiprocessor to itself gets at least eight warps, to hide each other's waits."""
    most = warps and min(warps, MAX_WARPS)
    is_int8 = params.solves and not (graph.flooding or for_latency) and _fits_bytes(graph)
    tiles = make_tiles(graph, most, _RUNS if is_int8 else 2, for_latency)
    if is_int8 and tiles.has_wide_checks:
        tiles = make_tiles(graph, most, 2, for_latency)
    plan = make_plan(graph, params, tiles, device)
    # Registers allow the int8 kernel 16 warps on a multiprocessor. They do most in as many blocks as memory allows.
    if warps is None and plan.runs == _RUNS and plan.resident > 1 and plan.resident * plan.threads > 16 * WARP:
        return tiles_and_plan(graph, params, device, 8 if plan.resident == 2 else 4)
    if warps is None and plan.resident == 1 and plan.threads < 8 * WARP:
        wider = tiles_and_plan(graph, params, device, 8, for_latency)
        return wider if wider[1].state_is_shared == plan.state_is_shared else (tiles, plan)
    return tiles, plan


# With solves, a batch's memory goes in these shares to its shots, its slots, each of two waves, and its scratch. The
# first pass's blocks and the search's workspaces take turns with the last.
_FOR_SHOTS, _FOR_SLOTS, FOR_A_WAVE, FOR_SCRATCH = 0.1, 0.18, 0.04, 0.62


def max_slots(plan: Plan, memory: int) -> int:
    return int(memory * _FOR_SLOTS) // plan.belief_bytes


def _max_blocks(plan: Plan, memory: int) -> int:
    if plan.belief_bytes:
        return int(memory * FOR_SCRATCH) // (plan.record_bytes + plan.slab_bytes)
    return memory // 2 // plan.slab_bytes if plan.slab_bytes else 2**31 - 1


def max_shots(plan: Plan, memory: int, has_priors: bool = True, has_details: bool = True) -> int:
    """How many shots one batch may take within `memory` bytes; 0 if not even one fits."""
    if not _max_blocks(plan, memory) or (plan.belief_bytes and not max_slots(plan, memory)):
        return 0
    share = int(memory * _FOR_SHOTS) if plan.belief_bytes else memory // 2 if plan.slab_bytes else memory
    shot_bytes = plan.shot_bytes - (not has_details) * plan.detail_bytes + has_priors * plan.prior_bytes
    return min(share // shot_bytes, plan.shots_in_time)


def launch_shape(plan: Plan, shots: int, memory: int) -> Launch:
    """`shots` is at least 1. With the state in global memory, there is a slab for every block."""
    at_once = plan.resident * plan.multiprocessors
    if plan.belief_bytes:
        blocks = min(-(-shots // plan.runs), at_once, _max_blocks(plan, memory))
        return Launch((blocks,), blocks, blocks * bool(plan.slab_bytes), slots=min(shots, max_slots(plan, memory)))
    if plan.state_is_shared:
        first_blocks, chain_blocks = shots, max(_WAVES_OF_CHAINS * at_once, plan.chains)
    else:
        chain_blocks = min(at_once, _max_blocks(plan, memory))
        first_blocks = min(shots, chain_blocks)
    columns = max(min(plan.chains, chain_blocks), 1)
    rows = min(shots, plan.hard_shots_in_time, chain_blocks // columns, _MAX_GRID_ROWS)
    slabs = 0 if plan.state_is_shared else max(first_blocks, columns * rows)
    return Launch((first_blocks,), shots, slabs, (columns, rows), (min(shots, 8 * at_once),))
