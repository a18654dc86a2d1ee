"""Puts the checks into layers, and into an order that is kind to caches."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array


def assign_layers(checks: csr_array, stage: np.ndarray) -> np.ndarray:
    """Gives each check the first layer of its stage in which none of its variables is in use."""
    layer = np.zeros(checks.shape[0], np.int64)
    start = checks.indptr.tolist()
    first_layer = 0
    for current in np.unique(stage):
        in_use = [0] * checks.shape[1]  # For each variable, a bit for each layer.
        members = np.flatnonzero(stage == current)
        for check in members.tolist():
            variables = checks.indices[start[check] : start[check + 1]].tolist()
            taken = 0
            for variable in variables:
                taken |= in_use[variable]
            free = ~taken & (taken + 1)
            for variable in variables:
                in_use[variable] |= free
            layer[check] = first_layer + free.bit_length() - 1
        first_layer = layer[members].max() + 1
    return layer


def local_order(checks: csr_array, layer: np.ndarray) -> np.ndarray:
    """An order that stays close to the given one, yet computes what going layer by layer does.

    Checks that share a variable must keep their layers' order. So a check is due as soon as a
    check of a later layer that depends on it is.
    """
    due = np.arange(len(layer))
    variable_due = np.full(checks.shape[1], len(layer))
    by_layer = np.argsort(layer, kind="stable")
    by_layer = by_layer[np.diff(checks.indptr)[by_layer] > 0]
    for members in reversed(np.split(by_layer, np.flatnonzero(np.diff(layer[by_layer])) + 1)):
        rows = checks[members]
        due[members] = np.minimum(due[members], np.minimum.reduceat(variable_due[rows.indices], rows.indptr[:-1]))
        variable_due[rows.indices] = np.repeat(due[members], np.diff(rows.indptr))
    return np.lexsort((layer, due))


def earliest_layers(checks: Iterable[np.ndarray], num_variables: int) -> np.ndarray:
    """Puts each check just after the last earlier one with which it shares a variable. So the layers act as the checks
    would, one after another."""
    layers, free_from = [], np.zeros(num_variables, np.int64)
    for variables in checks:
        layers.append(layer := free_from[variables].max(initial=0))
        free_from[variables] = layer + 1
    return np.array(layers, np.int64)
