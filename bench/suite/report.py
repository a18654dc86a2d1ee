"""The suite's table."""

from collections.abc import Iterator
from typing import Any

from bpsf_gpu.reporting.formatting import duration, rate
from bpsf_gpu.simulation.statistics import rates


def header(against: str | None) -> list[str]:
    beside = [f"failures at {against}", f"time / {against}'s"] if against else []
    return ["circuit", "failures / shots", "rate a shot [95%]", "avoidable", "time a shot", *beside]


def cells(entry: dict[str, Any]) -> list[str]:
    found, other = rates(entry["failures"], entry["shots"], None), entry.get("against")
    return [
        f"`{entry['name']}`",
        f"{entry['failures']:,} / {entry['shots']:,}",
        rate(found["rate"], found["interval"]),
        "" if entry["avoidable"] is None else f"{entry['avoidable']:,}",
        duration(entry["seconds"] / entry["shots"]),
        *([f"{other['failures']:,}", f"{entry['seconds'] / other['seconds']:.2f}"] if other else []),
    ]


def rows(report: dict[str, Any], half: str) -> Iterator[list[str]]:
    yield header(report["against"])
    yield from map(cells, report[half])
