"""Counts the search's work, by running its kernels on the emulator."""

import collections

import numpy as np

from bench.gpu_model.paths import Paths
from bpsf_gpu.backends.base import Placement, Purpose
from bpsf_gpu.backends.cuda.backend import CudaBackend
from bpsf_gpu.backends.cuda.batch import BatchInput
from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.search.trial_params import TRIALS_A_ROUND
from tests.emulator import EmulatedGpu, emulating

JUDGING = "judging"  # The part of `solve_trials` that is once a round.
_ORDER = ["predecode_shots", "first_pass", "settle_shots", "redecode_shots"]
_ORDER += ["run_trials", "run_int16_trials", "solve_trials"]
# A tally starts after each of these lines.
_STARTS = {"allow_time(a_.shot_nanoseconds);": 0, "volatile RoundState& state = hard.states()[round];": 1}


def _with_tallies(source: str) -> str:
    for line, label in _STARTS.items():
        source = source.replace(line, f"{line} emulator::start_tally({label});")
    return source


def count_work(plan: SearchPlan, syndromes: np.ndarray, paths: Paths, samples: int) -> dict[str, np.ndarray]:
    """For each kernel, a row for each piece of work: its accesses to global memory, to shared memory and to the stack,
    and its warp operations."""
    chosen = {
        ("predecode_shots",): np.arange(2 * samples),
        ("settle_shots",): np.flatnonzero(paths.iterations)[:samples],
        ("redecode_shots",): np.flatnonzero(paths.chain_iterations)[: samples // 2],
        ("run_int16_trials", "solve_trials"): np.array(list(paths.visits), int)[: max(samples // 8, 1)],
    }
    found = collections.defaultdict[str, list[np.ndarray]](list)
    with emulating(EmulatedGpu(edit=_with_tallies, free_bytes=1 << 31)) as gpu:
        for kernels, rows in chosen.items():
            gpu.skips = lambda kernel, last=kernels[-1]: _ORDER.index(kernel) > _ORDER.index(last)
            gpu.launches.clear()
            backend = CudaBackend(plan.with_params(max_trials=TRIALS_A_ROUND), Placement("cuda", 1, None))
            with backend.scope():
                list(
                    backend._schedule.checkpoints(BatchInput(Purpose.PREDICTIONS, syndromes[rows], None), backend.scope)
                )
            for launch in (launch for launch in gpu.launches if launch.kernel in kernels):
                for label, *counts in launch.tallies:
                    found[JUDGING if label else launch.kernel].append(np.array(counts))
    return {kernel: np.array(rows, float) for kernel, rows in found.items()}
