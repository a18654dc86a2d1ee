"""`estimate` beside direct sampling, and the failures at one number of faults. Run `python -m bench.estimates`."""

from typing import Any

from bench.common import ONE_CORE, SEED, save
from bpsf_gpu.estimation import estimator
from bpsf_gpu.reporting.saved import Figure
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.running import Limits, simulate
from bpsf_gpu.simulation.tasks import CircuitTask

_SECONDS = {("bb72", 0.002): 4, ("bb72", 0.0005): 4, ("bb72", 0.0002): 4, ("bb144", 0.003): 20}
_LOW_NOISE_SECONDS = 45


def _job(code: str, p: float, by_faults: bool) -> Job:
    return Job(CircuitTask.memory(code, p), placement=ONE_CORE | {"seed": SEED}, by_faults=by_faults)


def _estimate(code: str, rates: list[float], seconds: float) -> dict[str, Any]:
    job = _job(code, rates[0], by_faults=True)
    means = estimator.means_of(job, rates)
    *_, total = estimator.sample(job, means, Limits(seconds=seconds), seed=SEED)
    return estimator.report(job, means, total)


def main() -> None:
    rows, figure = [], Figure(per_round=False)
    for (code, p), seconds in _SECONDS.items():
        job = _job(code, p, by_faults=False)
        *_, total = simulate(job, Limits(seconds=seconds), seed=SEED)
        report = _estimate(code, [p], seconds)
        rows.append(
            {"code": code, "direct": job.result_of(total), "seconds": report["seconds"], **report["estimates"][0]}
        )
    report = _estimate("bb144", [0.001, 0.0005], _LOW_NOISE_SECONDS)
    figure.add_report(report)
    save("estimates", {"rows": rows, "panels": figure.panels})


if __name__ == "__main__":
    main()
