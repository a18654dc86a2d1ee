"""Where the windows lie."""

import bisect
import dataclasses
import functools
from typing import NamedTuple, Self

from bpsf_gpu.core.buffers import default_buffer, rounds_of_a_logical
from bpsf_gpu.model.limits import LIMITS
from bpsf_gpu.model.timeline import Timeline
from bpsf_gpu.options import whole_number

_MAX_ROUNDS = 2**40


class _Stretch(NamedTuple):
    """Consecutive windows of one size."""

    first_window: int
    first_round: int
    scale: int  # The timeline's rounds in a real one.


@dataclasses.dataclass(frozen=True)
class Plan:
    timeline: Timeline
    window: int  # In rounds.
    step: int
    follows_rounds: bool = True  # Whether windows grow where rounds do. Before version 0.4 they did not.

    @classmethod
    def choose(cls, timeline: Timeline, window: int | None, step: int | None) -> Self:
        step = None if step is None else whole_number("step", step, 1, _MAX_ROUNDS, " or None")
        if window is None:
            buffer = default_buffer(timeline, rounds_of_a_logical(timeline))
            window = buffer + (step or buffer)
        window = whole_number("window", window, 2, 2 * _MAX_ROUNDS, " or None")
        if step is not None and step >= window:
            raise ValueError(f"step must be less than window, which is {window} rounds, but is {step}.")
        if (size := min(window * timeline.round_length, timeline.num_detectors)) > LIMITS["detectors"]:
            raise ValueError(
                f"A window of {window:,} rounds has {size:,} detectors; the limit is {LIMITS['detectors']:,}."
            )
        return cls(timeline, window, step or window // 2)

    @functools.cached_property
    def _stretches(self) -> list[_Stretch]:
        if not self.follows_rounds:
            return [_Stretch(0, 0, 1)]
        edges = sorted(edge for low, high, _ in self.timeline.wide_stretches for edge in (low, high))
        found, index, start = list[_Stretch](), 0, 0
        while True:
            scale = self.timeline.scale_from(start, self.window)
            found.append(_Stretch(index, start, scale))
            if (place := bisect.bisect_right(edges, start)) == len(edges):
                return found
            count = max((edges[place] - start - self.window * scale) // (self.step * scale), 1)
            index, start = index + count, start + count * self.step * scale

    def bounds(self, index: int) -> tuple[int, int, int]:
        """A window's first detector, the first that it does not commit, and the first beyond it."""
        own = self._stretches[bisect.bisect_right(self._stretches, index, key=lambda each: each.first_window) - 1]
        rounds = ((index - own.first_window) * self.step + more for more in (0, self.step, self.window))
        start, commit, end = (self.timeline.start_of(own.first_round + own.scale * count) for count in rounds)
        return start, end if end == self.timeline.num_detectors else commit, end
