"""Turns counts of work into seconds, by the compiled kernels' instructions."""

import dataclasses
import re

import numpy as np

from bench import machine_code, sass
from bench.gpu_model.cards import ASSUMED, Card
from bench.gpu_model.counts import JUDGING
from bpsf_gpu.backends.cuda import stages
from bpsf_gpu.backends.cuda.plan import tiles_and_plan
from bpsf_gpu.backends.cuda.source import specialise
from bpsf_gpu.backends.cuda.tiles import WARP
from bpsf_gpu.backends.plans import DecodingPlan

# What the emulator counts, as machine code. Loads of constants are not among it.
_COUNTED = re.compile(r"\b(LD|LDG|LDS|LDL|ST|STG|STS|STL|ATOM\w*|RED\w*|SHFL|VOTE|WARPSYNC)\b")


@dataclasses.dataclass(frozen=True)
class WarpPrices:
    """For each piece of work in a sample."""

    instructions: np.ndarray
    cycles_alone: np.ndarray

    def seconds(self, card: Card, warps_a_multiprocessor: float) -> np.ndarray:
        crowded = self.instructions * warps_a_multiprocessor / ASSUMED.issue_slots
        return np.maximum(self.cycles_alone, crowded) / card.hertz


@dataclasses.dataclass(frozen=True)
class SweepPrice:
    """For one block, with all of its runs."""

    instructions: float
    streamed_bytes: float
    warps: int
    resident: int  # Blocks on a multiprocessor.
    slowdown: float

    def seconds(self, card: Card, blocks: int) -> float:
        alone = self.instructions / self.warps * ASSUMED.cycles_a_sweep_instruction * self.slowdown
        crowded = self.instructions * -(-blocks // card.device.multiprocessors) / ASSUMED.issue_slots
        misses = self.streamed_bytes * blocks / 2 > card.l2_bytes  # Each byte is read, and then written.
        streaming = misses * blocks * self.streamed_bytes / (ASSUMED.share_of_bandwidth * card.bytes_a_second)
        return max(max(alone, crowded) / card.hertz, streaming)


def price_warps(card: Card, counts: dict[str, np.ndarray]) -> dict[str, WarpPrices]:
    cubin, prices = machine_code.compile_text(stages.search_text(), card.device).cubin, {}
    for kernel, rows in counts.items():
        code = sass.read_kernel(cubin, "solve_trials" if kernel == JUDGING else kernel)
        instructions = rows.sum(axis=1) * len(code) / sum(bool(_COUNTED.search(each.text)) for each in code)
        waits = rows[:, 0] * ASSUMED.cycles_a_global_access + rows[:, 1:].sum(axis=1) * ASSUMED.cycles_a_near_access
        prices[kernel] = WarpPrices(instructions, instructions * ASSUMED.cycles_an_instruction + waits)
    return prices


def price_sweeps(card: Card, decoding: DecodingPlan) -> dict[str, SweepPrice]:
    tiles, plan = tiles_and_plan(decoding.graph, decoding.bp, card.device)
    program, prices = specialise(decoding.graph, decoding.bp, tiles, plan), {}
    compiled = machine_code.compile_text(program.source, card.device)
    for kernel in {"first_pass", "run_trials", "chains"}.intersection(program.kernels):
        parts = machine_code.sweep_of(sass.read_kernel(compiled.cubin, kernel), decoding.graph, tiles, plan)
        prices[kernel] = SweepPrice(
            instructions=sum(turns * len(body) for turns, body in parts),
            streamed_bytes=2 * WARP * sum(turns * sass.bytes_moved(body, "STG|ST") for turns, body in parts),
            warps=plan.threads // WARP,
            resident=min(plan.resident, compiled.resident(kernel, plan.threads)),
            slowdown=1 if plan.state_is_shared else ASSUMED.slowdown_without_shared_state,
        )
    return prices
