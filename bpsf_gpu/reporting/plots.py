"""Draws panels."""

import io
import itertools
import math
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from bpsf_gpu.extras import import_extra
from bpsf_gpu.files.output import replacing
from bpsf_gpu.reporting.panels import Panel, Point

_MARKERS = "os^DvP*X<>"
_LINES = ("-", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (10, 2)))  # Of curves with one colour.
_LINE = 64  # The most characters in a line of text.


def _literal(text: str) -> str:
    """Matplotlib reads what stands between dollars as mathematics, and hides a label that starts with _."""
    text = "".join(c if c.isprintable() else "?" for c in str(text)).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def _wrapped(text: str, width: int = _LINE) -> str:
    """A word that is too long for a line breaks after a sign, if it has one."""
    lines = textwrap.wrap(_literal(text), width, break_on_hyphens=False, break_long_words=False)
    piece = rf".{{1,{width}}}$|.{{0,{width - 1}}}[-_=/,]|.{{{width}}}"
    return "\n".join(part for line in lines for part in re.findall(piece, line))


def _is_bound(point: Point) -> bool:
    return point.get("failures") == 0 or point["y"] is None


def _draw_series(axes: Any, label: str, points: list[Point], colour: str, marker: str, line: Any) -> None:
    """A saturated point has neither a value nor an interval, and is left out."""
    points = sorted(points, key=lambda point: point["x"])
    style = {"color": colour, "marker": marker if len(points) < 20 else "", "markersize": 4.5}
    seen = [point for point in points if not _is_bound(point)]
    axes.plot([], [], **style, linestyle=line, label=_wrapped(label))
    axes.plot([p["x"] for p in seen], [p["y"] for p in seen], **style, linestyle="")
    for is_dashed, run in itertools.groupby(itertools.pairwise(seen), lambda pair: any(p.get("dashed") for p in pair)):
        pairs = list(run)
        x, y = ([pairs[0][0][axis], *(end[axis] for _, end in pairs)] for axis in "xy")
        axes.plot(x, y, color=colour, linestyle="--" if is_dashed else line, linewidth=1.2)
    for point in (point for point in points if point.get("interval")):
        low, high = point["interval"]
        if _is_bound(point):
            axes.plot(point["x"], high, color=colour, marker=r"$\downarrow$", markersize=10)
        else:
            axes.plot(
                [point["x"]] * 2,
                [low, high],
                color=colour,
                marker="_",
                linewidth=1,
                alpha=1 if style["marker"] else 0.3,
            )


def _set_x_ticks(axes: Any, content: Panel) -> None:
    """Plain numbers, and few enough that they cannot collide."""
    ticker = import_extra("matplotlib.ticker", "plot")
    low, high = axes.get_xlim()
    places = sorted({point["x"] for points in content["series"].values() for point in points})
    if axes.get_xscale() == "log" and high < 300 * low:
        is_narrow = high < 4 * low
        axes.xaxis.set_major_locator(
            ticker.MaxNLocator(5, steps=[1, 2, 5, 10]) if is_narrow else ticker.LogLocator(subs=(1, 2, 5))
        )
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif axes.get_xscale() == "linear" and len(places) <= 8 and all(place % 1 == 0 for place in places):
        is_even = len(set(np.diff(places))) <= 1
        axes.xaxis.set_major_locator(ticker.FixedLocator(places) if is_even else ticker.MaxNLocator(8, integer=True))


def _legend_shape(content: Panel) -> tuple[int, int]:
    """Its columns, and its lines of text."""
    entries = [_wrapped(label).splitlines() or [""] for label in content["series"]]
    longest = max((len(line) for entry in entries for line in entry), default=0)
    columns = max(min(_LINE // (longest + 6), len(entries), 4), 1)
    return columns, math.ceil(sum(map(len, entries)) / columns) + 1


def _draw_legend(axes: Any, content: Panel) -> None:
    """Under the axes, where it hides no data."""
    every = [point for points in content["series"].values() for point in points]
    keys = ["arrows: upper bounds"] * any(_is_bound(point) and bool(point.get("interval")) for point in every)
    keys += ["dashed: mostly extrapolated"] * any(point.get("dashed") for point in every)
    keys += ["dotted: fitted law"] * bool(content.get("fits")) + ["band: threshold"] * bool(content.get("thresholds"))
    below = import_extra("matplotlib.transforms", "plot").offset_copy(
        axes.transAxes, axes.figure, y=-34, units="points"
    )
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=_legend_shape(content)[0],
        frameon=False,
        fontsize=8,
        title="; ".join(keys) or None,
        title_fontsize=8,
    )


def draw_panel(axes: Any, content: Panel) -> None:
    axes.set(xlabel=_wrapped(content["x"]), ylabel=_wrapped(content["y"], 40))
    axes.set_title(_wrapped(content["title"]), fontsize=10)
    colours = [f"C{group % 10}" for group in content.get("colours", range(len(content["series"])))]
    for index, (label, points) in enumerate(content["series"].items()):
        colour, variant = colours[index], colours[:index].count(colours[index])
        if label in content.get("scattered", ()):
            x, y = ([point[axis] for point in points] for axis in "xy")
            axes.plot(x, y, ".", color=colour, markersize=2, label=label, rasterized=True)
            continue
        _draw_series(axes, label, points, colour, _MARKERS[index % len(_MARKERS)], _LINES[variant % len(_LINES)])
        if label in content.get("fits", ()):
            axes.plot(*content["fits"][label], color=colour, linestyle=":", linewidth=1.2)
    for low, high in content.get("thresholds", ()):
        axes.axvspan(low, high, color="grey", alpha=0.3)
    if any(len(line.get_xdata()) for line in axes.lines):  # There is nothing to scale if every rate is saturated.
        axes.set(**{f"{axis}scale": "log" for axis in content["log"]})
    if "linear_below" in content:  # So that 0 has a place.
        axes.set_xscale("symlog", linthresh=content["linear_below"], linscale=0.4)
        axes.set_xlim(left=0)
    _set_x_ticks(axes, content)
    axes.grid(alpha=0.3)
    _draw_legend(axes, content)


def size_of(panels: list[Panel]) -> tuple[float, float]:
    """In inches. Two panels stand side by side, and a long legend or title makes each row taller."""
    lines = max(_legend_shape(content)[1] + len(content["title"]) // _LINE for content in panels)
    return 6 * min(len(panels), 2), (4.2 + 0.18 * lines) * math.ceil(len(panels) / 2)


def check_drawable(path: str | Path) -> str:
    """Returns the image's format. Lets a long run fail before it starts rather than after."""
    kind = Path(path).suffix.lstrip(".").lower()
    if kind not in ("png", "svg", "pdf"):
        raise ValueError(f"A plot's name must end in .png, .svg or .pdf, but is {path}.")
    import_extra("matplotlib.figure", "plot")
    return kind


def figure_of(panels: list[Panel]) -> Any:
    figure = import_extra("matplotlib.figure", "plot").Figure(size_of(panels), layout="constrained")
    for place, content in enumerate(panels, 1):
        draw_panel(figure.add_subplot(math.ceil(len(panels) / 2), min(len(panels), 2), place), content)
    return figure


def render(panels: list[Panel], kind: str) -> bytes:
    image = io.BytesIO()
    figure_of(panels).savefig(image, format=kind, dpi=150)
    return image.getvalue()


def draw(panels: list[Panel], path: str | Path) -> None:
    image = render(panels, check_drawable(path))
    with replacing(path) as stream:
        stream.write(image)
