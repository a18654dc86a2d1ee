"""Solves a region's linear system in a given order of the variables, then exchanges variables to lower the cost."""

import heapq
from typing import Any

import numpy as np

from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.repair import Basis
from bpsf_gpu.model.tables import LEG_STRIDE, MEMORY_STRENGTHS

_MOST_PASSES = 3
_FAR = 1 << 17
_HEAD_START = 32  # In log-odds.


def _change(cycle: set[int], solution: set[int], marginals: list[int]) -> int:
    return sum(-marginals[v] if v in solution else marginals[v] for v in cycle)


def _descend(region: Region, solution: set[int], cycles: list[set[int]]) -> set[int]:
    for _ in range(_MOST_PASSES):
        before, marginals = solution, region.marginals(solution)
        for cycle in cycles:
            if _change(cycle, solution, marginals) < 0:
                solution = solution ^ cycle
        if solution == before:
            break
    return solution


def solve(region: Region, keys: Any, most: int | None = None) -> tuple[set[int], list[set[int]]]:
    """Variables with lower keys are taken first: `most` of them, and then only those of the best solution.

    Returns a solution, and the cycle of each variable that depends on earlier ones.
    """
    order, basis = np.argsort(keys, kind="stable").tolist(), Basis()
    if most is not None:
        order = order[:most] + [v for v in order[most:] if v in region.best]
    cycles = [cycle for v in order if (cycle := basis.add(v, region.rows_of[v]))]
    return _descend(region, basis.express(region.fired)[1], cycles), cycles


def find_rival(region: Region, cycles: list[set[int]]) -> set[int]:
    """Makes the exchange that changes the prediction at the least cost, and then those that keep it so."""
    marginals, changing = region.marginals(region.best), [cycle for cycle in cycles if region.fingerprint(cycle)]
    if not changing:
        return region.best
    cheapest = min(changing, key=lambda cycle: _change(cycle, region.best, marginals))
    return _descend(region, region.best ^ cheapest, [cycle for cycle in cycles if not region.fingerprint(cycle)])


def _noise(region: Region, attempt: int, noisy: bool) -> np.ndarray:
    places = (np.arange(len(region)) + LEG_STRIDE * attempt) % MEMORY_STRENGTHS
    return region.shot.tables.noise[places].astype(np.int64) * noisy


def order_by_beliefs(region: Region, attempt: int) -> np.ndarray:
    return np.array([region.shot.lowest[v] for v in region.variables]) - _noise(region, attempt, attempt > 0)


def order_by_distance(region: Region, attempt: int, noisy: bool, for_rival: bool) -> np.ndarray:
    """A cheaper answer joins fired rows by short paths. A rival starts at the boundary, or else at any row."""
    lengths = np.maximum(np.array(region.marginals(region.best)) - (_noise(region, attempt, noisy) >> 1), 1)
    frontier = [(0, row) for row in sorted(region.fired)]
    if for_rival:
        lengths[list(region.best)] = 1
        frontier = sorted((int(lengths[v]), rows[0]) for v, rows in enumerate(region.rows_of) if len(rows) == 1)
        frontier = frontier or [(0, LEG_STRIDE * attempt % len(region.detectors))]
    distances = [_FAR] * len(region.detectors)
    while frontier:
        distance, row = heapq.heappop(frontier)
        if distance < distances[row]:
            distances[row] = distance
            for v in region.variables_of[row]:
                for other in region.rows_of[v]:
                    heapq.heappush(frontier, (distance + int(lengths[v]), other))
    return lengths + [sum(distances[row] for row in rows) for rows in region.rows_of]


def best_first(region: Region, keys: np.ndarray) -> np.ndarray:
    """The solve then starts at the best solution, and its exchanges can only improve that."""
    return keys - _HEAD_START * region.shot.graph.scale * np.isin(np.arange(len(region)), list(region.best))
