"""What a table of sampled rates says about its codes."""

import collections
import functools
import numbers
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bpsf_gpu.reporting import laws
from bpsf_gpu.reporting.curves import Curve, curves_of, joined, missing_label, names_of
from bpsf_gpu.reporting.likelihood import Fitted, Points, Unsupported
from bpsf_gpu.reporting.records import is_estimate, observables_of, parameters_of, rounds_of, rows_of
from bpsf_gpu.version import provenance

_FORMAT = 1
_OF_SIZE = ("code", "circuit", "d", "distance", "n", "k", "rounds", "r")  # Labels that may differ within a family.


def points_of(curves: Sequence[Curve], per_round: bool) -> Points:
    """In order of p."""
    table = [
        (
            p,
            curve.distance or 0,
            row.errors,
            row.shots - row.discards,
            (per_round and rounds_of(row)) or 1,
            observables_of(row),
        )
        for curve in curves
        for p, row in curve.rows.items()
        if p > 0 and row.shots > row.discards
    ]
    return Points(*np.array(sorted(table), float).reshape(-1, 6).T)


def _has_rounds(curves: Sequence[Curve]) -> bool:
    return all(rounds_of(row) for curve in curves for row in curve.rows.values())


def _figure(name: str, law: str, per_round: bool, find: Callable[[], Fitted]) -> dict[str, Any]:
    value = interval = note = None
    try:
        fitted = find()
        value, interval = fitted.value, fitted.interval
    except Unsupported as reason:
        note = str(reason)
    law = law.format(unit="round" if per_round else "shot")
    return {name: value, f"{name}_interval": interval, f"{name}_law": law, f"{name}_note": note}


def _of_curve(curve: Curve, at: float) -> dict[str, Any]:
    per_round = _has_rounds([curve])
    points = points_of([curve], per_round)
    qubits = next(iter(parameters_of(curve.first)[1:]), observables_of(curve.first))
    return {
        "labels": curve.labels,
        "distance": curve.distance,
        "unit": "round" if per_round else "shot",
        **_figure("pseudo_threshold", laws.PSEUDO_THRESHOLD, per_round, lambda: laws.pseudo_threshold(points, qubits)),
        "extrapolated_p": at,
        **_figure("extrapolated_rate", laws.EXTRAPOLATED_RATE, per_round, lambda: laws.extrapolation(points, at)),
    }


def families_of(curves: Sequence[Curve]) -> list[tuple[dict[str, Any], list[Curve]]]:
    """Curves that differ only in their size, with the labels that they share. A family has two distances or more."""
    groups: dict[str, tuple[dict[str, Any], list[Curve]]] = {}
    for curve in (curve for curve in curves if curve.distance):
        labels = {key: value for key, value in curve.labels.items() if key not in _OF_SIZE}
        if kind := re.match(r"[^\d:-]+", str(curve.first.metadata.get("code", ""))):
            labels["codes"] = kind[0]
        groups.setdefault(repr(sorted(labels.items())), (labels, []))[1].append(curve)
    return [(labels, members) for labels, members in groups.values() if len({c.distance for c in members}) > 1]


def threshold_of(curves: Sequence[Curve], per_round: bool) -> Fitted:
    if max(collections.Counter(curve.distance for curve in curves).values(), default=0) > 1:
        raise Unsupported("Two curves have one distance. Give each family of codes a label of its own.")
    return laws.threshold(points_of(curves, per_round))


def _of_family(curves: Sequence[Curve], per_round: bool) -> dict[str, Any]:
    report = _figure("threshold", laws.THRESHOLD, per_round, lambda: threshold_of(curves, per_round))
    points = points_of(curves, has_rounds := _has_rounds(curves))

    def suppression_at(p: float | None) -> dict[str, Any]:
        return _figure("lambda", laws.LAMBDA, has_rounds, functools.partial(laws.suppression, points[points.p == p]))

    lambdas = [{"p": p, **suppression_at(p)} for p, uses in collections.Counter(points.p.tolist()).items() if uses > 1]
    lowest = next((entry["p"] for entry in lambdas if entry["lambda"]), lambdas[0]["p"] if lambdas else None)
    return report | suppression_at(lowest) | {"lambda_p": lowest, "lambdas": lambdas}


def default_target(curves: Sequence[Curve]) -> float:
    return min((p for curve in curves for p in curve.rows if p > 0), default=1) / 2


def fit(results: Any, *, at: float | None = None, per_round: bool = False, joint: bool = False) -> dict[str, Any]:
    """Fits sampled rates, and returns what `bpsf fit --json` writes.

    A figure such as `threshold` comes with `threshold_interval` (95%) and `threshold_law`. If the counts cannot support
    it, it is None and `threshold_note` says why. Each of `curves` has a `pseudo_threshold` and an `extrapolated_rate`.
    Each of `families` has a `threshold`, a `lambda` for each p in `lambdas`, and the one at the lowest p as `lambda`.
    The figures of a lone family or a lone curve stand at the top level too.

    Args:
        results: A file of `simulate`'s or sinter's, a list of them, or records as from `read_results`.
        at: The p to extrapolate to. By default, half the lowest.
        per_round: Take the threshold where the rates a round cross, and not the rates a shot.
        joint: Join each X memory with its Z memory.
    """
    if at is not None and not (isinstance(at, numbers.Real) and 0 < at < 1):
        raise ValueError(f"The p to extrapolate to must be above 0 and below 1, but is {at!r}.")
    if not (rows := [row for row in rows_of(results) if not is_estimate(row)]):
        raise ValueError("There are no sampled rates to fit.")
    for row in (row for row in rows if per_round and not rounds_of(row)):
        raise missing_label(row, "rounds")
    curves = curves_of(joined(rows) if joint else rows)
    names, shared = names_of([curve.labels for curve in curves])
    target = float(at or default_target(curves))
    of_curves = [{"label": name, **_of_curve(curve, target)} for name, curve in zip(names, curves, strict=True)]
    families = families_of(curves)
    family_names = names_of([labels for labels, _ in families])[0]
    of_families = [{"label": n, **_of_family(c, per_round)} for n, (_, c) in zip(family_names, families, strict=True)]
    top = of_families[0] if len(families) == 1 else _of_family([], per_round)
    if len(families) > 1:
        top |= dict.fromkeys(("threshold_note", "lambda_note"), "There are several families, each with its own.")
    top = {key: value for key, value in top.items() if key != "label"}
    if len(curves) == 1:
        top |= {key: value for key, value in of_curves[0].items() if key.startswith(("pseudo", "extrapolated"))}
    return {
        "format": _FORMAT,
        **provenance(None),
        **top,
        "shared_labels": shared,
        "curves": of_curves,
        "families": of_families,
    }
