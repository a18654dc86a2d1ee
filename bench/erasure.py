"""Draws the surface code's threshold with erasure. Run `python -m bench.erasure`."""

from bench.common import ONE_CORE, SEED, save, surface_code
from bpsf_gpu.codes.erasure import with_erasure
from bpsf_gpu.reporting import panels
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.running import Limits, simulate
from bpsf_gpu.simulation.tasks import CircuitTask

_SHARE, _RATES, _LIMITS = 0.95, (0.015, 0.02, 0.025, 0.03, 0.035), Limits(shots=4_000, errors=100)


def main() -> None:
    series: dict[str, list[panels.Point]] = {}
    for distance in 3, 5, 7:
        for p in _RATES:
            task = CircuitTask(with_erasure(surface_code(distance, distance, p), _SHARE), {})
            *_, total = simulate(Job(task, placement=ONE_CORE), _LIMITS, seed=SEED)
            series.setdefault(f"d = {distance}", []).append(panels.rate_point(p, total.errors, total.shots))
    title = f"surface code, {_SHARE:.0%} of depolarising noise erased"
    save("erasure", {"panels": [panels.panel(title, "physical error rate p", "failures a shot", series)]})


if __name__ == "__main__":
    main()
