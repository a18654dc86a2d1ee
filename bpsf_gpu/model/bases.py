"""Finds the bases of a model, such as X and Z, from its error mechanisms alone."""

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.sparse.csgraph import connected_components

from bpsf_gpu.model.sparse import hash_rows, row_of_entries

# Bounds the search on a detector with thousands of mechanisms. Light ones are tried first.
_MOST_TRIES = 256


def _is_composite(detectors: csr_array, observables: csr_array) -> np.ndarray:
    """Marks each variable that is a disjoint union of two others, observables included."""
    weight = np.diff(detectors.indptr)
    hashes = hash_rows(hstack([detectors, observables], format="csr"))
    by_hash = np.argsort(hashes)
    sorted_hashes = hashes[by_hash]
    # One of the two holds the lowest detector, so it is a lighter variable with the same lowest detector.
    lowest = detectors.indices[detectors.indptr[:-1]]
    order = np.lexsort((weight, lowest))
    first = np.searchsorted(lowest[order], lowest)

    composite = np.zeros(len(weight), bool)
    open_cases = np.arange(len(weight))
    for rank in range(_MOST_TRIES):
        half = order[first[open_cases] + rank]
        lighter = weight[half] < weight[open_cases]
        open_cases, half = open_cases[lighter], half[lighter]
        if not len(open_cases):
            break
        wanted = hashes[open_cases] ^ hashes[half]
        rest = by_hash[np.searchsorted(sorted_hashes, wanted) % len(weight)]
        found = (hashes[rest] == wanted) & (weight[half] + weight[rest] == weight[open_cases])
        composite[open_cases[found]] = True
        open_cases = open_cases[~found]
    return composite


def _components(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return connected_components(csr_array((np.ones(len(a), bool), (a, b)), shape=(count, count)), False)[1]


def find_bases(detectors: csr_array, observables: csr_array, probabilities: np.ndarray) -> np.ndarray:
    """Labels each detector with its basis. The matrices have one row a merged variable."""
    count = detectors.shape[1]
    simple = detectors[np.flatnonzero(~_is_composite(detectors, observables))]
    a, b = simple.indices, simple.indices[simple.indptr[row_of_entries(simple)]]
    basis = _components(count, a, b)
    lone = np.bincount(basis)[basis] == 1

    # At a corner of a surface code, every edge of a detector is a union of two boundary edges.
    # Such a lone detector joins the neighbour with which it is likeliest to fire as a pair.
    pairs = np.flatnonzero(np.diff(detectors.indptr) == 2)
    ends = detectors[pairs[np.argsort(-probabilities[pairs], kind="stable")]].indices.reshape(-1, 2)
    end, other_end = ends.ravel(), ends[:, ::-1].ravel()
    likeliest = np.unique(end, return_index=True)[1]
    likeliest = likeliest[lone[end[likeliest]]]
    a, b = np.concatenate([a, end[likeliest]]), np.concatenate([b, other_end[likeliest]])
    basis = _components(count, a, b)

    # In a very small code a whole basis is lone detectors, which the step above leaves in fragments.
    adrift = np.bincount(basis, ~lone)[basis] == 0
    fragments = adrift[end] & adrift[other_end]
    return _components(count, np.concatenate([a, end[fragments]]), np.concatenate([b, other_end[fragments]]))
