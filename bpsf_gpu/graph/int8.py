"""Coarsens a first pass's numbers until every sum fits a byte, which doubles the CPU engine's lanes."""

import dataclasses
import math

import numpy as np

from bpsf_gpu.graph.graph import Graph

_STEPS = (14, 13, 12, 11, 10)  # To a typical prior. With fewer, rounding stalls BP.
_MIN_LIMIT = 1.4  # In typical priors. Below this, the limit on messages stalls BP, and so does one on priors.
_MIN_TYPICAL, _USUAL = 2, 6  # In log-odds. A model of erasures, or of nothing but zeros, gets its priors later.


def coarsened_to_int8(graph: Graph, memory: float, probabilities: np.ndarray) -> Graph:
    """`probabilities` has one for each variable. Returns the graph unchanged if they have too many checks for this."""
    if not graph.num_variables:
        return graph
    # The typical prior is that of an error that happens.
    total = probabilities.sum()
    typical = max(graph.priors @ (probabilities / total) if total else _USUAL * graph.scale, _MIN_TYPICAL * graph.scale)
    checks = np.bincount(graph.checks.index)
    bias_limit = max(math.ceil(80 * abs(memory)), 1)
    for steps in _STEPS:
        step = max(round(typical / steps), 1)
        least = _MIN_LIMIT * typical / step
        limit = int(((127 - bias_limit - least * (graph.priors > 0)) // checks).min())
        if limit >= least:
            ceilings = np.minimum(127 - bias_limit - limit * checks, graph.ceilings).astype(np.int16)
            graph = dataclasses.replace(graph, step=step, limit=limit, bias_limit=bias_limit, ceilings=ceilings)
            return dataclasses.replace(graph, priors=graph.coarsened(graph.priors, slice(None)))
    return graph
