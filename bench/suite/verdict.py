"""Whether a difference from another revision, on the same shots, is more than chance."""

from collections.abc import Sequence

import numpy as np
import scipy.stats

_CHANCE = 0.002  # One-sided, for one circuit. Two equally good decoders then pass a whole run 19 times in 20.
MAX_TIME_RATIO = 1.15


def of_failures(only_ours: int, only_theirs: int) -> str:
    """McNemar's exact test, on the shots that only one of the two gets wrong."""
    if scipy.stats.binom.cdf(min(only_ours, only_theirs), only_ours + only_theirs, 0.5) > _CHANCE:
        return "same"
    return "WORSE" if only_ours > only_theirs else "better"


def is_slower(ours: Sequence[float], theirs: Sequence[float]) -> bool:
    """From the seconds of each turn: whether the whole takes too long, and by more than the turns' scatter."""
    excess = np.array(ours) - MAX_TIME_RATIO * np.array(theirs)
    return bool(excess.mean() > 2 * scipy.stats.sem(excess))
