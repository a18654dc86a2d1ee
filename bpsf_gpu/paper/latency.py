"""The paper's timing experiments. Shots are decoded one at a time."""

import collections
import heapq
import time
from collections.abc import Iterable

import numpy as np

from bpsf_gpu.benchmark.contestants import CONTESTANTS
from bpsf_gpu.benchmark.race import Race
from bpsf_gpu.bits import unpack
from bpsf_gpu.model.sparse import label_equal_rows
from bpsf_gpu.paper.budget import Budget
from bpsf_gpu.paper.error_rates import FAILURES, PAPER, point_of
from bpsf_gpu.paper.iterations import plain_bp, serial_trials
from bpsf_gpu.reporting.formatting import duration
from bpsf_gpu.reporting.panels import Point
from bpsf_gpu.simulation.tasks import CircuitTask, Task

_MAX_SHOTS = 20_000


def _latencies(task: Task, budget: Budget, share: float) -> tuple[dict[str, np.ndarray], Race]:
    """Each decoder's times on the same shots: as many as the slowest had time for."""
    rows = {"BP-OSD": CONTESTANTS["ldpc-bposd"], "BP-SF": PAPER, "default": CONTESTANTS["bpsf"]}
    with budget.race(task, budget.with_gpu_rows(rows, PAPER), share, shots=_MAX_SHOTS) as race:
        shots = min(timer.shots for timer in race.timers.values())
        times = {name: t.latencies(race.samples, shots, budget.seconds * share / 3) for name, t in race.timers.items()}
    shots = min(map(len, times.values()))
    return {name: seconds[:shots] for name, seconds in times.items()}, race


def _mean_point(x: float, seconds: np.ndarray) -> Point:
    return {"x": x, "y": 1e3 * float(seconds.mean()), "shots": len(seconds)}


def latency_by_size(budget: Budget) -> None:
    titles = "p = 0.003, all shots", "p = 0.003, shots that need trials"
    every, hard = (budget.panel(title, "error mechanisms", "mean milliseconds") for title in titles)
    for code, share in (
        ("bb72", 0.05),
        ("coprime126", 0.15),
        ("bb144", 0.2),
        ("coprime154", 0.2),
        ("bb288", 0.4),
    ):
        task = CircuitTask.memory(code, 0.003)
        times, race = _latencies(task, budget, share)
        bp = plain_bp(task, 100, budget)
        size = len(np.unique(label_equal_rows(task.models[0].detectors)))
        syndromes = race.samples[0][0][: len(times["BP-SF"])]
        needs_trials = ~bp.decode_detailed(syndromes, bit_packed_shots=True).converged
        budget.note(f"{code}: {size:,} mechanisms; {needs_trials.sum():,} of {len(syndromes):,} shots need trials.")
        for name, seconds in times.items():
            every[name].append(_mean_point(size, seconds))
            if needs_trials.any():
                hard[name].append(_mean_point(size, seconds[needs_trials]))


def latency_by_rate(budget: Budget) -> None:
    series = budget.panel("bb144", "physical error rate p", "mean milliseconds", log="y")
    for p in (0.001, 0.002, 0.003, 0.004):
        for name, seconds in _latencies(CircuitTask.memory("bb144", p), budget, 1 / 4)[0].items():
            series[name].append(_mean_point(p, seconds))


def first_success(trials: Iterable[tuple[float, bool]], workers: int) -> float:
    """When a pool that takes (seconds, converged) trials in order has its first solution, or gives up."""
    free, best = [0.0] * workers, np.inf
    for seconds, converged in trials:
        if free[0] >= best:
            break
        end = free[0] + seconds
        heapq.heapreplace(free, end)
        best = min(best, end) if converged else best
    return best if best < np.inf else max(free)


def _pool_times(task: Task, syndromes: np.ndarray, budget: Budget) -> dict[str, np.ndarray]:
    """Times each trial alone, and works out from those times what a pool of workers would take."""
    bp = plain_bp(task, 100, Budget(0, 0, budget.placement | {"backend": "cpu", "device": None}, budget.on_progress))
    times = collections.defaultdict(list)
    for syndrome in unpack(syndromes, bp.num_detectors):
        began = time.perf_counter()
        first = bp.decode_detailed(syndrome[None])
        first_seconds = time.perf_counter() - began
        trials: list[tuple[float, bool]] = []
        began = time.perf_counter()
        for _, prediction in (
            () if first.converged[0] else serial_trials(task, bp, syndrome, first.candidates[0], 10, 10, 1)
        ):
            trials.append((time.perf_counter() - began, prediction is not None))
            if first_success([*trials, *[(0.0, True)] * 8], 8) >= first_success(trials, 8) and any(
                t[1] for t in trials
            ):
                break  # Even the largest pool would start no further trial.
            began = time.perf_counter()
        for workers in (1, 2, 4, 8):
            name = "BP-SF, serial" if workers == 1 else f"BP-SF, {workers} workers (modelled)"
            times[name].append(first_seconds + first_success(trials, workers))
    return {name: np.array(seconds) for name, seconds in times.items()}


def latency_spread(budget: Budget) -> None:
    task = CircuitTask.memory("bb144", 0.003)
    times, race = _latencies(task, budget, 0.8)
    times |= _pool_times(task, race.samples[0][0][: len(times["BP-SF"])], budget)
    series = budget.panel("bb144, p = 0.003", "milliseconds", "share of shots that take longer")
    for name, seconds in times.items():
        shares = np.geomspace(1, 1 / len(seconds), 40)
        series[name] = [{"x": 1e3 * float(np.quantile(seconds, 1 - share)), "y": float(share)} for share in shares]
        budget.note(
            f"{name}: mean {duration(seconds.mean())}, longest {duration(seconds.max())}, {len(seconds):,} shots."
        )


def bposd_iterations(budget: Budget) -> None:
    task = CircuitTask.memory("bb144", 0.003)
    contestants = {str(n): CONTESTANTS["ldpc-bposd"].but(max_iter=n) for n in (100, 400, 1_000, 2_000, 10_000)}
    with budget.race(task, contestants, 1, failures=FAILURES) as race:
        points = [point_of(timer, int(name), task) for name, timer in race.timers.items()]
    if not points:
        raise RuntimeError(budget.notes[-1])
    times = [{"x": point["x"], "y": 1e3 * point["seconds_per_shot"]} for point in points]
    budget.panel("bb144, p = 0.003", "BP iterations before OSD", "failures a round")["BP-OSD"] = points
    budget.panel("bb144, p = 0.003", "BP iterations before OSD", "mean milliseconds", log="x")["BP-OSD"] = times
