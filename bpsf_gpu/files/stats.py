"""sinter's CSV of results, appended to so that no crash loses or repeats a batch."""

import collections
import csv
import dataclasses
import fcntl
import io
import json
import os
import stat
from pathlib import Path
from typing import Any, Self

from bpsf_gpu.files.text import as_text, encoding_of

_COLUMNS = [
    "shots",
    "errors",
    "discards",
    "seconds",
    "decoder",
    "strong_id",
    "json_metadata",
    "custom_counts",
]
_HEADER = ",".join(_COLUMNS) + "\n"
# Locks are taken on bytes far past the end: one for writing, and one after it for each task.
_WRITE_LOCK = 1 << 60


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

    @classmethod
    def parse(cls, line: str) -> Self:
        fields = [field.strip() for field in next(csv.reader([line], strict=True, skipinitialspace=True))]
        if len(fields) != len(_COLUMNS):
            raise ValueError(f"expected {len(_COLUMNS)} fields, but found {len(fields)}")
        shots, errors, discards = map(int, fields[:3])
        if not 0 <= errors <= errors + discards <= shots:
            raise ValueError(f"{errors} errors and {discards} discards do not fit {shots} shots")
        counts = collections.Counter({key: int(n) for key, n in dict(json.loads(fields[7] or "{}")).items()})
        return cls(shots, errors, discards, float(fields[3]), fields[4], fields[5], json.loads(fields[6]), counts)

    def line(self) -> str:
        text = io.StringIO()
        extras = [json.dumps(value, separators=(",", ":"), sort_keys=True) for value in (self.metadata, self.counts)]
        numbers = [self.shots, self.errors, self.discards, f"{self.seconds:.4f}"]
        csv.writer(text, lineterminator="\n").writerow([*numbers, self.decoder, self.strong_id, *extras])
        return text.getvalue()


def _parse(data: bytes, name: str | Path, totals: dict[str, Row]) -> tuple[dict[str, Row], bool]:
    """Adds to each task's total. Also returns whether the last line was cut off by a crash."""
    has_header = False
    for number, line in enumerate(as_text(io.BytesIO(data)), 1):
        if not line.strip():
            continue
        if [field.strip(' "\n\t') for field in line.split(",")] == _COLUMNS:
            has_header = True
            continue
        if not has_header:
            if _HEADER.startswith(line):
                return totals, True
            raise ValueError(f"{name} is not a sinter CSV file: its first line should be {_HEADER.strip()}")
        try:
            row = Row.parse(line.strip())
        except (ValueError, TypeError, csv.Error) as error:
            if not line.endswith("\n"):
                return totals, True
            raise ValueError(f"{name}: line {number} is not a row of sinter's CSV: {error}.") from None
        if (total := totals.setdefault(row.strong_id, row)) is not row:
            for field in ("shots", "errors", "discards", "seconds", "counts"):
                setattr(total, field, getattr(total, field) + getattr(row, field))
    return totals, False


def read_totals(path: str | Path, earlier: dict[str, Row] | None = None) -> dict[str, Row]:
    """One row for each strong id, added into `earlier` if that is given."""
    return _parse(Path(path).read_bytes(), path, earlier or {})[0]


class StatsFile:
    """Several processes may append to one file, as long as they run different tasks."""

    def __init__(self, path: str | Path, strong_id: str) -> None:
        self._path = path
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        try:
            if not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
                raise ValueError(f"Results can only be saved to a regular file, which {path} is not.")
            try:
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _WRITE_LOCK + 1 + int(strong_id[:12], 16))
            except (BlockingIOError, PermissionError):
                raise ValueError(f"Another process is saving the same task to {path}. Use --workers instead.") from None
            fcntl.lockf(self._file, fcntl.LOCK_EX, 1, _WRITE_LOCK)
            self.saved = self._repair().get(strong_id)
            fcntl.lockf(self._file, fcntl.LOCK_UN, 1, _WRITE_LOCK)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def append(self, row: Row) -> None:
        fcntl.lockf(self._file, fcntl.LOCK_EX, 1, _WRITE_LOCK)
        try:
            if os.pread(self._file.fileno(), 1, max(self._file.seek(0, os.SEEK_END) - 1, 0)) != b"\n":
                self._repair()  # Another writer died in mid-line.
            self._write(row.line())
        finally:
            fcntl.lockf(self._file, fcntl.LOCK_UN, 1, _WRITE_LOCK)

    def _repair(self) -> dict[str, Row]:
        """Leaves the file with a header and a whole last line, and returns its totals."""
        self._file.seek(0)
        data = self._file.readall()
        totals, cut_off = _parse(data, self._path, {})
        if encoding_of(data[:4]) != "utf-8-sig":
            raise ValueError(f"{self._path} is in {encoding_of(data[:4])}. Save it as UTF-8 to add to it.")
        if cut_off:
            data = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1]
            self._file.truncate(len(data))
        if b"shots" not in data:
            self._write(_HEADER)
        elif not data.endswith(b"\n"):
            self._write("\n")
        return totals

    def _write(self, text: str) -> None:
        size, data = self._file.seek(0, os.SEEK_END), text.encode()
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            self._file.truncate(size)
            raise OSError(
                f"Cannot save to {self._path}: {error.strerror}. What it holds is intact; run again to resume."
            ) from None
