"""Makes panels from saved results: sinter's CSV, and the JSON of the commands."""

import collections
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bpsf_gpu.files.output import identity_of
from bpsf_gpu.files.rows import Row, parse_table
from bpsf_gpu.files.text import decode_whole
from bpsf_gpu.reporting import panels
from bpsf_gpu.reporting.panels import Panel, Point, label_of, panel
from bpsf_gpu.simulation import tallies
from bpsf_gpu.simulation.saving import CURVE
from bpsf_gpu.simulation.statistics import Counts, rates

_UNSHOWN = ("tallies", "mean_faults", "rarest_fault")


def _metadata(row: Row, *without: str) -> dict[str, Any]:
    items = row.metadata.items() if isinstance(row.metadata, dict) else ()
    shown = {key: value for key, value in items if key not in (*without, *_UNSHOWN)}
    if named := re.fullmatch(r"css-(\d+)-(\d+)-\w+", str(shown.get("code"))):
        shown["code"] = f"[[{named[1]},{named[2]}]]"
    return shown


def _add(series: dict[str, Any], label: str, value: Any) -> None:
    names = (f"{label} ({k})" if k > 1 else label for k in range(1, len(series) + 2))
    series[next(name for name in names if name not in series)] = value


def _rounds(row: Row, per_round: bool) -> int | None:
    return _number(row, "rounds", int) if per_round else None


def _number(row: Row, key: str, kind: Any) -> Any:
    if not isinstance(value := _metadata(row).get(key), kind) or value < (kind is int):
        raise ValueError(
            f'A row needs a number as "{key}" in its metadata, but has {json.dumps(row.metadata)}. '
            f"With --circuit, give it as --{key}."
        )
    return value


def _name_without_p(row: Row, x: str) -> str | None:
    """The circuit's name with a star for p, if it spells p."""
    name, p = str(_metadata(row).get("circuit", "")), row.metadata[x]
    starred = re.sub(r"(\d*\.)?\d+([eE]-\d+)?", lambda match: "*" if float(match[0]) == p else match[0], name)
    return starred if starred != name else None


def _curves(rows: Iterable[Row], per_round: bool, x: str) -> dict[str, list[Point]]:
    """Rows share a curve if nothing tells them apart but the strength of their noise, and no two have one p."""
    groups: dict[tuple[Any, ...], list[dict[float, Row]]] = collections.defaultdict(list)
    for row in rows:
        p, label = _number(row, x, int | float), f"{row.decoder} {label_of(_metadata(row, x, 'circuit'))}".strip()
        structure = (
            next((key for key in row.counts if key.startswith(CURVE)), row.metadata.get("code")) if x == "p" else None
        )
        curves = groups[label, _name_without_p(row, x), structure]
        if all(p in curve for curve in curves):
            curves.append({})
        next(curve for curve in curves if p not in curve)[p] = row
    uses = collections.Counter(key[0] for key, curves in groups.items() for _ in curves)
    series: dict[str, list[Point]] = {}
    for (label, starred, _), curves in groups.items():
        for curve in curves:
            name = (starred or _metadata(curve[min(curve)]).get("circuit", "")) if uses[label] > 1 else ""
            kept = {p: (row.errors, row.shots - row.discards, _rounds(row, per_round)) for p, row in curve.items()}
            _add(series, f"{label} {name}".strip(), [panels.rate_point(p, *counts) for p, counts in kept.items()])
    return series


def _row_of(result: dict[str, Any]) -> Row:
    """Of simulate's JSON, where labels and counts stand side by side."""
    counted = {*vars(Counts()), *rates(0, 0, 1), "decoder", "observable_errors", "gaps"}
    bins = {f"{what}@{tallies.GAP}={b['gap']}": b[what] for b in result.get("gaps", ()) for what in ("shots", "errors")}
    labels = {key: value for key, value in result.items() if key not in counted}
    numbers = result["shots"], result["errors"], result.get("discards", 0), result["seconds"]
    return Row(*numbers, result["decoder"], "", labels, collections.Counter(bins))


class Figure:
    """Gathers results. Estimates and sampled rates share a panel, so that they can be compared."""

    def __init__(self, per_round: bool, x: str = "p") -> None:
        self._per_round, self._x = per_round, x
        self._panels: list[Panel] = []
        self._rates: dict[str, list[Point]] = {}
        self._faults: dict[str, list[Point]] = {}
        self._gaps: dict[str, tallies.Histogram] = {}

    def add_rows(self, rows: Iterable[Row]) -> None:
        sampled = []
        for row in rows:
            if tallies.histogram(tallies.FAULTS, row.counts) and {*_UNSHOWN} <= {*(row.metadata or ())}:
                self._add_estimate(row, {_metadata(row).get("p"): row.metadata["mean_faults"]})
                continue
            if gaps := tallies.histogram(tallies.GAP, row.counts):
                _add(self._gaps, f"{row.decoder} {label_of(_metadata(row))}", gaps)
            if not gaps or self._x in _metadata(row):
                sampled.append(row)
        for label, points in _curves(sampled, self._per_round, self._x).items():
            if len(points) > 1 or not self._gaps:
                _add(self._rates, label, points)

    def add_report(self, report: Any) -> None:
        if isinstance(report, list):
            self.add_rows([_row_of(result) for result in report if "estimates" not in result])
            for each in (result for result in report if "estimates" in result):
                self.add_report(each)
            return
        if "learnt" in report:
            self._panels.append(panels.learning_panel(report["start"], report["learnt"]))
            return
        if "estimates" not in report:
            self._panels += report["panels"] if "panels" in report else [panels.benchmark_panel(report)]
            return
        counter = collections.Counter(
            {
                f"{what}@{tallies.FAULTS}={e['faults']}": e[what]
                for e in report["faults"]
                for what in ("shots", "errors")
            }
        )
        row = Row(report["shots"], report["errors"], 0, 0, report["decoder"], "", report["task"], counter)
        self._add_estimate(row, {entry["p"]: entry["mean_faults"] for entry in report["estimates"]})

    def _add_estimate(self, row: Row, means: Mapping[Any, float]) -> None:
        label = f"{row.decoder} {label_of(_metadata(row))}"
        _add(self._faults, label, panels.share_points(tallies.histogram(tallies.FAULTS, row.counts)))
        points = panels.estimated_points(
            row.counts,
            {p or 1: m for p, m in means.items()},
            row.metadata["rarest_fault"],
            _rounds(row, self._per_round),
        )
        _add(self._rates, label + (", estimated" if all(means) else ", estimated, its own noise as p=1"), points)

    @property
    def panels(self) -> list[Panel]:
        found = self._panels + (panels.gap_panels(self._gaps) if self._gaps else [])
        if self._faults:
            found.append(panel("", "faults in a shot", "failing share of shots", self._faults))
        if self._rates:
            found.append(
                panel(
                    "",
                    "physical error rate p" if self._x == "p" else self._x,
                    f"failures a {'round' if self._per_round else 'shot'}",
                    self._rates,
                )
            )
        if not found:
            raise ValueError("There are no results to draw.")
        return found


def panels_of_files(paths: Iterable[str | Path], per_round: bool, x: str = "p") -> list[Panel]:
    """A file counts once, however it is named."""
    figure = Figure(per_round, x)
    totals: dict[str, Row] = {}
    for path in {identity_of(path) or path: path for path in paths}.values():
        data = Path(path).read_bytes()
        if not (text := decode_whole(data)[0].lstrip("\ufeff \t\r\n")).startswith(("{", "[")):
            parse_table(data, path, totals)
            continue
        try:
            report = json.loads(text)
        except (RecursionError, ValueError) as error:
            raise ValueError(f"{path} is not valid JSON: {error}.") from None
        try:
            figure.add_report(report)
        except (AttributeError, KeyError, TypeError):
            raise ValueError(
                f"{path} is not the JSON that bpsf simulate, bench, estimate, learn or reproduce writes."
            ) from None
    figure.add_rows(totals.values())
    return figure.panels
