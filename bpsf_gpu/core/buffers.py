"""How many rounds must be seen beyond an error, before it can be committed."""

import math

import numpy as np

from bpsf_gpu.core.compile import compile_for_search
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.model.timeline import Timeline, first_and_last
from bpsf_gpu.options import PRESETS

_MIN_BUFFER, _MAX_BUFFER = 6, 64


def rounds_of_a_logical(timeline: Timeline) -> float | None:
    """For how many rounds a chain of wrong measurements stays cheaper than a logical error.

    None if the middle few rounds hold no logical error.
    """
    start = timeline.num_detectors // 2
    end = start + 2 * timeline.span + 2
    errors = timeline.errors(timeline.placed(start, end), start, end)
    if (distance := compile_for_search(errors, PRESETS["balanced"], 0).distance) == math.inf:
        return None
    first, last = first_and_last(errors)
    is_timelike = (last - first == timeline.round_length) & (np.diff(errors.detectors.indptr) == 2)
    if not (chances := np.bincount(first[is_timelike], errors.probabilities[is_timelike])).any():
        return 0
    return distance / max(float(log_odds(np.minimum(np.median(chances[chances > 0]), 0.5))), 1e-3)


def least_buffer(timeline: Timeline) -> int:
    """A few rounds may hide the lightest logical error, but the root of a round's size is usually near it."""
    rounds = min(max(round(1.2 * math.sqrt(timeline.round_length)), _MIN_BUFFER), _MAX_BUFFER)
    return max(rounds, -(-2 * timeline.usual_span // timeline.round_length))


def default_buffer(timeline: Timeline, logical_rounds: float | None) -> int:
    """A chain of wrong measurements across so many rounds is no cheaper than a logical error."""
    return max(least_buffer(timeline), min(round(logical_rounds or 0), _MAX_BUFFER))
