"""The failing share of shots against their number of faults, and a power law fitted to its low end."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp

from bpsf_gpu.simulation import tallies

_FITTED_FAILURES = 100  # The fit takes the fewest faults that hold this many,
_FITTED_RANGE = 1.6  # and reaches at least this far above the first failure.
_POWERS = np.geomspace(0.5, 100, 300)
_HALF_CHI_SQUARED = 1.92  # For a 95% interval.


def most_faults(mean: float) -> int:
    """Shots with more are negligible beside any rate."""
    return math.ceil(mean + 12 * math.sqrt(mean) + 60)


@dataclasses.dataclass(frozen=True)
class Fit:
    failures: int
    power: float
    least_power: float  # The low end of its 95% interval.
    faults: np.ndarray  # The fitted numbers of faults,
    shots: np.ndarray  # and their shots.

    def shares(self, faults: np.ndarray, power: float | None = None) -> np.ndarray:
        """Scaled so that the fitted shots are expected to fail as often as they did."""
        power = self.power if power is None else power
        level = math.log(self.failures) - logsumexp(power * np.log(self.faults), b=self.shots)
        return np.exp(np.minimum(level + power * np.log(faults), 0))


@dataclasses.dataclass(frozen=True)
class Spectrum:
    """The arrays run over 1, 2, 3, ... faults. A shot with none never fails."""

    shots: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, counter: Mapping[str, int], largest_mean: float) -> Self:
        found = tallies.histogram(tallies.FAULTS, counter)
        counts = np.zeros((max(most_faults(largest_mean), int(max(found, default=0))), 2), np.int64)
        for faults, pair in found.items():
            counts[int(faults) - 1] = pair
        return cls(*counts.T)

    @property
    def faults(self) -> np.ndarray:
        return np.arange(1, len(self.shots) + 1)

    def chances(self, mean: float) -> np.ndarray:
        return np.exp(self.faults * math.log(mean) - mean - gammaln(self.faults + 1))

    @functools.cached_property
    def fit(self) -> Fit | None:
        """By maximum likelihood, with the failures taken as Poisson counts. None without any."""
        if not self.errors.any():
            return None
        enough = np.searchsorted(np.cumsum(self.errors), _FITTED_FAILURES) + 1
        top = max(enough, math.ceil(_FITTED_RANGE * self.faults[self.errors > 0][0]) + 1)
        used = (self.faults <= top) & (self.shots > 0)
        faults, shots, errors = self.faults[used], self.shots[used], self.errors[used]
        exponents = _POWERS[:, None] * np.log(faults)
        likelihood = exponents @ errors - errors.sum() * logsumexp(exponents, b=shots, axis=1)
        least = _POWERS[likelihood >= likelihood.max() - _HALF_CHI_SQUARED][0]
        # With few failures the likelihood rises for ever, which says only that the power is not small.
        return Fit(int(errors.sum()), min(_POWERS[likelihood.argmax()], 2 * least), least, faults, shots)
