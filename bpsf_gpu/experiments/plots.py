"""Draws results. A figure is a list of panels, which are plain data and are saved as JSON."""

import collections
import io
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bpsf_gpu.experiments.statistics import rates
from bpsf_gpu.extras import import_extra
from bpsf_gpu.files.output import replacing
from bpsf_gpu.files.stats import Row

Point = dict[str, Any]  # x and y; a rate also has its interval and counts.
Panel = dict[str, Any]
_MARKERS = "os^DvP*X<>"


def panel(title: str, x: str, y: str, series: dict[str, list[Point]], log: str = "xy") -> Panel:
    return {"title": title, "x": x, "y": y, "log": log, "series": dict(series)}


def rate_point(x: float, failures: int, shots: int, rounds: int | None = None) -> Point:
    found, suffix = rates(failures, shots, rounds), "_per_round" if rounds else ""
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
    title = " ".join(f"{key}={value}" for key, value in report["task"].items())
    return panel(title, f"milliseconds a shot, threads={report['threads']}", "failures a shot", series)


def saved_rates_panel(rows: Iterable[Row], per_round: bool) -> Panel:
    """One curve for each decoder and each set of metadata other than p."""
    series = collections.defaultdict(list)
    for row in rows:
        metadata = dict(row.metadata) if isinstance(row.metadata, dict) else {}
        p, rounds = metadata.pop("p", None), metadata.get("rounds") if per_round else None
        if not isinstance(p, int | float) or (per_round and not isinstance(rounds, int)):
            needs = '"p" and "rounds"' if per_round else '"p"'
            raise ValueError(
                f"A row needs {needs} in its metadata, but has {json.dumps(row.metadata)}. "
                "With --circuit, give them to `bpsf simulate` as --p and --rounds."
            )
        metadata.pop("circuit", None)  # The file's name usually changes with p.
        label = " ".join([row.decoder, *(f"{key}={value}" for key, value in metadata.items())])
        series[label].append(rate_point(p, row.errors, row.shots - row.discards, rounds))
    if not series:
        raise ValueError("There are no results to draw.")
    return panel("", "physical error rate p", f"failures a {'round' if per_round else 'shot'}", series)


def _draw_series(axes: Any, index: int, label: str, points: list[Point]) -> None:
    points = sorted(points, key=lambda point: point["x"])
    colour, marker = f"C{index % 10}", _MARKERS[index % len(_MARKERS)]
    seen = [point for point in points if point.get("failures") != 0]
    x, y = [point["x"] for point in seen], [point["y"] for point in seen]
    axes.plot(x, y, color=colour, marker=marker if len(points) < 20 else "", markersize=5, label=label)
    for point in (point for point in points if "interval" in point):
        low, high = point["interval"]
        if point["failures"]:
            axes.plot([point["x"]] * 2, [low, high], color=colour, marker="_", linewidth=1)
        else:  # No failure was seen, so only the upper bound is known.
            axes.plot(point["x"], high, color=colour, marker=r"$\downarrow$", markersize=10)


def check_drawable(path: str | Path) -> str:
    """Returns the image's format. Lets a long run fail before it starts rather than after."""
    kind = Path(path).suffix.lstrip(".").lower()
    if kind not in ("png", "svg", "pdf"):
        raise ValueError(f"A plot's name must end in .png, .svg or .pdf, but is {path}.")
    import_extra("matplotlib.figure", "plot")
    return kind


def render(panels: list[Panel], kind: str) -> bytes:
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    size = (6 * columns, 4.2 * rows)
    figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    ticker = import_extra("matplotlib.ticker", "plot")
    for place, content in enumerate(panels, 1):
        axes = figure.add_subplot(
            rows, columns, place, title=content["title"], xlabel=content["x"], ylabel=content["y"]
        )
        for index, (label, points) in enumerate(content["series"].items()):
            _draw_series(axes, index, label, points)
        axes.set(**{f"{axis}scale": "log" for axis in content["log"]})
        ticks = sorted({point["x"] for points in content["series"].values() for point in points})
        if len(ticks) <= 8 and any(len(points) > 1 for points in content["series"].values()):
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.grid(alpha=0.3)
        unseen = any(point.get("failures") == 0 for points in content["series"].values() for point in points)
        axes.legend(fontsize=8, title="arrows: no failure, upper bound" if unseen else None, title_fontsize=8)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=110)
    return image.getvalue()


def draw(panels: list[Panel], path: str | Path) -> None:
    image = render(panels, check_drawable(path))
    with replacing(path) as stream:
        stream.write(image)
