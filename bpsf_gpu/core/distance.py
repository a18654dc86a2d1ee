"""A quick bound on the cost of a model's lightest logical error. How much the decoder trusts follows from it."""

import dataclasses
import math

import numpy as np

from bpsf_gpu.backends.base import NO_RIVAL, words
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.bits import pack
from bpsf_gpu.model.atlas import OBSERVED, RULED_OUT
from bpsf_gpu.model.constants import CONSTANTS
from bpsf_gpu.model.cycles import odd_cycles
from bpsf_gpu.model.problem import Problem
from bpsf_gpu.model.sparse import mix

_STARTS = 32
_SOURCES = 6  # Of shortest paths, beside the boundary.
_SIZES = (6_000, 24_000, 96_000)  # Of the regions. The later ones are for a model whose logicals fit in no smaller.


def _among_links(problem: Problem, costs: np.ndarray) -> float:
    """Two bits of the fingerprints stand for the observables."""
    atlas, least = problem.graph.atlas, math.inf
    assert atlas
    links = np.flatnonzero((atlas.detectors.sizes <= 2) & (costs < RULED_OUT))
    detectors, prints = atlas.detectors.matrix(problem.graph.num_detectors)[links], atlas.fingerprints[links]
    bits = [bit for bit in range(32) if (prints >> bit & 1).any()][: 1 if problem.model.num_observables == 1 else 2]
    for bit in bits:
        for cycle in odd_cycles(detectors, costs[links] + 1e-3, prints >> bit & 1 == 1, _SOURCES):
            least = min(least, int(costs[links[cycle]].sum()))
    return least


def _among_rivals(problem: Problem, costs: np.ndarray, size: int) -> float:
    """A single error and a rival to it make a logical error."""
    wide = dataclasses.replace(
        CONSTANTS, gap_size=size, most_size=size, doubted_effort=1, gap_solves=2, safe_gap=400.0, gap_reach=0.0
    )
    graph = problem.with_constants(wide).graph
    assert graph.atlas
    atlas = dataclasses.replace(graph.atlas, costs=costs)
    observed = np.flatnonzero((atlas.fingerprints != 0) & (costs < RULED_OUT))
    likely = observed[costs[observed] <= np.median(costs[observed])]
    starts = likely[np.argsort(mix(likely))[:_STARTS]]
    answers = np.zeros((len(starts), 32 * words(graph.num_variables)), np.uint8)
    answers[np.arange(len(starts)), starts] = 1
    syndromes = pack(atlas.detectors.matrix(graph.num_detectors)[starts].toarray())
    backend = CpuBackend(dataclasses.replace(graph, atlas=atlas), problem.tables, 1)
    # One at a time, since a batch would fill every lane of a graph that may be long.
    gaps = [
        backend.find_gaps(syndromes[[i]], None, pack(answers[[i]]).view(np.uint32))[0] >> 32 for i in range(len(starts))
    ]
    return min(
        (int(gap + 2 * costs[start]) for gap, start in zip(gaps, starts, strict=True) if gap < NO_RIVAL),
        default=math.inf,
    )


def lightest_logical(problem: Problem) -> float:
    """In log-odds. It errs on the large side, and is infinite if none is found."""
    graph, is_cut = problem.graph, problem.model.is_cut
    assert graph.atlas
    # Errors that touch another basis are seldom in the lightest, and would crowd the regions.
    is_out = graph.atlas.detectors.matrix(graph.num_detectors) @ (graph.atlas.roles & OBSERVED == 0).astype(int) > 0
    costs = np.where(is_out if is_cut is None else is_out | is_cut[problem.mechanisms], RULED_OUT, graph.atlas.costs)
    costs = costs.astype(np.int16)
    if not graph.atlas.fingerprints[costs < RULED_OUT].any():
        return math.inf
    least = _among_links(problem, costs)
    for size in _SIZES:
        least = min(least, _among_rivals(problem, costs, size))
        if least < math.inf or size >= graph.num_variables:
            break
    return least / graph.scale
