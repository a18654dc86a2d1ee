"""Coarsens a first pass's numbers until every sum fits a byte, which doubles the CPU engine's lanes."""

import dataclasses
import math

import numpy as np

from bpsf_gpu.model.graph import Graph

_STEPS = (14, 13, 12, 11, 10)  # To a typical prior. With fewer, rounding stalls BP.
_LEAST_LIMIT = 1.4  # In typical priors. Below this, the limit on messages stalls BP.


def narrowed(graph: Graph, memory: float) -> Graph:
    """Returns the graph unchanged if its variables have too many checks for that."""
    odds = graph.priors[graph.priors > 0].astype(np.float64)
    if not len(odds):
        return graph
    # The typical prior is that of an error that happens.
    typical = np.average(odds, weights=1 / (1 + np.exp(odds / graph.scale)))
    checks = np.bincount(graph.checks.index)
    bias_limit = max(math.ceil(80 * abs(memory)), 1)
    for steps in _STEPS:
        step = max(round(typical / steps), 1)
        priors = np.where(graph.priors > 0, np.maximum(np.rint(graph.priors / step), 1), 0)
        limit = int(((127 - bias_limit - priors) // checks).min())
        if limit >= _LEAST_LIMIT * typical / step:
            return dataclasses.replace(
                graph, priors=priors.astype(np.int16), step=step, limit=limit, bias_limit=bias_limit
            )
    return graph
