"""Coarsens a graph's numbers until every sum fits a byte, which doubles the CPU engine's lanes."""

import dataclasses
import math

import numpy as np

from bpsf_gpu.graph.graph import Graph

_STEPS = (14, 13, 12, 11, 10)  # To a typical prior. With fewer, rounding stalls BP.
_MIN_LIMIT = 1.4  # In typical priors. Below this, the limit on messages stalls BP, and so does one on priors.
_MIN_TYPICAL, _USUAL = 2, 6  # In log-odds. A model of erasures, or of nothing but zeros, gets its priors later.
_OF_MEAN = 0.6  # Where priors are very uneven, a byte must still tell the rare errors from a few likely ones.


def typical_prior(graph: Graph, probabilities: np.ndarray) -> float:
    """That of an error that happens, unless most errors' are far larger. `probabilities` has one for each variable."""
    if not (total := probabilities.sum()):
        return _USUAL * graph.scale
    of_any = _OF_MEAN * graph.priors[probabilities > 0].mean()
    return max(graph.priors @ (probabilities / total), of_any, _MIN_TYPICAL * graph.scale)


def with_step(graph: Graph, step: int, limit: int, bias_limit: int, ceilings: np.ndarray) -> Graph:
    ceilings = np.minimum(ceilings, graph.ceilings).astype(np.int16)
    graph = dataclasses.replace(graph, step=step, limit=limit, bias_limit=bias_limit, ceilings=ceilings)
    return dataclasses.replace(graph, priors=graph.coarsened(graph.priors, slice(None)))


def fitted_to_int8(graph: Graph, bias_limit: int, probabilities: np.ndarray, choices: tuple[int, ...]) -> Graph | None:
    """With the first of these numbers of steps to a typical prior that fits. None if variables have too many checks."""
    typical, checks = typical_prior(graph, probabilities), np.bincount(graph.checks.index)
    for steps in choices if graph.num_variables else ():
        step = max(round(typical / steps), 1)
        least = _MIN_LIMIT * typical / step
        limit = int(((127 - bias_limit - least * (graph.priors > 0)) // checks).min())
        if limit >= least:
            return with_step(graph, step, limit, bias_limit, 127 - bias_limit - limit * checks)
    return None


def coarsened_to_int8(graph: Graph, memory: float, probabilities: np.ndarray) -> Graph:
    """For a first pass. Returns the graph unchanged if it does not fit."""
    return fitted_to_int8(graph, max(math.ceil(80 * abs(memory)), 1), probabilities, _STEPS) or graph
