"""The experiments of Wang, Li and Mueller (HPCA 2026), with their settings."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from bpsf_gpu.benchmark.contestants import Contestant
from bpsf_gpu.benchmark.race import REPORT_FORMAT
from bpsf_gpu.paper import iterations, latency
from bpsf_gpu.paper.budget import Budget
from bpsf_gpu.paper.error_rates import Curves, error_rates, single_flips, trials
from bpsf_gpu.reporting.machine import describe_machine
from bpsf_gpu.version import provenance

QUICK_SECONDS = 60
FULL_SECONDS = 48 * 3600


@dataclasses.dataclass(frozen=True)
class Experiment:
    summary: str
    run: Callable[[Budget], None]


def _capacity(candidates: dict[str, int], rates: tuple[float, ...]) -> Experiment:
    figures = [Curves(code, True, rates, single_flips(count)) for code, count in candidates.items()]
    return Experiment(f"Code-capacity error rates of {', '.join(candidates)}", functools.partial(error_rates, figures))


def _circuit(code: str, rates: tuple[float, ...], variants: dict[str, Contestant]) -> Experiment:
    figures = [Curves(code, False, rates, variants)]
    return Experiment(f"Circuit-level error rates of {code}", functools.partial(error_rates, figures))


_RATES = (0.003, 0.004, 0.005)
_TWO_SETTINGS = {"BP-SF, 10 x 10": trials(10, 10), "BP-SF, 6 x 5": trials(6, 5)}
_TWO_SCHEDULES = {f"BP-SF, {schedule}": trials(10, 10, schedule=schedule) for schedule in ("layered", "flooding")}

EXPERIMENTS = {
    "convergence": Experiment("Share of shots not converged against iteration", iterations.convergence),
    "oscillation": Experiment("Precision and recall of the oscillating bits", iterations.oscillation),
    "capacity-coprime154": _capacity({"coprime154": 8}, (0.02, 0.03, 0.04, 0.06, 0.08)),
    "capacity-bb288": _capacity({"bb288": 20}, (0.05, 0.06, 0.08, 0.1)),
    "capacity-others": _capacity({"bb72": 4, "bb144": 7, "coprime126": 6, "gb254": 13}, (0.04, 0.06, 0.08)),
    "circuit-bb144": _circuit("bb144", _RATES, _TWO_SETTINGS),
    "circuit-coprime126": _circuit("coprime126", _RATES, _TWO_SETTINGS),
    "circuit-coprime154": _circuit("coprime154", _RATES, {"BP-SF, 6 x 10": trials(6, 10)}),
    "circuit-bb288": _circuit("bb288", (0.003, 0.004), _TWO_SCHEDULES),
    "circuit-bb72": _circuit("bb72", (0.002, *_RATES), {"BP-SF, 4 x 5": trials(4, 5, candidates=20)}),
    # The paper's text lacks the largest weight here; 10 is its usual one.
    "circuit-shyps225": _circuit("shyps225", (0.001, 0.0015, 0.002), {"BP-SF, 10 x 5": trials(10, 5)}),
    "serial-iterations": Experiment("Error rate against serial iterations", iterations.serial_iterations),
    "latency-size": Experiment("Latency against the size of the model", latency.latency_by_size),
    "latency-rate": Experiment("Mean time against p", latency.latency_by_rate),
    "latency-spread": Experiment("Spread of single-shot times", latency.latency_spread),
    "bposd-iterations": Experiment("BP-OSD's rate and time against its iteration limit", latency.bposd_iterations),
}


def reproduce(
    name: str,
    seconds: float,
    seed: int,
    placement: dict[str, Any],
    on_progress: Callable[[float], None] = lambda share: None,
    on_interrupt: Callable[[dict[str, Any]], None] = lambda report: None,
) -> dict[str, Any]:
    """Runs one experiment for up to about `seconds`. A point ends early once it has enough failures.

    After Ctrl-C, `on_interrupt` gets the report of the finished points, if there are any.
    """
    budget = Budget(seconds, seed, placement, on_progress)
    heading = {"format": REPORT_FORMAT, "experiment": name, "seconds": seconds, **provenance(seed)}
    heading |= {"threads": placement.get("threads"), "machine": describe_machine()}
    try:
        EXPERIMENTS[name].run(budget)
    except KeyboardInterrupt:
        if budget.panels:
            on_interrupt(heading | {"panels": budget.panels, "notes": [*budget.notes, "The run was interrupted."]})
        raise
    return heading | {"panels": budget.panels, "notes": budget.notes}
