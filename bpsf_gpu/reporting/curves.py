"""Sorts rows of results into curves, and names each by what sets it apart."""

import collections
import dataclasses
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bpsf_gpu.files.rows import Row
from bpsf_gpu.reporting.records import labels_of, observables_of, parameters_of, rounds_of, whole_label
from bpsf_gpu.simulation.saving import CURVE, OBSERVABLES, note_in
from bpsf_gpu.simulation.statistics import joint_counts
from bpsf_gpu.simulation.tasks import format_parameters


@dataclasses.dataclass
class Curve:
    labels: dict[str, Any]  # Those that all of its rows have, and the decoder.
    rows: dict[float, Row]  # By their x.

    @property
    def first(self) -> Row:
        return self.rows[min(self.rows)]

    @property
    def distance(self) -> int | None:
        return whole_label(self.first, "d", "distance") or next(iter(parameters_of(self.first)[2:]), None)


def shown_labels(row: Row, *without: str) -> dict[str, Any]:
    """A code reads as [[n,k,d]]."""
    own = labels_of(row, *without)
    labels = {"decoder": row.decoder, **{key: own[key] for key in sorted(own, key=lambda key: (key != "code", key))}}
    if "code" in labels and (parameters := parameters_of(row)):
        labels["code"] = format_parameters(*parameters)
    return labels


def text_of(labels: Mapping[str, Any]) -> str:
    is_plain = {"decoder": True, "circuit": True, "code": str(labels.get("code")).startswith("[[")}
    return " ".join(str(value) if is_plain.get(key) else f"{key}={value}" for key, value in labels.items()).strip()


def names_of(labels: Sequence[Mapping[str, Any]]) -> tuple[list[str], str]:
    """For each, the labels that tell it from the others; and those that all share. A lone one keeps them all."""
    if len(labels) < 2:
        return [text_of(each) for each in labels], ""
    shared = {key: value for key, value in labels[0].items() if all(key in e and e[key] == value for e in labels)}
    own = [{key: value for key, value in each.items() if key not in shared} for each in labels]
    names = [text_of(each) or text_of(shared) for each in own]
    counted = [names[: index + 1].count(name) for index, name in enumerate(names)]
    return [f"{name} ({k})" if k > 1 else name for name, k in zip(names, counted, strict=True)], text_of(shared)


def missing_label(row: Row, key: str) -> ValueError:
    how = f"--{key}" if key in ("p", "rounds") else f"--metadata {key}=..."
    labels = json.dumps(row.metadata, default=str)
    return ValueError(
        f'A row needs a number as "{key}" in its metadata, but has {labels}. `bpsf simulate {how}` sets it.'
    )


def _x_of(row: Row, x: str) -> float:
    of_code = dict(zip("nkd", parameters_of(row), strict=False)) if x in "nkd" else {}
    value = (of_code | labels_of(row)).get(x)
    if not isinstance(value, int | float) or not value >= 0:
        raise missing_label(row, x)
    return value


def _name_without(row: Row, value: float) -> str | None:
    """The circuit's name with a star for the value, if it spells it."""
    name = str(labels_of(row).get("circuit", ""))
    starred = re.sub(r"(\d*\.)?\d+([eE]-\d+)?", lambda match: "*" if float(match[0]) == value else match[0], name)
    return starred if starred != name else None


def curves_of(rows: Iterable[Row], x: str = "p") -> list[Curve]:
    """Rows share a curve if nothing tells them apart but x, and no two have one x."""
    groups: dict[tuple[Any, ...], list[Curve]] = collections.defaultdict(list)
    for row in rows:
        # Along a code's size, the code changes, and so do the rounds that follow its distance.
        varying = ("code", *("rounds", "r") * (rounds_of(row) == _x_of(row, x))) if x in ("n", "k", "d") else ()
        value, labels = _x_of(row, x), shown_labels(row, x, "circuit", *varying)
        structure = (note_in(row, CURVE), row.metadata.get("code")) if x == "p" else None
        curves = groups[text_of(dict(sorted(labels.items()))), _name_without(row, value), structure]
        if all(value in curve.rows for curve in curves):
            curves.append(Curve(labels, {}))
        next(curve for curve in curves if value not in curve.rows).rows[value] = row
    uses = collections.Counter(key[0] for key, curves in groups.items() for _ in curves)
    for (text, starred, _), curves in groups.items():
        for curve in curves:
            if uses[text] > 1 and (name := starred or labels_of(curve.first).get("circuit")):
                curve.labels = curve.labels | {"circuit": name}
    return [curve for curves in groups.values() for curve in curves]


def joined(rows: Iterable[Row]) -> list[Row]:
    """Each X memory and its Z memory become one row, with the counts of `joint_counts`."""
    pairs = collections.defaultdict[str, list[Row]](list)
    for row in rows:
        pairs[json.dumps([row.decoder, labels_of(row, "basis")], sort_keys=True, default=str)].append(row)
    found = []
    for pair in pairs.values():
        bases = sorted(str(labels_of(row).get("basis")) for row in pair)
        if not {"X", "Z"} & {*bases}:
            found += pair
            continue
        if bases != ["X", "Z"]:
            task = text_of(shown_labels(pair[0], "basis"))
            raise ValueError(f"A joint rate needs one X and one Z memory, but {task} has {', '.join(bases)}.")
        counts: Any = joint_counts([(row.errors, max(row.shots - row.discards, 1)) for row in pair])
        notes = collections.Counter({k: n for k, n in pair[0].counts.items() if not k.startswith((CURVE, OBSERVABLES))})
        notes[f"{OBSERVABLES}{sum(map(observables_of, pair))}"] = 1
        labels = pair[0].metadata | {"basis": "XZ"}
        found.append(
            dataclasses.replace(pair[0], errors=counts[0], shots=counts[1], discards=0, metadata=labels, counts=notes)
        )
    return found
