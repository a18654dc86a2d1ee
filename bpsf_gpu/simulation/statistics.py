"""Failure counts, rates and their 95% intervals."""

import collections
import dataclasses
import math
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


def interval(hits: int, trials: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) interval of a probability."""
    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)


def ratio_interval(hits: int, trials: int, other_hits: int, other_trials: int) -> tuple[float, float]:
    """The interval of one small rate divided by another, from the share of all hits that is the first's."""
    low, high = interval(hits, hits + other_hits)
    exposure = other_trials / trials
    return exposure * low / (1 - low), exposure * high / (1 - high) if high < 1 else math.inf


def per_round(rate: float, rounds: int) -> float:
    return -math.expm1(math.log1p(-rate) / rounds) if rate < 1 else 1.0


def rates(errors: int, shots: int, rounds: int | None) -> dict[str, Any]:
    rate, bounds = errors / max(shots, 1), interval(errors, shots)
    return {
        "rate": rate,
        "interval": list(bounds),
        "rate_per_round": per_round(rate, rounds) if rounds else None,
        "interval_per_round": [per_round(bound, rounds) for bound in bounds] if rounds else None,
    }
