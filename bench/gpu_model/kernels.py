"""What each launch does to a batch's lists, and how long it takes."""

import dataclasses
import heapq
from collections.abc import Iterator

import numpy as np

from bench.gpu_model.cards import ASSUMED, Card
from bench.gpu_model.clock import Phase
from bench.gpu_model.counts import JUDGING
from bench.gpu_model.paths import Paths, Visit
from bench.gpu_model.prices import SweepPrice, WarpPrices
from bpsf_gpu.backends.base import CONVERGED, PENDING
from bpsf_gpu.backends.cuda import stages
from bpsf_gpu.backends.cuda.buffers import Buffers
from bpsf_gpu.backends.cuda.plan import Plan
from bpsf_gpu.backends.plans import DecodingPlan, SearchPlan
from bpsf_gpu.search.trial_params import TRIALS_A_ROUND

_NONE = np.zeros(0, int)


@dataclasses.dataclass(frozen=True)
class Workload:
    card: Card
    decoding: DecodingPlan
    paths: Paths
    sweeps: dict[str, SweepPrice]
    warps: dict[str, WarpPrices]

    def slowest_shot(self) -> float:
        """With the GPU to itself, and each later stage at its mean."""
        sweep = {name: price.seconds(self.card, 1) for name, price in self.sweeps.items()}
        mean = {name: float(price.seconds(self.card, 1).mean()) for name, price in self.warps.items()}
        seconds = self.paths.iterations * sweep["first_pass"]
        if not isinstance(self.decoding, SearchPlan):
            return float((seconds + self.paths.chain_iterations * sweep.get("chains", 0)).max())
        seconds += mean["predecode_shots"] + (self.paths.iterations > 0) * mean.get("settle_shots", 0)
        seconds += (self.paths.chain_iterations > 0) * mean.get("redecode_shots", 0)
        for shot, visits in self.paths.visits.items():
            bp = mean.get("run_int16_trials") or self.decoding.search_params.trial_iterations * sweep["run_trials"]
            seconds[shot] += sum(bp + mean["solve_trials"] + visit.judged * mean[JUDGING] for visit in visits)
        return float(seconds.max())


def phases_of(name: str, seconds: np.ndarray, workers: int, capacity: int) -> Iterator[Phase]:
    """Workers take pieces of these lengths in turn. The GPU could hold `capacity` workers."""
    if not len(seconds):
        return
    workers = min(workers, len(seconds))
    early, late = np.split(seconds, [max(len(seconds) - 4 * workers, 0)])
    ends = (
        (early.sum() / workers + np.linspace(-0.5, 0.5, workers) * early.mean()).tolist()
        if len(early)
        else [0.0] * workers
    )
    for piece in late.tolist():
        heapq.heapreplace(ends, ends[0] + piece)
    ends = np.sort(ends)
    # The workers leave in a few steps.
    start = 0.0
    for end in np.quantile(ends, [0.25, 0.5, 0.75, 0.9, 0.99, 1]):
        if end > start:
            yield Phase(name, end - start, (np.clip(ends, start, end) - start).sum() / (end - start) / capacity)
        start = end


class ModelledBatch:
    """Its shots follow paths that are drawn from the workload's. Its lists hold their places in the batch."""

    def __init__(self, workload: Workload, plan: Plan, buffers: Buffers, random: np.random.Generator) -> None:
        self._workload, self._plan, self._buffers, self._random = workload, plan, buffers, random
        self._card, self._layout, self._paths = workload.card, buffers.layout, workload.paths
        self._path = random.integers(len(self._paths.iterations), size=self._layout.shots)
        self._status, self._queue = buffers.outcome.status.values, buffers.queue.values
        self._status[:] = CONVERGED
        buffers.outcome.predictions.values[:] = 0
        self._refused, self._swept, self._kept = np.arange(self._layout.shots), _NONE, _NONE
        self._hard: list[tuple[int, list[Visit]]] = []
        self._chains_done = 0

    def launch(self, kernel: str, grid: tuple[int, ...]) -> Iterator[Phase]:
        yield Phase("launches", ASSUMED.seconds_between_kernels, 0)
        yield from getattr(self, f"_{kernel}")(int(np.prod(grid)))

    def _by_blocks(self, kernel: str, sweeps: np.ndarray, blocks: int, runs: int) -> Iterator[Phase]:
        price = self._workload.sweeps[kernel]
        capacity = price.resident * self._plan.multiprocessors
        blocks = min(blocks, capacity, -(-len(sweeps) // runs))
        seconds = (sweeps + ASSUMED.sweeps_to_start_and_end_a_run) * price.seconds(self._card, blocks)
        return phases_of(kernel, seconds, blocks * runs, capacity * runs)

    def _capacity(self, kernel: str) -> int:
        stage = next(stage for stage in self._layout.warps if stage.kernel == kernel)
        return stage.resident(self._plan.shared_per_multiprocessor) * self._plan.multiprocessors

    def _draw(self, kernel: str, count: int, warps: int) -> np.ndarray:
        if not count:
            return np.zeros(0)
        crowd = min(warps, count) / self._plan.multiprocessors
        return self._random.choice(self._workload.warps[kernel].seconds(self._card, crowd), count)

    def _by_warps(self, kernel: str, count: int, warps: int) -> Iterator[Phase]:
        return phases_of(kernel, self._draw(kernel, count, warps), warps, self._capacity(kernel))

    def _predecode_shots(self, warps: int) -> Iterator[Phase]:
        self._refused = np.flatnonzero(self._paths.iterations[self._path])
        self._status[self._refused], self._queue[2 * stages.REFUSED] = PENDING, len(self._refused)
        return self._by_warps("predecode_shots", self._layout.shots, warps)

    def _first_pass(self, blocks: int) -> Iterator[Phase]:
        slots = self._layout.shape.slots - len(self._kept) if self._layout.stages else self._layout.shots
        self._swept, self._refused = np.split(self._refused, [slots])
        self._queue[2 * stages.SWEPT] += len(self._swept)
        return self._by_blocks("first_pass", self._paths.iterations[self._path[self._swept]], blocks, self._plan.runs)

    def _goes_on(self, shots: np.ndarray) -> np.ndarray:
        return shots[self._paths.chain_iterations[self._path[shots]] > 0]

    def _settle_shots(self, warps: int) -> Iterator[Phase]:
        kept = self._goes_on(self._swept)
        self._status[self._swept], self._status[kept], self._kept = CONVERGED, PENDING, np.append(self._kept, kept)
        self._queue[2 * stages.TO_REDECODE] += len(kept)
        return self._by_warps("settle_shots", len(self._swept), warps)

    def _redecode_shots(self, warps: int) -> Iterator[Phase]:
        decoding, shots, self._kept = self._workload.decoding, self._kept, _NONE
        assert isinstance(decoding, SearchPlan)
        words, wanted = (
            stages.hard_shot_words(decoding, stages.mean_faults(decoding)),
            self._buffers.wave_counters.values,
        )
        self._status[shots] = CONVERGED
        for shot in shots.tolist():
            if visits := self._paths.visits.get(self._path[shot]):
                wanted[1, 0] += words
                if wanted[1, 0] <= self._layout.wave_words:
                    self._hard.append((shot, visits))
                else:
                    self._status[shot] = PENDING
        return self._by_warps("redecode_shots", len(shots), warps)

    def _rounds(self) -> int:
        return sum(visits[0].run for _, visits in self._hard)

    def _run_trials(self, blocks: int) -> Iterator[Phase]:
        decoding = self._workload.decoding
        assert isinstance(decoding, SearchPlan)
        return self._by_blocks(
            "run_trials", np.full(self._rounds(), decoding.search_params.trial_iterations), blocks, 1
        )

    def _run_int16_trials(self, warps: int) -> Iterator[Phase]:
        return self._by_warps("run_int16_trials", self._rounds(), warps)

    def _solve_trials(self, warps: int) -> Iterator[Phase]:
        """Every trial is solved, and the last of each shot's goes on to judge all its rounds."""
        seconds = self._draw("solve_trials", TRIALS_A_ROUND * self._rounds(), warps)
        lasts = np.cumsum([TRIALS_A_ROUND * visits[0].run for _, visits in self._hard], dtype=int) - 1
        seconds[lasts] += self._draw(JUDGING, len(lasts), warps) * [visits[0].judged for _, visits in self._hard]
        self._hard = [(shot, visits[1:]) for shot, visits in self._hard if visits[1:]]
        return phases_of("solve_trials", seconds, warps, self._capacity("solve_trials"))

    def _chains(self, blocks: int) -> Iterator[Phase]:
        """Each chain runs until the shot's first solution."""
        first, self._chains_done = self._chains_done, self._chains_done + self._plan.hard_shots_in_time
        sweeps = self._paths.chain_iterations[self._path[self._goes_on(self._swept)[first : self._chains_done]]]
        return self._by_blocks("chains", np.repeat(sweeps, self._plan.chains), blocks, 1)

    def _choice(self, blocks: int) -> Iterator[Phase]:
        return iter(())
