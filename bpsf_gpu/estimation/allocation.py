"""Chooses the numbers of faults in the next batch, from the counts so far and nothing else."""

import math
from collections.abc import Sequence

import numpy as np

from bpsf_gpu.estimation.rates import MIN_FAILURES, rate_at
from bpsf_gpu.estimation.spectrum import Spectrum

_FIRST_FAILURES = 8  # Until there are these, the faults climb.
_CLIMB, _CLIMBING_SHOTS = 1.25, 96
_WANTED_FAILURES = 200  # By the time that the shots have doubled.
_TRUST_IN_FIT = 5  # In failures.
_HARD_SHOT = 1_000  # A shot at a number of faults that always fails takes about so many times as long for each fault.
_DIRECT_BOUND = 3.7  # With no failures, direct sampling bounds a rate by this over its shots.
_SLACK = 1.5  # How much looser than that a bound may get before it is seen to.


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / max(weights.sum(), 1e-300)


def _rounded(weights: np.ndarray, shots: int, first: int = 1) -> tuple[tuple[int, int], ...]:
    counts = np.diff(np.rint(np.cumsum(_normalised(weights)) * shots), prepend=0).astype(int)
    return tuple((first + int(place), int(counts[place])) for place in np.flatnonzero(counts))


def _work(spectrum: Spectrum, mean: float) -> np.ndarray:
    """A guess at the time of a shot with each number of faults, in usual shots of this mean."""
    faults = spectrum.faults
    is_unusual = (faults > mean + 4 * math.sqrt(mean)) & (spectrum.shots > 0)
    shares = np.maximum.accumulate(
        np.where(is_unusual, (spectrum.errors + 0.5) / (spectrum.shots + _CLIMBING_SHOTS), 0)
    )
    return (1 + faults * (1 + _HARD_SHOT * np.sqrt(shares))) / (1 + mean)


def allocate(spectrum: Spectrum, means: Sequence[float], shots: int, ceiling: int) -> tuple[tuple[int, int], ...]:
    """Returns pairs of a number of faults and its shots, `shots` at most. The climb stops at `ceiling` faults.

    Until there is a rate, the answer is a bound, and that must keep up with what direct sampling would have given.
    """
    plan, mean = _for_rates(spectrum, means, shots, ceiling), max(means)
    found, work = rate_at(spectrum, mean), _work(spectrum, mean)
    direct = _DIRECT_BOUND / max(spectrum.shots @ work, 1)
    if found["rate"] is not None or spectrum.errors[work < 10].any() or found["interval"][1] < direct / _SLACK:
        return plan
    if found["interval"][1] > _SLACK * direct and spectrum.shots.any():
        natural = _normalised(spectrum.chances(mean) * (spectrum.faults > spectrum.cleared))
        return _rounded(natural, shots) or plan
    planned = sum(count * work[min(faults, len(work)) - 1] for faults, count in plan)
    share = min((_SLACK - 1) * max(spectrum.shots @ work, shots) / max(planned, 1), 1)
    return tuple((faults, math.ceil(share * count)) for faults, count in plan)


def _for_rates(spectrum: Spectrum, means: Sequence[float], shots: int, ceiling: int) -> tuple[tuple[int, int], ...]:
    faults, fit = spectrum.faults, spectrum.fit
    highest = int(faults[spectrum.shots > 0].max(initial=0))
    if spectrum.errors.sum() < _FIRST_FAILURES and highest < ceiling:
        low = highest + 1 if highest else max(int(min(means)), 1)
        return _rounded(np.ones(max(int(low * _CLIMB) - low, 1)), min(shots, _CLIMBING_SHOTS), low)

    if fit and spectrum.errors.sum() < MIN_FAILURES:  # No rate is given with fewer.
        return ((int(np.argmax(spectrum.errors)) + 1, min(shots, _CLIMBING_SHOTS)),)

    guess = np.full(len(faults), 1 / (spectrum.shots.sum() + 1)) if fit is None else fit.shares(faults)
    shares = np.minimum((spectrum.errors + _TRUST_IN_FIT) / (spectrum.shots + _TRUST_IN_FIT / (guess + 1e-200)), 1)
    shares[: spectrum.cleared] = 0
    cost = faults * (1 + _HARD_SHOT * np.sqrt(shares))  # Shots that are likely to fail are slow to decode.

    def best_for(mean: float) -> np.ndarray:
        """Neyman's allocation, which makes the variance least for the cost."""
        return _normalised(_normalised(spectrum.chances(mean)) * np.sqrt(shares / cost))

    budget = 2 * (spectrum.shots.sum() + shots)
    wanted = np.zeros(len(faults))
    for mean in means:
        # Where failures are out of reach, most shots go to the least noise at which they are not, to fix the fit.
        anchor, plan = mean, best_for(mean)
        while (
            fit
            and budget * (plan @ shares) < min(_WANTED_FAILURES, math.sqrt(budget)) * len(means)
            and anchor < highest
        ):
            anchor = max(1.05 * anchor, 0.1)
            plan = best_for(anchor)
        wanted += 0.6 * plan + 0.35 * best_for(mean) + 0.05 * _normalised(spectrum.chances(mean) * (shares > 0))
    return _rounded(np.maximum(_normalised(wanted) * budget / 2 - spectrum.shots, 0), shots)
