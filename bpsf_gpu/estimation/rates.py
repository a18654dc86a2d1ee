"""The rate at one level of noise, from a spectrum. docs/estimate.md gives the method."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv, gammaincinv, pdtrc

from bpsf_gpu.estimation.spectrum import Spectrum

MIN_FAILURES = 20
_MAX_DOUBT = 100  # How far the interval may reach above a rate that is still reported.
_BELIEVED = 0.7
_FLATTENING = 0.75  # The power may fall by this factor below the fitted faults.


def _weighted_interval(weights: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Of a weighted sum of Poisson counts, by the gamma method of Fay and Feuer (1997)."""
    unit = float(weights.max(initial=0))
    if not unit:
        return 0.0, 0.0
    mean, variance = weights / unit @ errors, (weights / unit) ** 2 @ errors
    low = gammaincinv(mean**2 / variance, 0.025) * variance / mean if variance else 0.0
    high = gammaincinv((mean + 1) ** 2 / (variance + 1), 0.975) * (variance + 1) / (mean + 1)
    return unit * float(low), unit * float(high)


def _ceilings(spectrum: Spectrum) -> np.ndarray:
    """Upper bounds on the failing shares, given only that more faults never fail less often."""
    size, bounds = len(spectrum.shots), np.ones(len(spectrum.shots))
    shots, errors = (np.concatenate([[0], np.cumsum(counts)]) for counts in (spectrum.shots, spectrum.errors))
    widths = 2 ** np.arange(size.bit_length() + 1)
    for width in widths:  # The shots of any range of faults bound the share at its low end.
        ends = np.minimum(np.arange(size) + width, size)
        n, k = shots[ends] - shots[:-1], errors[ends] - errors[:-1]
        bounds = np.minimum(
            bounds, np.where(k < n, betaincinv(k + 1, np.maximum(n - k, 1), 1 - 0.025 / len(widths)), 1)
        )
    bounds[: spectrum.cleared] = 0
    return np.minimum.accumulate(bounds[::-1])[::-1]


def _bound(spectrum: Spectrum, chances: np.ndarray, ceilings: np.ndarray) -> float:
    """An upper bound from the counts alone: the lower of two, each of which holds at least 39 times in 40.

    One adds up the ceilings. The other is nearly that of direct sampling, wherever the shots follow the chances.
    """
    by_ceilings = chances * ceilings
    weights = np.divide(chances, spectrum.shots, out=np.full(len(chances), np.inf), where=spectrum.shots > 0)
    bounds = [float(by_ceilings.sum())]
    for largest in np.unique(weights[np.isfinite(weights)]):
        is_counted = weights <= largest
        counted = _weighted_interval(weights[is_counted], spectrum.errors[is_counted])[1]
        bounds.append(counted + float(by_ceilings[~is_counted].sum()))
    return min(bounds)


def rates_at(spectrum: Spectrum, means: Sequence[float]) -> list[dict[str, Any]]:
    """Less noise never fails more often, so an upper end holds at every lower mean too."""
    found, highest = {mean: rate_at(spectrum, mean) for mean in means}, 1.0
    for mean in sorted(found, reverse=True):
        entry = found[mean]
        highest = entry["interval"][1] = max(min(entry["interval"][1], highest), entry["rate"] or 0)
    return [found[mean] for mean in means]


def rate_at(spectrum: Spectrum, mean: float) -> dict[str, Any]:
    """`mean` is a shot's mean number of faults. With too few failures, `rate` is None and the interval starts at 0."""
    chances, ceilings, fit = spectrum.chances(mean), _ceilings(spectrum), spectrum.fit
    beyond = float(pdtrc(len(chances), mean))
    found: dict[str, Any] = dict.fromkeys(("rate", "sampled_share", "extrapolated_share"))
    bound = min(_bound(spectrum, chances, ceilings) + beyond, 1.0)
    if fit is None or spectrum.errors.sum() < MIN_FAILURES:
        return found | {"interval": [0.0, bound]}

    guess = spectrum.likely_shares()
    # A number of faults counts as sampled if one more failure there would add less than a third to the rate.
    is_sampled = (spectrum.shots > 0) & (spectrum.shots * (chances @ guess) >= 3 * chances)
    is_sampled |= spectrum.errors >= 3
    weights = chances[is_sampled] / spectrum.shots[is_sampled]
    sampled, (low, high) = (
        float(weights @ spectrum.errors[is_sampled]),
        _weighted_interval(weights, spectrum.errors[is_sampled]),
    )

    rest = np.where(is_sampled, 0, chances)
    extrapolated = float(rest @ np.minimum(guess, ceilings))
    flatter = np.maximum(guess, fit.shares(spectrum.faults, _FLATTENING * fit.min_power))
    # Nothing rules out that the shots which were not sampled never fail, so they add only to the top.
    high += float(rest @ np.minimum(flatter * (1 + 2 / math.sqrt(fit.failures)), ceilings)) + beyond
    rate = sampled + extrapolated
    # The power law may outlive the fewest faults that can fail, so it is not believed far below the first that did.
    unseen = float(
        (rest * np.minimum(guess, ceilings))[
            spectrum.faults < _BELIEVED * spectrum.faults[spectrum.errors > 0][0]
        ].sum()
    )
    if not rate or high > _MAX_DOUBT * rate or unseen > rate / 2:
        return found | {"interval": [0.0, bound]}
    return {
        "rate": min(rate, 1.0),
        "interval": [low, min(high, 1.0)],
        "sampled_share": sampled / rate,
        "extrapolated_share": extrapolated / rate,
    }
