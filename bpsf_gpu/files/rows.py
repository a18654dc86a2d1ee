"""The text of sinter's CSV: its columns by name, in whatever layout a file has."""

import collections
import csv
import dataclasses
import io
import json
import math
import re
from pathlib import Path
from typing import Any, Self

from bpsf_gpu.files.cells import count_of, real_of
from bpsf_gpu.files.text import decode_whole

_NEEDED = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata")
_COLUMNS = (*_NEEDED, "custom_counts")
_INDEX_NAMES = ("", "index", "unnamed:_0")
_TITLE_LINES = 10
HEADER = ",".join(_COLUMNS)


@dataclasses.dataclass
class Row:
    shots: int
    errors: int
    discards: int
    seconds: float
    decoder: str
    strong_id: str
    metadata: Any
    counts: collections.Counter[str]

    def add(self, other: "Row") -> None:
        for field in ("shots", "errors", "discards", "seconds", "counts"):
            setattr(self, field, getattr(self, field) + getattr(other, field))


def _split(line: str, delimiter: str) -> list[str]:
    (fields,) = csv.reader([line.strip(" \r\n\ufeff")], delimiter=delimiter, strict=True, skipinitialspace=True)
    return [field.strip() for field in fields]


@dataclasses.dataclass(frozen=True)
class Layout:
    columns: tuple[str, ...] = _COLUMNS
    delimiter: str = ","
    newline: str = "\n"

    @classmethod
    def of_header(cls, line: str) -> Self | None:
        for delimiter in ",;\t|" if "discards" in line.lower() else "":
            names = tuple(name.strip(' "\r\n\t\ufeff').lower().replace(" ", "_") for name in line.split(delimiter))
            if all(names.count(name) == 1 for name in _NEEDED):
                return cls(names, delimiter, line[len(line.rstrip("\r\n")) :] or "\n")
        return None

    def parse(self, line: str) -> Row:
        fields = _split(line, self.delimiter)
        cells = dict(zip(self.columns, fields, strict=False))
        # A spreadsheet may drop empty cells at the end of a whole line, or add some.
        is_short = len(fields) < len(self.columns) and (line[-1] not in "\r\n" or not cells.keys() >= {*_NEEDED})
        if is_short or any(fields[len(self.columns) :]):
            raise ValueError(f"expected {len(self.columns)} fields, but found {len(fields)}")
        shots, errors, discards = (count_of(cells[name]) for name in _NEEDED[:3])
        if not 0 <= errors <= errors + discards <= shots:
            raise ValueError(f"{errors} errors and {discards} discards do not fit {shots} shots")
        if not 0 <= (seconds := real_of(cells["seconds"])) < math.inf:
            raise ValueError(f"{seconds} is not a number of seconds")
        if not cells["strong_id"]:
            raise ValueError("its strong_id is empty")
        custom = dict(json.loads(cells.get("custom_counts") or "{}"))
        counts = collections.Counter({key: int(n) for key, n in custom.items()})
        names = cells["decoder"], cells["strong_id"]
        metadata = json.loads(cells["json_metadata"] or "null")
        return Row(shots, errors, discards, seconds, *names, metadata, counts)

    def line(self, row: Row, index: int) -> str:
        """Columns that are not sinter's are left empty, except that an index goes on counting."""
        extras = [json.dumps(value, separators=(",", ":"), sort_keys=True) for value in (row.metadata, row.counts)]
        values = [row.shots, row.errors, row.discards, f"{row.seconds:.4f}", row.decoder, row.strong_id, *extras]
        cells, text = dict(zip(_COLUMNS, values, strict=True)), io.StringIO()
        fields = [cells.get(name, "") for name in self.columns]
        fields[0] = index if self.columns[0] in _INDEX_NAMES else fields[0]
        csv.writer(text, delimiter=self.delimiter, lineterminator=self.newline).writerow(fields)
        return text.getvalue()


@dataclasses.dataclass
class Table:
    totals: dict[str, Row]  # One row for each strong id.
    encoding: str
    layout: Layout | None = None  # The last header's.
    rows: int = 0
    whole_bytes: int = 0  # All of them, unless a crash cut off the last line.


def parse_table(data: bytes, name: str | Path, totals: dict[str, Row]) -> Table:
    """Adds the rows into `totals`."""
    text, encoding = decode_whole(data)
    table, titles = Table(totals, encoding, whole_bytes=len(data)), 0
    for number, line in enumerate(re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text), 1):
        try:
            if not line.strip(' ,;|"\t\r\n\ufeff'):
                continue
            if layout := Layout.of_header(line):
                if line[-1] not in "\r\n" and HEADER.startswith(line):
                    raise ValueError("cut off")
                table.layout = layout
            elif table.layout:
                row = table.layout.parse(line)
                if (total := totals.setdefault(row.strong_id, row)) is not row:
                    total.add(row)
                table.rows += 1
            elif not titles and HEADER.startswith(line):
                raise ValueError("cut off")
            elif (titles := titles + 1) > _TITLE_LINES:
                break
        except (ValueError, TypeError, OverflowError, RecursionError, csv.Error) as error:
            if line[-1] in "\r\n" or _is_whole(line, table.layout):
                raise ValueError(f"{name}: line {number} is not a row of sinter's CSV: {error}.") from None
            table.whole_bytes = len(text[: -len(line)].encode(encoding))
    if titles and not table.layout:
        raise ValueError(f"{name} is not a sinter CSV file: it needs a header with the columns {', '.join(_NEEDED)}.")
    return table


def _is_whole(line: str, layout: Layout | None) -> bool:
    """A bad last line that has all of its fields was not left by a crash, and is not dropped."""
    try:
        fields = _split(line, layout.delimiter) if layout else []
    except csv.Error:
        return False
    return layout is not None and len(fields) >= len(layout.columns) and fields[-1][-1:] in ("", "}")


def read_totals(path: str | Path, earlier: dict[str, Row] | None = None) -> dict[str, Row]:
    """One row for each strong id, added into `earlier` if that is given."""
    return parse_table(Path(path).read_bytes(), path, earlier or {}).totals


def labels_in(file_name: str) -> list[str]:
    """Each NAME=VALUE in a circuit's file name, as sinter reads them. A name that is not all labels has none."""
    stem = re.sub(r"(\.[a-z]+)+$", "", file_name.rpartition("/")[2])
    return stem.split(",") if re.fullmatch(r"\w+=[^,=]*(,\w+=[^,=]*)*", stem) else []
