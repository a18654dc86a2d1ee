"""Settles the options left as "auto", from what is measured on the graph. docs/options.md explains the rules."""

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.model.sparse import mix
from bpsf_gpu.options import Options

_SAMPLED_CHECKS = 1_024
_HARMLESS_ECHO = 1 / 3
MIN_SCALING = 0.5  # With less, messages are too weak to overturn a prior.
_MIN_ITERATIONS, _MAX_ITERATIONS = 8, 26
_MANY_FAULTS = 500  # In a shot. Among so many, one is always hard, and the whole graph is swept for its sake.


def echo(checks: csr_array) -> float:
    """For two variables that share a check, the mean number of further checks that they share.

    BP takes each check's message as independent, so it counts one's evidence 1 + echo times at the other.
    """
    checks = checks.astype(np.float64)
    # A random sample, since a regular one could keep hitting the same place in each round.
    sample = checks[np.argsort(mix(np.arange(checks.shape[0])))[:_SAMPLED_CHECKS]]
    shared, weights = (sample @ checks.T).data, np.diff(sample.indptr).astype(np.float64)
    pairs = weights @ (weights - 1)
    return float(shared @ (shared - 1) / pairs - 1) if pairs else 0.0


def _damping(own_echo: float) -> float:
    return max(round((1 + _HARMLESS_ECHO) / (1 + own_echo), 2), MIN_SCALING)


def _settled(options: Options, chosen: dict[str, Any], correlated: bool) -> Options:
    settled = {name: value for name, value in chosen.items() if getattr(options, name) == "auto"}
    return dataclasses.replace(options, correlated=correlated, **settled)


def resolve(options: Options, own_echo: float, sizes: np.ndarray, chances: np.ndarray, correlated: bool) -> Options:
    """`sizes` and `chances` are each part's number of detectors and its probability."""
    # Where a part has at most two detectors, BP stalls on ties, and more iterations do not help.
    heavy = chances[sizes > 2].sum() / max(chances.sum(), 1e-300)
    extra = (_MAX_ITERATIONS - _MIN_ITERATIONS) * heavy / (1 + chances.sum() / _MANY_FAULTS)
    scaling = min(_damping(own_echo), 0.9)
    chosen = {"iterations": _MIN_ITERATIONS + round(extra), "min_iterations": 3, "trusted_iterations": None}
    chosen |= {"scaling": scaling, "chain_scaling": scaling, "memory": -0.05, "agreement": 2, "breadth": 3}
    return _settled(options, chosen, correlated)


def resolve_without_solves(options: Options, checks: csr_array, correlated: bool) -> Options:
    """These are fixed for good, since a decoder that was pickled before solves came must keep its bits."""
    chosen: dict[str, Any] = {"scaling": None, "memory": 0.125, "chain_scaling": 1.0, "min_iterations": 1}
    if correlated:
        chosen = {"scaling": 0.93, "memory": -0.05, "chain_scaling": 0.92, "min_iterations": 3}
    elif "auto" in (options.scaling, options.memory) and echo(checks) > _HARMLESS_ECHO:
        chosen |= {"scaling": _damping(echo(checks)), "memory": 0.0}
    chosen |= {"iterations": 30, "trusted_iterations": None, "agreement": 3, "breadth": 2}
    return _settled(options, chosen, correlated)
