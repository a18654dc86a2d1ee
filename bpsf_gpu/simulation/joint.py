"""The rate at which either of a code's two memories fails, from a report on each."""

from typing import Any

from bpsf_gpu.simulation.statistics import Counts, joint_counts, rates, rates_per_round

Report = dict[str, Any]


def _heading(x: Report) -> Report:
    return {"joint": True, "detectors": "XZ" if x["detectors"] == "XZ" else "own basis"}


def joint_result(x: Report, z: Report) -> Report:
    """Of `simulate`. The counts are the sums of the two, so the rate is not their ratio."""
    counts = {name: x[name] + z[name] for name in Counts().numbers}
    errors, shots = joint_counts([(each["errors"], max(each["shots"] - each["discards"], 1)) for each in (x, z)])
    shared = {key: value for key, value in x.items() if key not in ("gaps", "observable_errors")}
    observables = x["observables"] + z["observables"]
    return shared | _heading(x) | counts | {"basis": "XZ"} | rates(errors, shots, x["rounds"], observables)


def joint_estimate(x: Report, z: Report) -> Report:
    """Of `estimate`. Each end of an interval joins that end of the two, which errs on the wide side."""

    def either(first: float | None, second: float | None) -> float | None:
        return None if first is None or second is None else first + second - first * second

    estimates = []
    for first, second in zip(x["estimates"], z["estimates"], strict=True):
        rate = either(first["rate"], second["rate"])
        bounds = [either(*ends) or 0 for ends in zip(first["interval"], second["interval"], strict=True)]
        a_round = rates_per_round(rate, bounds, x["task"]["rounds"], x["observables"] + z["observables"])
        estimates.append({"p": first["p"], "rate": rate, "interval": bounds, **a_round})
    shared = {key: x[key] for key in ("format", "version", "seed", "built_at", "parameters", "decoder")}
    return shared | _heading(x) | {"task": x["task"] | {"basis": "XZ"}, "estimates": estimates}
