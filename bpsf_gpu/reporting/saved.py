"""Makes panels from saved results."""

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bpsf_gpu.extras import import_extra
from bpsf_gpu.files.rows import Row
from bpsf_gpu.reporting import fits, laws, panels, plots, records
from bpsf_gpu.reporting.curves import Curve, curves_of, joined, missing_label, names_of, shown_labels
from bpsf_gpu.reporting.likelihood import Unsupported
from bpsf_gpu.reporting.panels import Panel, Point, panel
from bpsf_gpu.reporting.records import labels_of, observables_of, rounds_of
from bpsf_gpu.simulation import tallies

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Labelled = list[tuple[dict[str, Any], Any]]  # Pairs of labels and what is drawn under them.


def _named(series: Labelled) -> tuple[dict[str, Any], str]:
    """By their names in a legend; and the title, which has what they share."""
    names, shared = names_of([labels for labels, _ in series])
    return {name: drawn for name, (_, drawn) in zip(names, series, strict=True)}, shared


@dataclasses.dataclass
class Figure:
    """Gathers results. Estimates and sampled rates share a panel, so that they can be compared."""

    per_round: bool
    x: str = "p"
    joint: bool = False
    with_fits: bool = False

    def __post_init__(self) -> None:
        if self.with_fits and self.x != "p":
            raise ValueError(f"The laws are of p, so they cannot be drawn along {self.x}.")
        self._panels: list[Panel] = []
        self._sampled: list[Row] = []
        self._estimated: Labelled = []
        self._faults: Labelled = []
        self._gaps: Labelled = []

    def _rounds(self, row: Row) -> int | None:
        if self.per_round and not rounds_of(row):
            raise missing_label(row, "rounds")
        return rounds_of(row) if self.per_round else None

    def add_row(self, row: Row) -> None:
        if records.is_estimate(row):
            self._add_estimate(row, {labels_of(row).get("p"): row.metadata["mean_faults"]})
            return
        if gaps := tallies.histogram(tallies.GAP, row.counts):
            self._gaps.append((shown_labels(row), gaps))
        if not gaps or self.x in labels_of(row):
            self._sampled.append(row)

    def add_report(self, report: dict[str, Any]) -> None:
        if "estimates" in report:
            means = {entry["p"]: entry["mean_faults"] for entry in report["estimates"]}
            self._add_estimate(records.row_of_estimate(report), means)
        elif "learnt" in report:
            self._panels.append(panels.learning_panel(report["start"], report["learnt"]))
        elif "errors" in report and "shots" in report:
            self.add_row(records.row_of_result(report))
        else:
            self._panels += report["panels"] if "panels" in report else [panels.benchmark_panel(report)]

    def _add_estimate(self, row: Row, means: Mapping[Any, float]) -> None:
        self._faults.append((shown_labels(row), panels.share_points(tallies.histogram(tallies.FAULTS, row.counts))))
        scaled, rarest = {p or 1: mean for p, mean in means.items()}, row.metadata["rarest_fault"]
        points = panels.estimated_points(row.counts, scaled, rarest, self._rounds(row), observables_of(row))
        origin = labels_of(row).get("p") or "its own noise, drawn as p=1"
        self._estimated.append((shown_labels(row, "p") | {"estimated from p": origin}, points))

    def _points(self, curve: Curve) -> list[Point]:
        return [
            panels.rate_point(x, row.errors, row.shots - row.discards, self._rounds(row), observables_of(row))
            for x, row in curve.rows.items()
        ]

    def _fits(self, curves: Sequence[Curve], names: Sequence[str]) -> Panel:
        lines, thresholds, target = {}, [], fits.default_target(curves)
        for name, curve in zip(names, curves, strict=False):
            with contextlib.suppress(Unsupported):
                fitted = laws.extrapolation(fits.points_of([curve], self.per_round), target)
                p = np.geomspace(target, fitted.points.p.max())
                lines[name] = [p.tolist(), np.exp(laws.power_law(fitted.parameters, p, target)).tolist()]
        for _, family in fits.families_of(curves):
            with contextlib.suppress(Unsupported):
                thresholds.append(fits.threshold_of(family, self.per_round).interval)
        return {"fits": lines, "thresholds": thresholds}

    def _rates_panels(self) -> list[Panel]:
        curves = curves_of(joined(self._sampled) if self.joint else self._sampled, self.x)
        curves = [curve for curve in curves if len(curve.rows) > 1 or not self._gaps]
        if not (labelled := [(curve.labels, self._points(curve)) for curve in curves] + self._estimated):
            return []
        series, title = _named(labelled)
        x = "physical error rate p" if self.x == "p" else self.x
        found = panel(
            title,
            x,
            f"logical error rate a {'round' if self.per_round else 'shot'}",
            series,
            "xy" if self.x == "p" else "y",
        )
        # One code has one colour, whatever else differs between its curves.
        codes = [repr([labels.get(key) for key in ("code", "d", "circuit")]) for labels, _ in labelled]
        if len(set(codes)) > 1 or self._estimated:
            found["colours"] = [list(dict.fromkeys(codes)).index(code) for code in codes]
        return [found | (self._fits(curves, list(series)) if self.with_fits else {})]

    @property
    def panels(self) -> list[Panel]:
        found = self._panels + (panels.gap_panels(*_named(self._gaps)) if self._gaps else [])
        if self._faults:
            series, title = _named(self._faults)
            found.append(panel(title, "faults in a shot", "failing share of shots", series))
        if not (found := found + self._rates_panels()):
            raise ValueError("There are no results to draw.")
        return found


def panels_of_files(
    paths: Iterable[str | Path], per_round: bool, x: str = "p", *, joint: bool = False, with_fits: bool = False
) -> list[Panel]:
    figure = Figure(per_round, x, joint, with_fits)
    rows, reports = records.read_files(paths)
    for path, each in reports.items():
        with records.expecting(path, "simulate, bench, estimate, learn or reproduce"):
            for report in each:
                figure.add_report(report)
    for row in rows:
        figure.add_row(row)
    return figure.panels


def plot(
    results: Any,
    ax: "Axes | None" = None,
    *,
    x: str = "p",
    per_round: bool = False,
    joint: bool = False,
    fit: bool = False,
) -> "Axes":
    """Draws logical error rates with their 95% intervals, and returns the Matplotlib axes to restyle.

    Args:
        results: A file of `simulate`'s, `estimate`'s or sinter's, a list of them, or records as from `read_results`.
        ax: The axes to draw on. By default, those of a new figure.
        x: The label that goes along the x axis.
        per_round: Draw rates a round, and not a shot.
        joint: Join each X memory with its Z memory.
        fit: Draw the extrapolated laws and the threshold too.
    """
    if (paths := records.paths_in(results)) is not None:
        found = panels_of_files(paths, per_round, x, joint=joint, with_fits=fit)
    else:
        figure = Figure(per_round, x, joint, fit)
        for row in records.rows_of(results):
            figure.add_row(row)
        found = figure.panels
    if ax is None:
        ax = (
            import_extra("matplotlib.pyplot", "plot")
            .figure(figsize=plots.size_of(found[-1:]), layout="constrained")
            .add_subplot()
        )
    plots.draw_panel(ax, found[-1])
    return ax
