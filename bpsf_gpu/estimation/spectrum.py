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
_SURELY_DRAWN = 8  # A set of faults that is expected this often is missed once in 3,000 runs.
_SURELY_SEEN = 4  # A fit that expects this many failures where there were none is wrong there.


def max_faults(mean: float) -> int:
    """Shots with more are negligible beside any rate."""
    return math.ceil(mean + 12 * math.sqrt(mean) + 60)


@dataclasses.dataclass(frozen=True)
class Fit:
    failures: int
    power: float
    min_power: float  # The low end of its 95% interval.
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
    rarest: float = 0.0  # The share of all faults that the rarest kind has; 0 if it is not known.

    @classmethod
    def of(cls, counter: Mapping[str, int], largest_mean: float, rarest: float) -> Self:
        found = tallies.histogram(tallies.FAULTS, counter)
        counts = np.zeros((max(max_faults(largest_mean), int(max(found, default=0))), 2), np.int64)
        for faults, pair in found.items():
            counts[int(faults) - 1] = pair
        return cls(counts[:, 0], counts[:, 1], rarest)

    @property
    def faults(self) -> np.ndarray:
        return np.arange(1, len(self.shots) + 1)

    def chances(self, mean: float) -> np.ndarray:
        return np.exp(self.faults * math.log(mean) - mean - gammaln(self.faults + 1))

    @functools.cached_property
    def cleared(self) -> int:
        """Up to this many faults no shot fails: there have been so many shots that each set of faults was drawn."""
        chance = 1.0
        for count, (shots, errors) in enumerate(zip(self.shots, self.errors, strict=True)):
            chance *= (count + 1) * self.rarest
            if errors or shots * min(chance, 1) < _SURELY_DRAWN:
                return count
        return len(self.shots)

    def likely_shares(self) -> np.ndarray:
        """The fit's, except that they are 0 below a cliff, as at half of a code's distance."""
        if self.fit is None:
            return np.zeros(len(self.shots))
        shares, first = self.fit.shares(self.faults), int(np.argmax(self.errors > 0))
        expected_above = np.cumsum((shares * self.shots)[:first][::-1])
        shares[: max(self.cleared, int((expected_above >= _SURELY_SEEN).sum()))] = 0
        return shares

    @functools.cached_property
    def fit(self) -> Fit | None:
        """By maximum likelihood, with the failures taken as Poisson counts. None without any."""
        if not self.errors.any():
            return None
        enough = np.searchsorted(np.cumsum(self.errors), _FITTED_FAILURES) + 1
        top = max(enough, math.ceil(_FITTED_RANGE * self.faults[self.errors > 0][0]) + 1)
        used = (self.faults <= top) & (self.shots > 0) & (self.faults > self.cleared)
        faults, shots, errors = self.faults[used], self.shots[used], self.errors[used]
        exponents = _POWERS[:, None] * np.log(faults)
        likelihood = exponents @ errors - errors.sum() * logsumexp(exponents, b=shots, axis=1)
        least = _POWERS[likelihood >= likelihood.max() - _HALF_CHI_SQUARED][0]
        # With few failures the likelihood rises for ever, which says only that the power is not small.
        return Fit(int(errors.sum()), min(_POWERS[likelihood.argmax()], 2 * least), least, faults, shots)
