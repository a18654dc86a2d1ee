"""Where the windows lie."""

import dataclasses
import math
from typing import Self

import numpy as np

from bpsf_gpu.core.building import build_pipeline
from bpsf_gpu.model.limits import LIMITS
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.options import whole_number
from bpsf_gpu.windows.timeline import Timeline, first_and_last

_MIN_BUFFER, _MAX_BUFFER = 6, 64
_MAX_ROUNDS = 2**40


def _rounds_of_a_logical(timeline: Timeline) -> float:
    """For how many rounds a chain of wrong measurements stays cheaper than a logical error."""
    start = timeline.num_detectors // 2
    end = start + 2 * timeline.span + 2
    errors = timeline.errors(timeline.placed(start, end), start, end)
    first, last = first_and_last(errors)
    is_timelike = (last - first == timeline.round_length) & (np.diff(errors.detectors.indptr) == 2)
    chances = np.bincount(first[is_timelike], errors.probabilities[is_timelike])
    if not chances.any() or (distance := build_pipeline(errors, backend="cpu").compiled.distance) == math.inf:
        return 0
    return distance / max(float(log_odds(np.minimum(np.median(chances[chances > 0]), 0.5))), 1e-3)


def default_buffer(timeline: Timeline) -> int:
    """The rounds that follow the committed ones. A chain of wrong measurements across them must not be cheaper than a
    logical error. A few rounds may hide the lightest logical, but the root of a round's size is usually near it."""
    rounds = max(1.2 * math.sqrt(timeline.round_length), _rounds_of_a_logical(timeline))
    return max(min(max(round(rounds), _MIN_BUFFER), _MAX_BUFFER), -(-2 * timeline.span // timeline.round_length))


@dataclasses.dataclass(frozen=True)
class Plan:
    timeline: Timeline
    window: int  # In rounds.
    step: int

    @classmethod
    def choose(cls, timeline: Timeline, window: int | None, step: int | None) -> Self:
        step = None if step is None else whole_number("step", step, 1, _MAX_ROUNDS, " or None")
        if window is None:
            buffer = default_buffer(timeline)
            window = buffer + (step or buffer)
        window = whole_number("window", window, 2, 2 * _MAX_ROUNDS, " or None")
        if step is not None and step >= window:
            raise ValueError(f"step must be less than window, which is {window} rounds, but is {step}.")
        if (size := min(window * timeline.round_length, timeline.num_detectors)) > LIMITS["detectors"]:
            raise ValueError(
                f"A window of {window:,} rounds has {size:,} detectors; the limit is {LIMITS['detectors']:,}."
            )
        return cls(timeline, window, step or window // 2)

    def bounds(self, index: int) -> tuple[int, int, int]:
        """A window's first detector, the first that it does not commit, and the first beyond it."""
        start, commit, end = (self.timeline.start_of(index * self.step + n) for n in (0, self.step, self.window))
        return start, end if end == self.timeline.num_detectors else commit, end
