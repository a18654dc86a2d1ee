"""The low-weight lookup: finds every way in which one or two errors give the syndrome."""

from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.search.graph import RULED_OUT


def may_be_low_weight(shot: Shot) -> bool:
    return 0 < len(shot.fired) <= 2 * shot.plan.search_graph.max_error_degree


def _errors_that_flip(shot: Shot, detectors: set[int]) -> list[int]:
    candidates = shot.graph.errors_at[min(detectors)] if detectors else []
    return [error for error in candidates if detectors == set(shot.graph.detectors[error])]


def try_low_weight(shot: Shot) -> None:
    """Takes the cheapest of them, if the correction is costlier or leaves some detectors unsatisfied."""
    ways = [[error] for error in _errors_that_flip(shot, shot.fired)]
    for first in sorted(shot.graph.errors_at[min(shot.fired)]):
        rest = shot.fired.symmetric_difference(shot.graph.detectors[first])
        ways += [[first, second] for second in _errors_that_flip(shot, rest)]
    ways = [way for way in ways if all(shot.costs[error] != RULED_OUT for error in way)]
    if not ways:
        return
    best = min(ways, key=shot.cost_of)
    if shot.unsatisfied or shot.cost_of(best) < shot.cost_of(shot.correction):
        shot.toggle(shot.correction.symmetric_difference(best))
