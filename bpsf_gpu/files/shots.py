"""Stim's six shot formats, a batch at a time. Stim's own reader takes whole files only."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from bpsf_gpu.bits import pack, packed_width, unpack
from bpsf_gpu.files.cells import bit_of, split_row, without_comment
from bpsf_gpu.files.text import as_text

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
_HITS = re.compile(r"([0-9]+(\s*,\s*[0-9]+)*)?")
_TEXT = re.compile(
    rb'(#[ -~\t]*\r?\n)*["\s]*[01][01\s,;.eE+"]*'
    rb"|shot[shotDL\d\s]*|[\d\s]+,[\d,\s]*|(?i:(true|false)[truefals,;\s]*)"
)
_DETS = re.compile(r"shot(\s+[DL][0-9]+)*")


@dataclasses.dataclass
class ShotReader:
    """Reads shots made of `detectors` bits and then `observables` bits."""

    stream: IO[bytes]
    name: str
    format: str
    detectors: int
    observables: int

    @property
    def width(self) -> int:
        return self.detectors + self.observables

    def batches(self, size: int) -> Iterator[np.ndarray]:
        """Yields packed rows: `size` of them, a multiple of 64, until the last batch."""
        if self.format in ("b8", "ptb64"):
            return self._read_blocks(size)
        return self._read_runs(size) if self.format == "r8" else self._read_lines(size)

    def _error(self, problem: str) -> ValueError:
        parts = [f"{n} {what}" for n, what in ((self.detectors, "detectors"), (self.observables, "observables")) if n]
        return ValueError(f"{self.name}: {problem} Expected {self.format} shots of {' and '.join(parts) or '0 bits'}.")

    def _read_bytes(self, count: int, first: bool) -> bytes:
        data = self.stream.read(count)
        # Text would pass for binary shots whenever its length happened to fit.
        head = data[:4096].removeprefix(b"\xef\xbb\xbf").removeprefix(b"\xff\xfe")
        head = head[::2] if data.startswith(b"\xff\xfe") else head
        if first and len(head) >= 8 and _TEXT.fullmatch(head):
            raise self._error("this is text, not binary data. Name its format: 01, hits or dets.")
        return data

    def _read_blocks(self, size: int) -> Iterator[np.ndarray]:
        shots, block = (1, packed_width(self.width)) if self.format == "b8" else (64, 8 * self.width)
        if not block:
            raise self._error("the number of shots cannot be told, since each takes no bytes. Use 01.")
        total = 0
        while data := self._read_bytes(size // shots * block, first=not total):
            total += len(data)
            if total % block:
                raise self._error(f"truncated, or of another width: {total} bytes is not a multiple of {block}.")
            rows = np.frombuffer(data, np.uint8).reshape(-1, block)
            if self.format == "ptb64":
                bits = unpack(rows, 64 * self.width).reshape(-1, self.width, 64)
                rows = pack(bits.transpose(0, 2, 1).reshape(-1, self.width))
            yield rows

    def _read_runs(self, size: int) -> Iterator[np.ndarray]:
        """A byte counts the zeros before a one; 255 means no one yet. Each shot ends with an extra one."""
        stride = self.width + 1
        ones, position, done = np.zeros(0, np.int64), 0, 0
        while True:
            runs = np.frombuffer(self._read_bytes(1 << 18, first=not position and not done), np.uint8)
            ends = position + np.cumsum(runs.astype(np.int64) + (runs != 255))
            ones = np.concatenate([ones, ends[runs != 255] - 1])
            position = int(ends[-1]) if len(runs) else position
            while count := size if position >= size * stride else 0 if len(runs) else position // stride:
                used = np.searchsorted(ones, count * stride)
                bits = np.zeros((count, stride), np.uint8)
                bits.ravel()[ones[:used]] = 1
                if not bits[:, -1].all():
                    raise self._error(f"shot {done + int(bits[:, -1].argmin()) + 1} has another width.")
                yield pack(bits[:, :-1])
                ones, position, done = ones[used:] - count * stride, position - count * stride, done + count
            if not len(runs):
                break
        if position:
            raise self._error(f"truncated in shot {done + 1}.")

    def _lines(self) -> Iterator[tuple[int, str]]:
        # In hits, and with no bits at all, an empty line is a shot.
        keep_empty = self.format == "hits" or (self.format == "01" and not self.width)
        text, longest = as_text(self.stream), 32 * self.width + 4096
        for number, line in enumerate(iter(lambda: text.readline(longest), ""), 1):
            if len(line) == longest:
                raise self._error(f"line {number} has over {longest - 1} characters.")
            is_comment = line.startswith("#") and not without_comment(line).strip()
            if not is_comment and ((line := line.strip()).strip(",;") or keep_empty):
                yield number, line

    def _read_lines(self, size: int) -> Iterator[np.ndarray]:
        lines = self._lines()
        while batch := list(itertools.islice(lines, size)):
            yield pack(self._parse_digits(batch) if self.format == "01" else self._parse_lists(batch))

    def _parse_digits(self, batch: list[tuple[int, str]]) -> np.ndarray:
        if all(len(line) == self.width for _, line in batch):
            digits = "".join(line for _, line in batch).encode("ascii", "replace")
            bits = np.frombuffer(digits, np.uint8).reshape(len(batch), self.width) - ord("0")
            if bits.max(initial=0) <= 1:
                return bits
        return np.array([self._parse_cells(*numbered) for numbered in batch], np.uint8).reshape(len(batch), self.width)

    def _parse_cells(self, number: int, line: str) -> list[int | None]:
        """A row with delimiters, as `np.savetxt` or a spreadsheet writes it."""
        cells = split_row(line)
        if None in (bits := [bit_of(cell) for cell in cells]):
            cell = cells[bits.index(None)]
            stray = cell.strip("01")[:1] if len(cells) == 1 < self.width else cell[:40]
            raise self._error(f"line {number} holds {stray!r}, which is not 0 or 1.")
        if len(bits) != self.width:
            raise self._error(f"line {number} has {len(bits)} bits, so it is truncated or of another width.")
        return bits

    def _parse_lists(self, batch: list[tuple[int, str]]) -> np.ndarray:
        bits = np.zeros((len(batch), self.width), np.uint8)
        spans = {"": (0, self.width), "D": (0, self.detectors), "L": (self.detectors, self.observables)}
        for row, (number, line) in zip(bits, batch, strict=True):
            if not (_HITS if self.format == "hits" else _DETS).fullmatch(line):
                raise self._error(f"line {number} is truncated or in another format: {line[-40:]!r}.")
            for kind, index in re.findall(r"([DL]?)([0-9]+)", line):
                first, count = spans[kind]
                if int(index) >= count:
                    raise self._error(f"line {number} names {kind}{index}, which is out of range.")
                row[first + int(index)] = 1 if kind else 1 ^ row[first + int(index)]  # As Stim reads repeats.
        return bits


def encode_predictions(bits: np.ndarray, format: str) -> bytes:
    """`bits` has one row a shot and one column an observable."""
    shots, width = bits.shape
    if format == "b8":
        return pack(bits).tobytes()
    if format == "01":
        return np.hstack([bits + ord("0"), np.full((shots, 1), ord("\n"), np.uint8)]).tobytes()
    if format == "ptb64":
        if shots % 64:
            raise ValueError(f"ptb64 output needs a multiple of 64 shots, but {shots % 64} are left over.")
        return pack(bits.reshape(shots // 64, 64, width).transpose(0, 2, 1).reshape(-1, 64)).tobytes()
    if format == "r8":
        ones = np.flatnonzero(np.hstack([bits, np.ones((shots, 1), np.uint8)]))
        full_runs, rest = np.divmod(np.diff(ones, prepend=-1) - 1, 255)
        data = np.full(len(ones) + full_runs.sum(), 255, np.uint8)
        data[np.cumsum(full_runs + 1) - 1] = rest
        return data.tobytes()
    hits = (np.flatnonzero(row).tolist() for row in bits)
    if format == "hits":
        return "".join(",".join(map(str, row)) + "\n" for row in hits).encode()
    return "".join("shot" + "".join(f" L{k}" for k in row) + "\n" for row in hits).encode()
