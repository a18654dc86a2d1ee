"""A model's errors in the order of time, which is the order of its detectors, and the rounds that they fall into."""

import functools
from collections.abc import Iterator
from typing import Self

import numpy as np

from bpsf_gpu.model.blocks import Block, Loop, Placed, join
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.limits import LIMITS
from bpsf_gpu.model.sparse import row_of_entries

_MAX_SPAN = 0.75  # Of all detectors, between the first and last of one error.


def first_and_last(model: ErrorModel) -> tuple[np.ndarray, np.ndarray]:
    """Each error's lowest and highest detector."""
    indices, starts = model.detectors.indices, model.detectors.indptr
    return indices[starts[:-1]], indices[starts[1:] - 1]


def _longest_loop(loop: Loop) -> Loop:
    """The innermost loop that covers most of the detectors."""
    inner = [node for node in loop.body if isinstance(node, Loop) and 2 * node.shift > loop.period]
    return _longest_loop(inner[0]) if inner else loop


def _spans(loop: Loop) -> Iterator[tuple[int, int, int]]:
    """Ranges of first detectors, each with how far its errors reach. A loop counts as one range."""
    for start, node in zip(loop.starts, loop.body, strict=True):
        if isinstance(node, Loop):
            yield from [(start + node.reach[0], start + node.reach[1], node.span)] * (node.reach[1] >= 0)
            continue
        firsts, place = np.unique(node.first[node.seen], return_inverse=True)
        spans = np.zeros(len(firsts), np.int64)
        np.maximum.at(spans, place, (node.last - node.first)[node.seen])
        yield from zip((start + firsts).tolist(), (start + firsts).tolist(), spans.tolist(), strict=True)


class Timeline:
    """A *round* has as many detectors as those in the middle of the model. Elsewhere a real one may take several."""

    def __init__(self, loop: Loop, num_detectors: int, num_observables: int) -> None:
        self._loop, self.num_detectors, self.num_observables = loop, num_detectors, num_observables
        self.span, self.presumed_flips = self._loop.span, self._loop.presumed
        if self.span > min(_MAX_SPAN * self.num_detectors, LIMITS["detectors"] // 8):
            raise ValueError(
                f"The model has no order in time: one error flips detectors that are {self.span:,} apart, of "
                f"{self.num_detectors:,} in all. Windows need several rounds, with the detectors numbered round by "
                "round. For other models use Decoder."
            )
        middle, reach = self.num_detectors // 2, 2 * self.span + 2
        start = max(middle - reach, 0)
        sample = self.errors(self.placed(start, middle + reach), start, middle + reach)
        self.round_length = self._find_round_length(sample)
        self.usual_span = max(int(np.diff(first_and_last(sample), axis=0).max(initial=0)), self.round_length)
        self._origin = (start + self._find_boundary(sample)) % -self.round_length

    @classmethod
    def of(cls, model: ErrorModel) -> Self:
        block = Block(model.detectors.sorted_indices(), model.probabilities, model.observables, 0)
        return cls(Loop(1, [block]), model.num_detectors, model.num_observables)

    @property
    def num_rounds(self) -> int:
        return -((self._origin - self.num_detectors) // self.round_length)

    @property
    def has_nested_loops(self) -> bool:
        return any(isinstance(inner, Loop) for node in self._loop.body if isinstance(node, Loop) for inner in node.body)

    @functools.cached_property
    def wide_stretches(self) -> list[tuple[int, int, int]]:
        """Where errors reach further than usual: the first round, the one beyond, and how many make a real round."""
        found: list[tuple[int, int, int]] = []
        for first, last, span in sorted(_spans(self._loop)) if self.span > self.usual_span else ():
            if (scale := (4 * span + self.usual_span) // (4 * self.usual_span)) > 1:
                low, high = ((detector - self._origin) // self.round_length for detector in (first, last + span))
                if found and low <= found[-1][1]:
                    low, high, scale = found[-1][0], max(found[-1][1] - 1, high), max(found.pop()[2], scale)
                found.append((low, high + 1, scale))
        return found

    def scale_from(self, round: int, count: int) -> int:
        """How many rounds make the largest of so many real rounds, from this one on."""
        scale = 1
        for low, high, own in self.wide_stretches:
            scale = max(scale, own) if high > round and low < round + count * scale else scale
        return scale

    def start_of(self, round: int) -> int:
        """The first round may be shorter than the rest, and so may the last."""
        return min(max(self._origin + round * self.round_length, 0), self.num_detectors)

    def placed(self, low: int, high: int) -> tuple[Placed, ...]:
        """The blocks that `errors` reads, counted from `low`. Equal tuples stand for equal errors."""
        blocks = self._loop.place(low, high)
        return tuple((block, at - low, repeats) for block, at, repeats in blocks)

    def errors(self, placed: tuple[Placed, ...], low: int, high: int) -> ErrorModel:
        """The errors whose first detector is from `low` to below `high`, with the detectors counted from `low`."""
        length = high - low
        parts = [
            (
                block.rows(np.flatnonzero(block.seen & (block.first + at >= 0) & (block.first + at < length)), repeats),
                at,
            )
            for block, at, repeats in placed
        ]
        width = min(high + self.span, self.num_detectors) - low
        return join(list(parts), width, self.num_observables)

    def _find_round_length(self, sample: ErrorModel) -> int:
        """A wrong measurement flips a detector and its twin in the next round. So most detectors have that gap."""
        first, last = first_and_last(sample)
        error, weights = row_of_entries(sample.detectors), np.diff(sample.detectors.indptr)
        gaps = sample.detectors.indices - first[error]
        is_long = (gaps > 0) & (3 * gaps >= (last - first).max(initial=0))
        if (is_long & (weights[error] == 2)).any():
            is_long &= weights[error] == 2
        if not is_long.any():
            return max(self.span, 1)
        pairs = np.unique(np.column_stack([gaps, first[error]])[is_long], axis=0)
        detectors_with = np.bincount(pairs[:, 0])
        length = int(np.flatnonzero(detectors_with == detectors_with.max())[-1])
        # Windows that keep in step with a loop are all alike.
        loop = _longest_loop(self._loop)
        if loop.count > 1 and loop.period % length and length % loop.period:
            fitting = [n for n in range(-(-length // 2), 2 * length) if not loop.period % n or not n % loop.period]
            length = min(fitting, key=lambda n: abs(n - length), default=length)
        return length

    def _find_boundary(self, sample: ErrorModel) -> int:
        """The place at which the fewest errors reach beyond the next round, and then the fewest cross at all."""
        first, last = first_and_last(sample)
        length, size = self.round_length, sample.num_detectors + 2

        def crossing(ends: np.ndarray) -> np.ndarray:
            kept = ends > first
            return np.cumsum(np.bincount(first[kept] + 1, minlength=size) - np.bincount(ends[kept] + 1, minlength=size))

        places = np.arange(length) + max(min(self.span, sample.num_detectors - self.span - length), 1)
        places = places[places < size]
        return int(places[np.lexsort((crossing(last)[places], crossing(last - length)[places]))[0]])
