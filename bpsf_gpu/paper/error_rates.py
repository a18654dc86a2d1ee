"""The paper's error-rate figures. As there, a shot that does not converge counts as failed."""

import dataclasses
from collections.abc import Mapping, Sequence

from bpsf_gpu.benchmark.contestants import CONTESTANTS, Contestant
from bpsf_gpu.benchmark.timing import Timer
from bpsf_gpu.paper.budget import Budget
from bpsf_gpu.reporting.panels import Point, rate_point
from bpsf_gpu.simulation.tasks import CapacityTask, CircuitTask, Task

FAILURES = 100
PAPER = CONTESTANTS["bpsf-paper"]


def trials(max_flips: int, each: int, **settings: object) -> Contestant:
    """The paper's BP-SF with `each` trial vectors of every weight up to `max_flips`."""
    return PAPER.but(max_flips=max_flips, chains=max_flips * each, **settings)


def single_flips(candidates: int) -> dict[str, Contestant]:
    """The paper's code-capacity setting: every candidate is tried once."""
    return {"BP-SF": trials(1, candidates, candidates=candidates, iterations=50, leg_iterations=50)}


def point_of(timer: Timer, x: float, task: Task) -> Point:
    failures = int((timer.wrong | ~timer.converged).sum())
    return rate_point(x, failures, timer.shots, task.rounds, task.observables) | {
        "seconds_per_shot": timer.seconds / timer.shots
    }


@dataclasses.dataclass(frozen=True)
class Curves:
    """One panel: BP, BP-OSD, the paper's BP-SF and our default, on one code."""

    code: str
    capacity: bool
    rates: Sequence[float]
    variants: Mapping[str, Contestant]


def error_rates(figures: Sequence[Curves], budget: Budget) -> None:
    for curves in figures:
        contestants = {
            "BP": CONTESTANTS["bp"],
            "BP-OSD": CONTESTANTS["ldpc-bposd"],
            **curves.variants,
            "default": CONTESTANTS["bpsf"],
        }
        noise, unit = ("code capacity", "shot") if curves.capacity else ("circuit level", "round")
        series = budget.panel(f"{curves.code}, {noise}", "physical error rate p", f"failures a {unit}")
        # High rates reach their failures early, so most of the time is set aside for the low ones.
        weights = [2.0**-rank for rank in range(len(curves.rates))]
        for p, weight in zip(sorted(curves.rates), weights, strict=True):
            task = CapacityTask(curves.code, p) if curves.capacity else CircuitTask.memory(curves.code, p)
            with budget.race(task, contestants, weight / sum(weights) / len(figures), failures=FAILURES) as race:
                for name, timer in race.timers.items():
                    series[name].append(point_of(timer, p, task))
