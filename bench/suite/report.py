"""The suite's table."""

from typing import Any

from bpsf_gpu.reporting.formatting import duration, rate
from bpsf_gpu.simulation.statistics import rates


def header(is_compared: bool) -> list[str]:
    beside = ["their failures", "only ours : only theirs", "failures are", "time / theirs"] if is_compared else []
    return ["circuit", "there for", "failures / shots", "rate a shot [95%]", "avoidable", "time a shot", *beside]


def cells(entry: dict[str, Any], is_compared: bool) -> list[str]:
    found = rates(entry["failures"], entry["shots"], None)
    own = [
        f"`{entry['name']}`",
        "failures" if entry["for_failures"] else "time",
        f"{entry['failures']:,} / {entry['shots']:,}",
        rate(found["rate"], found["interval"]),
        "" if entry["avoidable"] is None else f"{entry['avoidable']:,}",
        duration(entry["seconds"] / entry["shots"]),
    ]
    if not is_compared:
        return own
    other = entry["against"]
    time = f"{entry['seconds'] / other['seconds']:.2f}" + " SLOWER" * other["is_slower"]
    return [
        *own,
        f"{other['failures']:,}",
        f"{other['only_ours']:,} : {other['only_theirs']:,}",
        other["verdict"],
        time,
    ]
