"""Settles the options left as "auto", from the graph's structure. docs/options.md explains the rule."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.sparse import mix
from bpsf_gpu.options import Options

_SAMPLED_CHECKS = 1_024
_HARMLESS_ECHO = 1 / 3
_SMALL_GRAPH, _LARGE_GRAPH = 8_192, 65_536  # Decided variables.
# Variables. Here regions are small enough for solves to precede the chains, and a first pass is too cheap to hide them.
_SOLVED_FIRST = range(513, 4_097)


def echo(graph: Graph) -> float:
    """For two variables that share a check, the mean number of further checks that they share.

    BP takes each check's message as independent, so it counts one's evidence 1 + echo times at the other.
    """
    checks = graph.checks.matrix(graph.num_variables).astype(np.float64)
    # A random sample, since a regular one could keep hitting the same place in each round.
    sample = checks[np.argsort(mix(np.arange(checks.shape[0])))[:_SAMPLED_CHECKS]]
    shared, weights = (sample @ checks.T).data, np.diff(sample.indptr).astype(np.float64)
    pairs = weights @ (weights - 1)
    return float(shared @ (shared - 1) / pairs - 1) if pairs else 0.0


def _is_graphlike(graph: Graph) -> bool:
    return bool(graph.detectors.sizes.max(initial=0) <= 2)


def _iterations(graph: Graph) -> int:
    """A first pass sweeps everything for the sake of its last trouble. The search, which is local, takes over."""
    is_large = graph.num_decided > _LARGE_GRAPH
    return (8 if is_large else 10) if _is_graphlike(graph) else (12 if is_large else 30)


def resolve(options: Options, graph: Graph, correlated: bool) -> Options:
    chosen: dict[str, Any]
    searches = options.solves and options.chains
    if correlated:
        chosen = {"scaling": 0.9 if searches else 0.93, "memory": -0.05, "chain_scaling": 0.92}
    elif "auto" in (options.scaling, options.memory) and (repeats := echo(graph)) > _HARMLESS_ECHO:
        scaling = max(round((1 + _HARMLESS_ECHO) / (1 + repeats), 2), 0.5)
        chosen = {"scaling": scaling, "memory": 0.25 if searches else 0.0, "chain_scaling": 0.8 if searches else 1.0}
    else:
        chosen = {"scaling": None, "memory": 0.125, "chain_scaling": 1.0}
    # Evidence from the other basis takes a few iterations to arrive.
    chosen["min_iterations"] = 3 if correlated else 1
    chosen["iterations"] = _iterations(graph) if searches else 30
    # On a small graph a slow first pass is rare and points to a close call. On a large one it is the rule.
    doubts_slow = searches and correlated and graph.num_decided <= _SMALL_GRAPH and not _is_graphlike(graph)
    chosen["trusted_iterations"] = 7 if doubts_slow else None
    # Chains on the correlated graph's regions are dear already. A graphlike region runs none.
    chosen["breadth"] = 1 if correlated and not _is_graphlike(graph) else 2
    chosen["agreement"] = 2 if searches and graph.num_variables in _SOLVED_FIRST else 3
    settled = {name: value for name, value in chosen.items() if getattr(options, name) == "auto"}
    return dataclasses.replace(options, correlated=correlated, **settled)
