"""The GPUs that the model knows, from their makers' data sheets, and what it assumes of all."""

import dataclasses

from bench.machine_code import DEVICES
from bpsf_gpu.backends.cuda.plan import Device


@dataclasses.dataclass(frozen=True)
class Card:
    device: Device
    hertz: float
    memory_bytes: int
    bytes_a_second: float
    l2_bytes: int


CARDS = {
    "A100": Card(DEVICES[80], 1.41e9, 40 << 30, 1.555e12, 40 << 20),
    "H100": Card(DEVICES[90], 1.755e9, 80 << 30, 3.35e12, 50 << 20),
    "RTX4090": Card(DEVICES[89], 2.52e9, 24 << 30, 1.008e12, 72 << 20),
}


@dataclasses.dataclass(frozen=True)
class Assumptions:
    issue_slots: float = 2.0  # Warp instructions a cycle on a multiprocessor. Integer units are half a warp wide.
    cycles_an_instruction: float = 5.0  # For one warp of the search, apart from its waits for memory.
    cycles_a_global_access: float = 60.0  # The wait that is not hidden, over hits in L1 and L2.
    cycles_a_near_access: float = 10.0  # The same for shared memory and the stack.
    cycles_a_sweep_instruction: float = 10.0  # For one warp of BP, with its waits and barriers.
    slowdown_without_shared_state: float = 2.0
    share_of_bandwidth: float = 0.85
    sweeps_to_start_and_end_a_run: float = 0.5
    instructions_a_sampled_fault: float = 10.0
    seconds_between_kernels: float = 3e-6
    host_seconds_a_launch: float = 2.5e-5  # CuPy's, with some thirty arguments.
    host_seconds_an_array_operation: float = 1e-5
    copied_bytes_a_second: float = 2e10


ASSUMED = Assumptions()
OF_THE_METHOD = [
    "Kernels that are under way together share the GPU in proportion to the warps that they hold.",
    "A warp of the search issues the kernel's mean number of instructions for each memory access and warp operation.",
    "A stage's cost is drawn from a small emulated sample, whatever the shot's cost in other stages.",
    "No shot outgrows its workspace, and no kernel reaches its deadline.",
    "The host is this machine. Its time is measured, apart from that in CuPy.",
]
