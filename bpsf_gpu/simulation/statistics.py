"""Failure counts, rates and their 95% intervals."""

import collections
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import betaincinv


@dataclasses.dataclass(frozen=True)
class Counts:
    shots: int = 0
    errors: int = 0  # Shots that were kept, with a wrong prediction.
    unconverged: int = 0
    unconverged_but_right: int = 0  # The paper counts these as failures too.
    seconds: float = 0.0
    discards: int = 0
    tallies: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)  # See tallies.py.

    @classmethod
    def of(cls, wrong: np.ndarray, converged: np.ndarray, seconds: float) -> Self:
        return cls(len(wrong), int(wrong.sum()), int((~converged).sum()), int((~converged & ~wrong).sum()), seconds)

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def numbers(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tallies"}


def interval(hits: float, trials: float) -> tuple[float, float]:
    """The exact (Clopper-Pearson) interval of a probability."""
    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)


def ratio_interval(hits: int, trials: int, other_hits: int, other_trials: int) -> tuple[float, float]:
    """The interval of one small rate divided by another, from the share of all hits that is the first's."""
    low, high = interval(hits, hits + other_hits)
    exposure = other_trials / trials
    return exposure * low / (1 - low), exposure * high / (1 - high) if high < 1 else math.inf


def saturation(observables: int) -> float:
    """The rate of a shot whose observables are all tosses of a coin."""
    return 1 - 0.5**observables


def per_round(rate: float, rounds: int, observables: int) -> float:
    """Each round flips each observable independently, and two flips cancel. This is sinter's conversion.

    From saturation on, it gives the rate of a round that is itself a toss of coins.
    """
    if rate >= saturation(observables):
        return saturation(observables)
    of_one = -math.expm1(math.log1p(-rate) / observables)
    of_one_round = -math.expm1(math.log1p(-min(2 * of_one, 1 - 1e-16)) / rounds) / 2
    return -math.expm1(math.log1p(-of_one_round) * observables)


def rates_per_round(
    rate: float | None, bounds: Sequence[float], rounds: int | None, observables: int
) -> dict[str, Any]:
    """A rate that cannot be told from saturation says nothing about a round, and is not converted."""
    limit = saturation(observables)
    is_saturated = bool(rounds and rounds > 1 and rate and rate > limit / 2 and bounds[1] >= limit)
    if not rounds or is_saturated:
        return {"rate_per_round": None, "interval_per_round": None, "saturated": is_saturated}
    converted = [
        value and (per_round(value, rounds, observables) if rounds > 1 else value) for value in (rate, *bounds)
    ]
    return {"rate_per_round": converted[0], "interval_per_round": converted[1:], "saturated": False}


def rates(errors: float, shots: float, rounds: int | None = None, observables: int = 1) -> dict[str, Any]:
    rate, bounds = errors / max(shots, 1), interval(errors, shots)
    return {"rate": rate, "interval": list(bounds), **rates_per_round(rate, bounds, rounds, observables)}


def joint_counts(parts: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The errors and shots of one experiment that would say as much about "any of them fails" as these do.

    Each part is errors and shots. The result has their joint rate and its variance, and need not be whole.
    """
    rate = 1 - math.prod(1 - errors / shots for errors, shots in parts)
    # A part with no errors still has a variance.
    weights = [(errors + 0.5) / shots for errors, shots in parts]
    shots = sum(weights) / sum(weight / count for weight, (_, count) in zip(weights, parts, strict=True))
    return rate * shots, shots
