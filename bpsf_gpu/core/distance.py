"""A quick bound on the cost of a model's lightest logical error. How much the decoder trusts follows from it.

The CPU engine finds it for every backend. The reference would give the same number, but take minutes.
"""

import math

import numpy as np

from bpsf_gpu.backends.base import NO_RIVAL, Rivals, words
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.bits import pack
from bpsf_gpu.model.cycles import odd_cycles
from bpsf_gpu.model.sparse import mix
from bpsf_gpu.search.graph import OBSERVED, RULED_OUT, SearchGraph

_STARTS = 32
_SAMPLED_ERRORS = 64
_SOURCES = 6  # Of shortest paths, beside the boundary.
_SIZES = (6_000, 24_000, 96_000)  # Of the regions. The later ones are for a model whose logicals fit in no smaller.
_NEVER_SAFE = 400  # A gap, in log-odds.


def _among_graphlike(plan: SearchPlan) -> float:
    """Two bits of the class hashes stand for the observables."""
    graph, least = plan.search_graph, math.inf
    errors = np.flatnonzero((graph.detectors.sizes <= 2) & (graph.costs < RULED_OUT))
    detectors, hashes = graph.detectors.matrix(graph.num_detectors)[errors], graph.class_hashes[errors]
    bits = [bit for bit in range(32) if (hashes >> bit & 1).any()][: 1 if plan.graph.num_observables == 1 else 2]
    for bit in bits:
        for cycle in odd_cycles(detectors, graph.costs[errors] + 1e-3, hashes >> bit & 1 == 1, _SOURCES):
            least = min(least, int(graph.costs[errors[cycle]].sum()))
    return least


def _rivals_of_error(backend: CpuBackend, graph: SearchGraph, error: int) -> Rivals:
    syndrome, correction = (np.zeros((1, n), np.uint8) for n in (graph.num_detectors, 32 * words(graph.num_variables)))
    syndrome[0, graph.detectors[error]] = correction[0, error] = 1
    return backend.find_rivals(pack(syndrome), None, pack(correction).view(np.uint32))


def _among_rivals(plan: SearchPlan, size: int) -> float:
    """A single error and a rival to it make a logical error."""
    graph, safe_gap = plan.search_graph, _NEVER_SAFE * plan.graph.scale
    wide = plan.with_params(
        gap_size=size, max_region_size=size, uncertain_effort=1, gap_solves=2, safe_gap=safe_gap, gap_reach=0
    )
    observed = np.flatnonzero((graph.class_hashes != 0) & (graph.costs < RULED_OUT))
    likely = observed[graph.costs[observed] <= np.median(graph.costs[observed])]
    backend, least = CpuBackend(wide, 1), math.inf
    # One at a time, since a batch would fill every lane of a graph that may be long.
    for start in likely[np.argsort(mix(likely))[:_STARTS]]:
        gap = int(_rivals_of_error(backend, graph, start).nearest[0])
        if gap < NO_RIVAL:
            least = min(least, gap + 2 * int(graph.costs[start]))
    return least


def lightest_logical(plan: SearchPlan) -> float:
    """In log-odds. It errs high, and may be infinite."""
    graph = plan.search_graph
    if not graph.class_hashes[graph.costs < RULED_OUT].any():
        return math.inf
    least = _among_graphlike(plan)
    for size in _SIZES:
        least = min(least, _among_rivals(plan, size))
        if least < math.inf or size >= graph.num_variables:
            break
    return least / plan.graph.scale


def odds_of_logicals(plan: SearchPlan) -> float:
    """Those of all light logical errors together, against none, estimated from the rivals of a sample of errors.

    A logical error is met from each of its errors, so each counts it by its own share of the cost.
    """
    graph, scale = plan.search_graph, plan.graph.scale
    is_observed = graph.detectors.matrix(graph.num_detectors) @ (graph.roles & OBSERVED > 0).astype(int) > 0
    errors = np.flatnonzero(is_observed & (graph.costs < RULED_OUT))
    if not graph.has_classes or not len(errors):
        return 0.0
    costs = np.maximum(graph.costs / scale, 1 / scale)
    # Evenly through the errors in a random order, each taking room by its odds.
    errors = errors[np.argsort(mix(errors))]
    ends = np.cumsum(np.exp(costs[errors].min() - costs[errors]))
    weights = np.ones(len(errors))
    if len(errors) > _SAMPLED_ERRORS:
        spacing = ends[-1] / _SAMPLED_ERRORS
        errors, draws = np.unique(
            errors[np.searchsorted(ends, spacing * (np.arange(_SAMPLED_ERRORS) + 0.5))], return_counts=True
        )
        weights = draws * spacing * np.exp(costs[errors] - costs[is_observed].min())
    wide = plan.with_params(
        gap_size=_SIZES[0], max_region_size=_SIZES[0], uncertain_effort=1, gap_solves=4, safe_gap=_NEVER_SAFE * scale
    )
    backend, total = CpuBackend(wide, 1), 0.0
    for error, weight in zip(errors, weights, strict=True):
        if (rivals := _rivals_of_error(backend, graph, int(error))).nearest[0] < NO_RIVAL:
            lightest = rivals.nearest[0] / scale + 2 * costs[error]
            total += weight * costs[error] / lightest * rivals.odds[0] / 2**16 * math.exp(-lightest)
    return float(total)
