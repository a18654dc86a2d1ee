"""Appends to sinter's CSV of results, so that no crash loses or repeats a batch."""

import contextlib
import fcntl
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from bpsf_gpu.files.output import check_not_read_only
from bpsf_gpu.files.rows import HEADER, Layout, Row, parse_table

# Locks are taken on bytes far past the end: one for writing, and one after it for each task.
_WRITE_LOCK = 1 << 60


class StatsFile:
    """Several processes may append to one file, as long as they claim different tasks."""

    def __init__(self, path: str | Path) -> None:
        if os.path.exists(path) and not stat.S_ISREG(os.stat(path).st_mode):
            raise ValueError(f"Results can only be saved to a regular file, which {path} is not.")
        check_not_read_only(path)
        self._path, self._layout, self._encoding, self._rows = path, Layout(), "utf-8", 0
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    @property
    def has_custom_counts(self) -> bool:
        return "custom_counts" in self._layout.columns

    def totals(self) -> dict[str, Row]:
        with self._writing():
            return self._repair()

    def claim(self, strong_id: str) -> Row | None:
        """Keeps other processes from saving the task until this file is closed. Returns its total so far."""
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _WRITE_LOCK + 1 + int(strong_id[:12], 16))
        except (BlockingIOError, PermissionError):
            raise ValueError(f"Another process is saving the same task to {self._path}. Use --workers.") from None
        return self.totals().get(strong_id)

    def append(self, row: Row) -> None:
        with self._writing():
            if not self._ends_a_line():  # Another writer died in mid-line.
                self._repair()
            self._write(self._layout.line(row, self._rows))
            self._rows += 1

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        fcntl.lockf(self._file, fcntl.LOCK_EX, 1, _WRITE_LOCK)
        try:
            yield
        finally:
            fcntl.lockf(self._file, fcntl.LOCK_UN, 1, _WRITE_LOCK)

    def _ends_a_line(self) -> bool:
        tail = os.pread(self._file.fileno(), 4, max(self._file.seek(0, os.SEEK_END) - 4, 0))
        return tail.endswith(("\n".encode(self._encoding), "\r".encode(self._encoding)))

    def _repair(self) -> dict[str, Row]:
        """Leaves the file with a header and a whole last line, and returns its totals."""
        self._file.seek(0)
        table = parse_table(data := self._file.readall(), self._path, {})
        self._layout, self._encoding, self._rows = table.layout or Layout(), table.encoding, table.rows
        if table.whole_bytes < len(data):
            self._file.truncate(table.whole_bytes)
        if table.whole_bytes > 4 and not self._ends_a_line():  # More than a byte order mark.
            self._write(self._layout.newline)
        if not table.layout:
            self._write(HEADER + "\n")
        return table.totals

    def _write(self, text: str) -> None:
        size, data = self._file.seek(0, os.SEEK_END), text.encode(self._encoding)
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            self._file.truncate(size)
            raise OSError(
                f"Cannot save to {self._path}: {error.strerror}. What it holds is intact; run again to resume."
            ) from None
