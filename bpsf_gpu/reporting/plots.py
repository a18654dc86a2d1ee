"""Draws panels."""

import io
import itertools
import math
from pathlib import Path
from typing import Any

from bpsf_gpu.extras import import_extra
from bpsf_gpu.files.output import replacing
from bpsf_gpu.reporting.panels import Panel, Point

_MARKERS = "os^DvP*X<>"


def _literal(text: str) -> str:
    """Matplotlib reads what stands between dollars as mathematics, and hides a label that starts with _."""
    text = "".join(c if c.isprintable() else "?" for c in str(text)).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def _is_bound(point: Point) -> bool:
    return point.get("failures") == 0 or point["y"] is None


def _draw_series(axes: Any, index: int, label: str, points: list[Point]) -> None:
    points = sorted(points, key=lambda point: point["x"])
    colour, marker = f"C{index % 10}", _MARKERS[index % len(_MARKERS)] if len(points) < 20 else ""
    seen = [point for point in points if not _is_bound(point)]
    axes.plot([], [], color=colour, marker=marker, markersize=5, label=_literal(label))
    axes.plot([p["x"] for p in seen], [p["y"] for p in seen], color=colour, marker=marker, markersize=5, linestyle="")
    for is_dashed, run in itertools.groupby(itertools.pairwise(seen), lambda pair: any(p.get("dashed") for p in pair)):
        pairs = list(run)
        x, y = ([pairs[0][0][axis], *(end[axis] for _, end in pairs)] for axis in "xy")
        axes.plot(x, y, color=colour, linestyle="--" if is_dashed else "-")
    for point in (point for point in points if "interval" in point):
        low, high = point["interval"]
        if _is_bound(point):
            axes.plot(point["x"], high, color=colour, marker=r"$\downarrow$", markersize=10)
        else:
            axes.plot([point["x"]] * 2, [low, high], color=colour, marker="_", linewidth=1, alpha=1 if marker else 0.3)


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
        title, x, y = (_literal(content[key]) for key in ("title", "x", "y"))
        axes = figure.add_subplot(rows, columns, place, title=title, xlabel=x, ylabel=y)
        for index, (label, points) in enumerate(content["series"].items()):
            if label in content.get("scattered", ()):
                axes.plot(
                    *([p[axis] for p in points] for axis in "xy"),
                    ".",
                    color=f"C{index}",
                    markersize=2,
                    label=label,
                    rasterized=True,
                )
            else:
                _draw_series(axes, index, label, points)
        axes.set(**{f"{axis}scale": "log" for axis in content["log"]})
        if "linear_below" in content:  # So that 0 has a place.
            axes.set_xscale("symlog", linthresh=content["linear_below"], linscale=0.4)
            axes.set_xlim(left=0)
        ticks = sorted(
            {point["x"] for points in content["series"].values() for point in points if point.get("asked", True)}
        )
        if (
            len(ticks) <= 8
            and "scattered" not in content
            and any(len(points) > 1 for points in content["series"].values())
        ):
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.grid(alpha=0.3)
        every = [point for points in content["series"].values() for point in points]
        keys = ["arrows: upper bounds"] * any(map(_is_bound, every))
        keys += ["dashed: mostly extrapolated"] * any(point.get("dashed") for point in every)
        axes.legend(fontsize=8, title="; ".join(keys) or None, title_fontsize=8).set_in_layout(False)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=110)
    return image.getvalue()


def draw(panels: list[Panel], path: str | Path) -> None:
    image = render(panels, check_drawable(path))
    with replacing(path) as stream:
        stream.write(image)
