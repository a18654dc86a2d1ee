"""Fits a law to counts of failures, by maximum likelihood, and says when it does not hold."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, xlogy

_SIGMAS = 1.96
_MISFIT = 0.01  # A law is rejected if counts that obey it would stray this far less often than so.


class Unsupported(Exception):
    """The counts cannot give a figure. The message says why."""


@dataclasses.dataclass(frozen=True)
class Points:
    """Arrays with an entry for each task. `rounds` is 1 where the law is of the rate a shot."""

    p: np.ndarray
    distance: np.ndarray
    errors: np.ndarray
    shots: np.ndarray
    rounds: np.ndarray
    observables: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Points":
        return Points(*(values[chosen] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.p)

    def compounded(self, rate: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The rate of so many rounds together, or of such a share of a shot, as in `statistics.per_round`."""
        of_one = -np.expm1(np.log1p(-rate) / self.observables)
        of_all = -np.expm1(np.log1p(-np.minimum(2 * of_one, 1 - 1e-12)) * times) / 2
        return np.where(times == 1, rate, -np.expm1(np.log1p(-of_all) * self.observables))

    @property
    def log_rates(self) -> np.ndarray:
        """Rough ones, to start a fit from."""
        return np.log(self.compounded((self.errors + 0.5) / (self.shots + 1), 1 / self.rounds))


Law = Callable[[np.ndarray, Points], np.ndarray]  # From its parameters, the log of each point's rate.


@dataclasses.dataclass(frozen=True)
class Fitted:
    parameters: np.ndarray
    spread: float  # The standard error of the first.
    points: Points

    @property
    def value(self) -> float:
        """Every law has the log of the figure that is wanted as its first parameter."""
        return float(np.exp(self.parameters[0]))

    @property
    def interval(self) -> list[float]:
        return [float(np.exp(self.parameters[0] + side * _SIGMAS * self.spread)) for side in (-1, 1)]


def fit_law(law: Law, start: Sequence[float], points: Points) -> Fitted | None:
    """None if the counts reject it, or do not determine it."""
    failed, passed = points.errors, points.shots - points.errors

    def expected(parameters: np.ndarray) -> np.ndarray:
        return points.shots * points.compounded(np.exp(np.clip(law(parameters, points), -200, -1e-9)), points.rounds)

    def deviance_residuals(parameters: np.ndarray) -> np.ndarray:
        mean = expected(parameters)
        deviance = 2 * (xlogy(failed, failed / mean) + xlogy(passed, passed / (points.shots - mean)))
        return np.sign(failed - mean) * np.sqrt(np.maximum(deviance, 0))

    def log_odds(parameters: np.ndarray) -> np.ndarray:
        return np.log(expected(parameters) / (points.shots - expected(parameters)))

    if np.count_nonzero(failed) < len(start):
        return None
    best = least_squares(deviance_residuals, start, x_scale="jac", diff_step=1e-6)
    if len(points) > len(start) and chdtrc(len(points) - len(start), 2 * best.cost) < _MISFIT:
        return None
    # The Fisher information of binomial counts.
    slopes = np.column_stack([(log_odds(best.x + h) - log_odds(best.x - h)) / 2e-5 for h in 1e-5 * np.eye(len(start))])
    mean = expected(best.x)
    information = slopes.T @ ((mean * (1 - mean / points.shots))[:, None] * slopes)
    if not np.isfinite(information).all() or np.linalg.matrix_rank(information) < len(start):
        return None
    variance = np.linalg.inv(information)[0, 0]
    return Fitted(best.x, float(np.sqrt(variance)), points) if 0 < variance < 1e4 else None
