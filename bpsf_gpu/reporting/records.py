"""Reads saved results, from sinter's CSV or a command's JSON, as rows of counts or as flat records."""

import collections
import contextlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bpsf_gpu import codes
from bpsf_gpu.estimation.rates import rates_at
from bpsf_gpu.estimation.spectrum import Spectrum
from bpsf_gpu.files.output import identity_of
from bpsf_gpu.files.rows import Row, parse_table
from bpsf_gpu.files.text import decode_whole
from bpsf_gpu.simulation import tallies
from bpsf_gpu.simulation.saving import CURVE, OBSERVABLES, PARAMETERS, note_in
from bpsf_gpu.simulation.statistics import Counts, rates, rates_per_round
from bpsf_gpu.simulation.tasks import detector_bases, format_parameters

Record = dict[str, Any]
_OF_ESTIMATES = ("tallies", "mean_faults", "rarest_fault")
_NOTES = {"curve": CURVE, "observables": OBSERVABLES, "parameters": PARAMETERS}
_NOT_LABELS = {*vars(Counts()), *rates(0, 0, 1), *_NOTES, "decoder", "observable_errors", "gaps", "version", "seed"}
_NOT_LABELS |= {f"interval_{end}{unit}" for end in ("low", "high") for unit in ("", "_per_round")}
_NOT_LABELS |= {"detectors", "estimated"}


def labels_of(row: Row, *without: str) -> dict[str, Any]:
    items = row.metadata.items() if isinstance(row.metadata, dict) else ()
    return {key: value for key, value in items if key not in (*without, *_OF_ESTIMATES)}


def is_estimate(row: Row) -> bool:
    """Its shots had chosen numbers of faults, so its errors over its shots are no rate."""
    return bool(tallies.histogram(tallies.FAULTS, row.counts)) and {*_OF_ESTIMATES} <= {*(row.metadata or ())}


def whole_label(row: Row, *names: str) -> int | None:
    """The first of these labels that is a positive whole number."""
    values = map(labels_of(row).get, names)
    return next(
        (int(value) for value in values if isinstance(value, int | float) and value >= 1 and not value % 1), None
    )


def rounds_of(row: Row) -> int | None:
    return whole_label(row, "rounds", "r")


def parameters_of(row: Row) -> list[int]:
    """Its code's n, k and d, as far as they are known. Older rows have only the code's name to go by."""
    name = str(labels_of(row).get("code"))
    if noted := note_in(row, PARAMETERS):
        return list(map(int, re.findall(r"\d+", noted)))
    if own := re.fullmatch(r"css-(\d+)-(\d+)-\w+", name):
        return [int(own[1]), int(own[2])]
    with contextlib.suppress(ValueError):
        code = codes.get(name)
        return [code.n, code.k, *filter(None, [code.distance])]
    return []


def observables_of(row: Row) -> int:
    """One, as in sinter, where nothing says."""
    if noted := note_in(row, OBSERVABLES):
        return int(noted)
    if parameters := parameters_of(row):
        return parameters[1] * (2 if labels_of(row).get("noise") == "code-capacity" else 1)
    return whole_label(row, "k") or 1


def notes_of(result: Mapping[str, Any]) -> dict[str, int]:
    return {f"{note}{result[key]}": 1 for key, note in _NOTES.items() if result.get(key)}


def row_of_result(result: Mapping[str, Any]) -> Row:
    """Of a record or of simulate's JSON, where labels and counts stand side by side."""
    bins = {f"{what}@{tallies.GAP}={b['gap']}": b[what] for b in result.get("gaps", ()) for what in ("shots", "errors")}
    labels = {key: value for key, value in result.items() if key not in _NOT_LABELS}
    numbers = result["shots"], result["errors"], result.get("discards", 0), result.get("seconds", 0)
    return Row(*numbers, result.get("decoder", ""), "", labels, collections.Counter(bins | notes_of(result)))


def row_of_estimate(report: Mapping[str, Any]) -> Row:
    bins = {f"{what}@{tallies.FAULTS}={e['faults']}": e[what] for e in report["faults"] for what in ("shots", "errors")}
    numbers = report["shots"], report["errors"], 0, report["seconds"]
    return Row(*numbers, report["decoder"], "", report["task"], collections.Counter(bins | notes_of(report)))


def read_files(paths: Iterable[str | Path]) -> tuple[list[Row], dict[str | Path, list[Any]]]:
    """The totals of the CSV files, and the reports in each JSON file. A file counts once, however it is named."""
    totals: dict[str, Row] = {}
    reports = {}
    for path in {identity_of(path) or path: path for path in paths}.values():
        data = Path(path).read_bytes()
        if not (text := decode_whole(data)[0].lstrip("\ufeff \t\r\n")).startswith(("{", "[")):
            parse_table(data, path, totals)
            continue
        try:
            loaded = json.loads(text)
        except (RecursionError, ValueError) as error:
            raise ValueError(f"{path} is not valid JSON: {error}.") from None
        # A joint rate is worked out again from its two parts.
        each = loaded if isinstance(loaded, list) else [loaded]
        reports[path] = [report for report in each if not (isinstance(report, dict) and report.get("joint") is True)]
    return list(totals.values()), reports


@contextlib.contextmanager
def expecting(path: str | Path, commands: str) -> Iterator[None]:
    try:
        yield
    except (AttributeError, KeyError, TypeError):
        raise ValueError(f"{path} is not the JSON that bpsf {commands} writes.") from None


def paths_in(results: Any) -> list[str | Path] | None:
    """None if the results are not files."""
    if isinstance(results, str | os.PathLike):
        return [os.fspath(results)]
    is_paths = isinstance(results, list | tuple) and all(isinstance(each, str | os.PathLike) for each in results)
    return list(results) if is_paths else None


def rows_of(results: Any) -> list[Row]:
    """Of files, of records, or of a DataFrame of them. Records of estimates lack the counts, and are left out."""
    if (paths := paths_in(results)) is not None:
        rows, reports = read_files(paths)
        for path, each in reports.items():
            with expecting(path, "simulate or estimate"):
                rows += [(row_of_estimate if "estimates" in report else row_of_result)(report) for report in each]
        return rows
    records = results.to_dict("records") if hasattr(results, "to_dict") else results
    records = list(records) if isinstance(records, Iterable) else [None]
    if not all(isinstance(record, Mapping) and {"shots", "errors"} <= record.keys() for record in records):
        raise TypeError("results must be a path, a list of paths, or records with shots and errors.")
    # A DataFrame has NaN, which is unequal to itself, for a label that a task lacks.
    known = (
        {key: value for key, value in record.items() if value is not None and value == value} for record in records
    )
    rows = [row_of_result(record) for record in known if not record.get("estimated")]
    for row in rows:
        if not 0 <= row.errors <= row.shots - row.discards:
            raise ValueError(f"A record has {row.errors} errors in {row.shots - row.discards} shots.")
    return rows


def _rates_of(row: Row) -> dict[str, Any]:
    if not is_estimate(row):
        return rates(row.errors, row.shots - row.discards, rounds_of(row), observables_of(row))
    mean = row.metadata["mean_faults"]
    (found,) = rates_at(Spectrum.of(row.counts, mean, row.metadata["rarest_fault"]), [mean])
    return found | rates_per_round(found["rate"], found["interval"], rounds_of(row), observables_of(row))


def _record_of(row: Row) -> Record:
    labels = {
        key: json.dumps(value, sort_keys=True) if isinstance(value, dict | list) else value
        for key, value in labels_of(row).items()
    }
    record = {"decoder": row.decoder, **labels, "shots": row.shots, "errors": row.errors, "discards": row.discards}
    found, parameters = _rates_of(row), parameters_of(row)
    for unit in ("", "_per_round"):
        low, high = found[f"interval{unit}"] or (None, None)
        record |= {f"rate{unit}": found[f"rate{unit}"], f"interval_low{unit}": low, f"interval_high{unit}": high}
    return record | {
        "seconds": row.seconds,
        "estimated": is_estimate(row),
        "observables": observables_of(row),
        "parameters": format_parameters(*parameters) if parameters else None,
        "detectors": detector_bases(labels),
        "curve": note_in(row, CURVE),
    }


def read_results(path: str | Path | list[str | Path]) -> list[Record]:
    """One flat record for each task that `simulate`, `estimate` or sinter saved, ready for `pandas.DataFrame`.

    A record has the task's labels, `decoder`, `shots`, `errors`, `discards`, `seconds`, and `rate` with its 95%
    `interval_low` and `interval_high`. Those three come again with `_per_round`. Where `estimated` is true, the rate
    is that of `estimate` at the task's own p, and not its errors over its shots.
    """
    if paths_in(path) is None:
        raise TypeError(f"path must be a path or a list of paths, but is {path!r}.")
    return [_record_of(row) for row in rows_of(path)]
