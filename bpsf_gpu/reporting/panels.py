"""A figure is a list of panels, which are plain data and are saved as JSON."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bpsf_gpu.estimation.rates import rates_at
from bpsf_gpu.estimation.spectrum import Spectrum
from bpsf_gpu.simulation.statistics import rates, rates_per_round
from bpsf_gpu.simulation.tallies import Histogram

Point = dict[str, Any]  # x and y; a rate also has its interval and counts.
Panel = dict[str, Any]
_MAX_DISCARDED = 0.9
_CURVE_POINTS = 12


def panel(title: str, x: str, y: str, series: Mapping[str, list[Point]], log: str = "xy") -> Panel:
    return {"title": title, "x": x, "y": y, "log": log, "series": dict(series)}


def label_of(metadata: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in metadata.items())


def rate_point(x: float, failures: float, shots: float, rounds: int | None = None, observables: int = 1) -> Point:
    """A saturated rate a round has neither a value nor an interval."""
    found, suffix = rates(failures, shots, rounds, observables), "_per_round" if rounds else ""
    return {
        "x": x,
        "y": found["rate" + suffix],
        "interval": found["interval" + suffix],
        "failures": failures,
        "shots": shots,
    }


def benchmark_panel(report: dict[str, Any]) -> Panel:
    series = {
        name: [rate_point(1e3 / entry["shots_per_second"], entry["failures"], entry["shots"])]
        for name, entry in report["decoders"].items()
    }
    return panel(
        label_of(report["task"]), f"milliseconds a shot, threads={report['threads']}", "failures a shot", series
    )


def learning_panel(start: list[float], learnt: list[float]) -> Panel:
    points = [{"x": x, "y": y} for x, y in zip(start, learnt, strict=True) if x and y]
    ends = (
        [{"x": end, "y": end} for end in (min(p["y"] for p in points), max(p["y"] for p in points))] if points else []
    )
    series = {"errors": points, "unchanged": ends}
    return panel("", "starting probability", "learnt probability", series) | {"scattered": ["errors"]}


def share_points(histogram: Histogram) -> list[Point]:
    return [rate_point(value, errors, shots) for value, (shots, errors) in histogram.items() if shots]


def discard_points(histogram: Histogram) -> list[Point]:
    """The failure rate of what is kept, as shots are discarded from the histogram's low end."""
    total, errors = (sum(pair[side] for pair in histogram.values()) for side in (0, 1))
    points, kept = [], total
    for shots, failed in histogram.values():
        if total - kept <= _MAX_DISCARDED * total and kept:
            points.append(rate_point(1 - kept / total, errors, kept))
        if not errors:
            break
        kept, errors = kept - shots, errors - failed
    return points


def discard_panel(title: str, series: Mapping[str, list[Point]]) -> Panel:
    return panel(title, "share of shots discarded", "failures a kept shot", series, "y") | {"linear_below": 1e-3}


def gap_panels(histograms: Mapping[str, Histogram], title: str = "") -> list[Panel]:
    """The second stops at the last gap with a failure."""
    shares = {}
    for label, histogram in histograms.items():
        last = max((gap for gap, (_, errors) in histogram.items() if errors), default=min(histogram))
        shares[label] = [point for point in share_points(histogram) if point["x"] <= last]
    return [
        discard_panel(title, {label: discard_points(histogram) for label, histogram in histograms.items()}),
        panel(title, "gap", "failing share of shots", shares, "y"),
    ]


def estimated_points(
    counter: Mapping[str, int], means: Mapping[float, float], rarest: float, rounds: int | None, observables: int
) -> list[Point]:
    """A curve through the mean numbers of faults that `means` gives for each p. A lone p gets a range around it."""
    (p, mean), *others = means.items()
    low, high = (min(means), max(means)) if others else (p / 4, 1.5 * p)
    spectrum, points = Spectrum.of(counter, mean * high / p, rarest), []
    places = sorted({*means, *(float(f"{x:.3g}") for x in np.geomspace(low, high, _CURVE_POINTS)[1:-1]), low, high})
    for x, found in zip(places, rates_at(spectrum, [mean * x / p for x in places]), strict=True):
        y, bounds = found["rate"], found["interval"]
        if rounds:
            y, bounds, _ = rates_per_round(y, bounds, rounds, observables).values()
        points.append(
            {
                "x": x,
                "y": y,
                "interval": bounds,
                "dashed": (found["extrapolated_share"] or 0) > 0.5,
                "asked": x in means,
            }
        )
    return points
