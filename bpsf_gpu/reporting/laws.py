"""The four figures that can be fitted to sampled rates, and the law behind each."""

from collections.abc import Iterator

import numpy as np

from bpsf_gpu.reporting.likelihood import Fitted, Points, Unsupported, fit_law

THRESHOLD = "log(rate a {unit}) = a + x + c x^2 near the crossing, where x = b_d log(p / threshold) at distance d"
PSEUDO_THRESHOLD = "the rate a {unit} equals 1 - (1 - p)^k, that of k bare qubits, on a parabola in log p and log rate"
LAMBDA = "rate a {unit} = A / Lambda^((d + 1) / 2)"
EXTRAPOLATED_RATE = "rate a {unit} = A p^b exp(c p) at the lowest p sampled, with c = 0 if there are only three"
_MIN_ERRORS = 10  # With fewer, a point neither brackets a crossing nor anchors a law.
_MAX_WIDTH = 100  # The upper end of an interval over its lower end.
_MISFIT = "The counts do not fit the law."


def _narrowing(points: Points, remoteness: np.ndarray, fewest: int) -> Iterator[Points]:
    """A law holds only nearby. So the farthest values of p are dropped in turn, while `fewest` are left."""
    for limit in np.unique(remoteness)[::-1]:
        if len(np.unique((near := points[remoteness <= limit]).p)) >= fewest:
            yield near


def _crossing(p: np.ndarray, excess: np.ndarray) -> float | None:
    """The log of the first p at which the excess turns positive."""
    turns = np.flatnonzero((excess[:-1] < 0) & (excess[1:] >= 0))
    return float(np.interp(0, excess[turns[0] :][:2], np.log(p[turns[0] :][:2]))) if len(turns) else None


def _is_within(fitted: Fitted) -> bool:
    low, high = fitted.interval
    return bool(fitted.points.p.min() <= fitted.value <= fitted.points.p.max() and high < 2 * low)


def threshold(points: Points) -> Fitted:
    firm = points[points.errors >= _MIN_ERRORS]
    if len(distances := np.unique(firm.distance)) < 2:
        raise Unsupported(f"A threshold needs two distances, labelled d, with {_MIN_ERRORS} errors or more.")
    small, large = (firm[firm.distance == distance] for distance in distances[[0, -1]])
    grid = np.unique(firm.p[(firm.p >= max(small.p[0], large.p[0])) & (firm.p <= min(small.p[-1], large.p[-1]))])
    of_small, of_large = (np.interp(np.log(grid), np.log(each.p), each.log_rates) for each in (small, large))
    if (guess := _crossing(grid, of_large - of_small)) is None:
        raise Unsupported("The curves do not cross between the values of p that have enough errors.")
    points = points[np.isin(points.distance, distances)]

    def law(parameters: np.ndarray, at: Points) -> np.ndarray:
        x = parameters[3:][np.searchsorted(distances, at.distance)] * (np.log(at.p) - parameters[0])
        return parameters[1] + x + parameters[2] * x**2

    reason = "A threshold needs three values of p, near the crossing."
    for near in _narrowing(points, abs(np.log(points.p) - guess), 3):
        curves = [near[near.distance == distance] for distance in distances]
        if min(map(len, curves)) < 2 or len(near) <= len(distances) + 3:
            break
        slopes = [np.polyfit(np.log(c.p), c.log_rates, 1, w=np.sqrt(c.errors + 0.5))[0] for c in curves]
        if fitted := fit_law(law, [guess, float(np.interp(guess, np.log(grid), of_small)), 0, *slopes], near):
            if _is_within(fitted):
                return fitted
            raise Unsupported("There are too few errors to place the crossing.")
        reason = f"{_MISFIT} The curves may not cross at one point, or p may need finer steps near it."
    raise Unsupported(reason)


def pseudo_threshold(points: Points, qubits: int) -> Fitted:
    def log_of_bare(log_p: np.ndarray) -> np.ndarray:
        return np.log(-np.expm1(qubits * np.log1p(-np.exp(np.minimum(log_p, -1e-9)))))

    def law(parameters: np.ndarray, at: Points) -> np.ndarray:
        x = np.log(at.p) - parameters[0]
        return log_of_bare(parameters[0]) + parameters[1] * x + parameters[2] * x**2

    firm = points[points.errors >= _MIN_ERRORS]
    if (guess := _crossing(firm.p, firm.log_rates - log_of_bare(np.log(firm.p)))) is None:
        raise Unsupported(
            "The curve does not cross that of bare qubits between the values of p that have enough errors."
        )
    reason = "A pseudo-threshold needs three values of p."
    for near in _narrowing(points, abs(np.log(points.p) - guess), 3):
        slope = np.polyfit(np.log(near.p), near.log_rates, 1, w=np.sqrt(near.errors + 0.5))[0]
        if (fitted := fit_law(law, [guess, slope, 0], near)) and _is_within(fitted):
            return fitted
        reason = "There are too few errors to place the crossing." if fitted else _MISFIT
    raise Unsupported(reason)


def suppression(points: Points) -> Fitted:
    """Lambda, from points of one p."""
    if len(np.unique(points.distance[points.errors >= _MIN_ERRORS])) < 2:
        raise Unsupported(f"Lambda needs two distances with {_MIN_ERRORS} errors or more at one p.")
    slope, level = np.polyfit((points.distance + 1) / 2, points.log_rates, 1, w=np.sqrt(points.errors + 0.5))
    if fitted := fit_law(lambda a, at: a[1] - a[0] * (at.distance + 1) / 2, [-slope, level], points):
        return fitted
    raise Unsupported(_MISFIT)


def power_law(parameters: np.ndarray, p: np.ndarray, target: float) -> np.ndarray:
    """The log of the rate. The parameters are its value at the target, b, and perhaps c times the target."""
    return parameters[0] + parameters[1] * np.log(p / target) + parameters[2:].sum() * (p / target - 1)


def extrapolation(points: Points, target: float) -> Fitted:
    """There is always a point more than the law has parameters, so that it can be rejected."""
    if np.count_nonzero(points.errors >= _MIN_ERRORS) < 3:
        raise Unsupported(f"Extrapolating needs three values of p with {_MIN_ERRORS} errors or more.")
    terms = min(int(np.count_nonzero(points.errors)) - 1, 3)
    for near in _narrowing(points, points.p, terms + 1):
        if target > near.p.max():
            raise Unsupported("The p to extrapolate to is above those at which the law holds.")
        slope, level = np.polyfit(np.log(near.p / target), near.log_rates, 1, w=np.sqrt(near.errors + 0.5))
        if fitted := fit_law(lambda a, at: power_law(a, at.p, target), [level, slope, 0][:terms], near):
            low, high = fitted.interval
            if not high < min(_MAX_WIDTH * low, 1):
                raise Unsupported("There are too few errors to extrapolate so far.")
            return fitted
    raise Unsupported(f"{_MISFIT} Sample at lower p.")
