"""A detector error model with its loops left rolled up, from which any stretch of errors can be taken."""

import dataclasses
import functools
import operator
import re
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
import stim
from scipy.sparse import csr_array

from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.sparse import binary_matrix

# Reading the text is several times faster than visiting Stim's objects one by one.
_STRUCTURE = re.compile(r"^ *(repeat \d+ \{|\}|shift_detectors.* \d+)$", re.MULTILINE)
_ERROR_LINE = re.compile(r"^ *error\(([^)]*)\)(.*)$", re.MULTILINE)
FAR = 2**62  # Beyond every detector.


def _join(parts: list[tuple[csr_array, np.ndarray]], width: int) -> csr_array:
    """Stacks a copy of each matrix for each of its offsets, with that added to the columns."""
    sizes = [np.tile(np.diff(matrix.indptr), len(offsets)) for matrix, offsets in parts]
    columns = [np.add.outer(offsets, matrix.indices).ravel() for matrix, offsets in parts]
    starts, indices = (np.concatenate([np.zeros(n, np.int64), *x]) for n, x in ((1, sizes), (0, columns)))
    kind = np.int32 if max(width, len(indices)) < 2**31 else np.int64
    entries = np.ones(len(indices), np.uint8), indices.astype(kind), np.cumsum(starts, dtype=kind)
    return csr_array(entries, shape=(len(starts) - 1, width))


@dataclasses.dataclass(eq=False)
class Block:
    """Errors with no loop among them. Detectors count from the block's start, and the next starts `shift` later."""

    detectors: csr_array
    probabilities: np.ndarray
    observables: csr_array
    shift: int

    def __post_init__(self) -> None:
        starts, seen = self.detectors.indptr, np.diff(self.detectors.indptr) > 0
        self.first, self.last = np.zeros((2, len(seen)), np.int64)
        self.first[seen], self.last[seen] = (
            self.detectors.indices[p] for p in (starts[:-1][seen], starts[1:][seen] - 1)
        )
        self.seen = seen
        # The observables that unseen errors flip, if those with p > 1/2 are taken to happen.
        self.presumed: np.ndarray = (~seen & (self.probabilities > 0.5)).astype(np.uint8) @ self.observables & 1
        self.reach = int(self.first.min(initial=FAR)), int(self.first.max(initial=-FAR))
        self.span = int((self.last - self.first).max(initial=0))

    @classmethod
    def parse(cls, texts: list[tuple[str, int]], shift: int, observables: int) -> Self:
        """Each text comes with the shift that applies to it."""
        found = [_ERROR_LINE.findall(text) for text, _ in texts]
        errors = [error for group in found for error in group]
        offsets = np.repeat([offset for _, offset in texts], list(map(len, found))).astype(np.int64)
        counts = np.array([targets.count("D") + targets.count("L") for _, targets in errors], np.int64)
        numbers = "".join(targets for _, targets in errors).replace(" ^", "").replace("D", "0 ").replace("L", "1 ")
        kind, target = np.fromstring(numbers, np.int64, sep=" ").reshape(-1, 2).T
        error = np.repeat(np.arange(len(errors)), counts)
        return cls(
            binary_matrix(error[kind == 0], (target + offsets[error])[kind == 0], (len(errors), FAR)),
            np.array([float(probability) for probability, _ in errors]),
            binary_matrix(error[kind == 1], target[kind == 1], (len(errors), observables)),
            shift,
        )

    def rows(self, rows: np.ndarray, repeats: int = 1) -> "Block":
        """With `repeats`, each error stands for an odd number of that many."""
        p = self.probabilities[rows]
        sign = np.where((p > 0.5) & bool(repeats % 2), -1, 1)
        with np.errstate(divide="ignore"):
            merged = -np.expm1(float(repeats) * np.log1p(-2 * np.minimum(p, 1 - p))) / 2
        p = p if repeats == 1 else np.where(sign < 0, 1 - merged, merged)
        return Block(self.detectors[rows], p, self.observables[rows], self.shift)


# A block, where its detectors start, and how often it is repeated there.
Placed = tuple[Block, int, int]


class Loop:
    """The whole model is a loop that runs once."""

    def __init__(self, count: int, body: list["Block | Loop"]) -> None:
        self.count, self.body = count, body
        self.starts = [0]
        for node in body:
            self.starts.append(self.starts[-1] + node.shift)
        self.period = self.starts.pop()
        self.shift: int = count * self.period
        reaches = [(a + n.reach[0], a + n.reach[1]) for a, n in zip(self.starts, body, strict=True) if n.reach[1] >= 0]
        self._low, self._high = min((r[0] for r in reaches), default=FAR), max((r[1] for r in reaches), default=-FAR)
        # The least and greatest first detector of any error.
        self.reach: tuple[int, int] = (
            (self._low, self._high + self.shift - self.period) if count and reaches else (FAR, -FAR)
        )
        self.span: int = max((node.span for node in body), default=0)
        self.presumed: Any = functools.reduce(operator.xor, (node.presumed for node in body), 0) * (count % 2)

    @classmethod
    def parse(cls, dem: stim.DetectorErrorModel) -> "Loop":
        observables, pieces = dem.num_observables, _STRUCTURE.split(str(dem.without_tags()))
        bodies: list[list[Block | Loop]] = [[]]
        counts: list[int] = []
        texts, shift = [], 0
        for text, line in zip(pieces[::2], [*pieces[1::2], ""], strict=True):
            texts.append((text, shift))
            if line.startswith("shift"):
                shift += int(line.split()[-1])
                continue
            if shift or any("error" in text for text, _ in texts):
                bodies[-1].append(Block.parse(texts, shift, observables))
            texts, shift = [], 0
            if line == "}":
                body = bodies.pop()
                bodies[-1].append(cls(counts.pop(), body))
            elif line:
                counts.append(int(line.split()[1]))
                bodies.append([])
        return cls(1, bodies[0])

    def place(self, low: int, high: int, start: int = 0, repeats: int = 1) -> Iterator[Placed]:
        """The blocks that may hold an error whose first detector is from `low` to below `high`."""
        turns: Iterable[int] = [0]
        if self.period:
            first, last = -((start + self._high - low) // self.period), (high - 1 - start - self._low) // self.period
            turns = range(max(first, 0), min(last + 1, self.count))
        else:
            repeats *= self.count
        for turn in turns:
            for offset, node in zip(self.starts, self.body, strict=True):
                at = start + turn * self.period + offset
                if node.reach[1] >= 0 and at + node.reach[0] < high and at + node.reach[1] >= low:
                    yield from node.place(low, high, at, repeats) if isinstance(node, Loop) else [(node, at, repeats)]

    def unrolled(self, detectors: int, observables: int) -> ErrorModel:
        """One mechanism for each `error` instruction of the flattened model, in its order."""
        nodes = zip(self.body, self.starts, strict=True)
        once = join(
            [(n.unrolled(FAR, observables) if isinstance(n, Loop) else n, a) for n, a in nodes if n.reach[1] >= 0],
            detectors,
            observables,
        )
        if self.count == 1:
            return once
        offsets = np.arange(self.count) * self.period
        return ErrorModel(
            _join([(once.detectors, offsets)], detectors),
            np.tile(once.probabilities, self.count),
            _join([(once.observables, 0 * offsets)], observables),
            has_observables=True,
        )


def join(parts: list[tuple[Block | ErrorModel, int]], detectors: int, observables: int) -> ErrorModel:
    """The parts' errors, one after another. Each comes with what to add to its detectors."""
    return ErrorModel(
        _join([(part.detectors, np.array([offset])) for part, offset in parts], detectors),
        np.concatenate([np.zeros(0), *(part.probabilities for part, _ in parts)]),
        _join([(part.observables, np.zeros(1, np.int64)) for part, _ in parts], observables),
        has_observables=True,
    )
