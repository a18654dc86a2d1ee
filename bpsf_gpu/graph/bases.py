"""Finds the bases of a model, such as X and Z, from its error mechanisms alone."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.sparse.csgraph import connected_components

from bpsf_gpu.model.sparse import hash_rows, row_of_entries

# Bounds the search on a detector with thousands of mechanisms. Light ones are tried first.
_MAX_TRIES = 256
_MAX_HOLES = 0.05  # Simple errors between two bases, for each composite one.


def splits(detectors: csr_array, hashes: np.ndarray, first_only: bool) -> Iterator[tuple[np.ndarray, ...]]:
    """Yields arrays (whole, half, other half): the variables that are a disjoint union of two others."""
    weight = np.diff(detectors.indptr)
    by_hash = np.argsort(hashes)
    sorted_hashes = hashes[by_hash]
    # One of the two holds the lowest detector, so it is a lighter variable with the same lowest detector.
    lowest = detectors.indices[detectors.indptr[:-1]]
    order = np.lexsort((weight, lowest))
    first = np.searchsorted(lowest[order], lowest)

    open_cases = np.arange(len(weight))
    for rank in range(_MAX_TRIES):
        half = order[first[open_cases] + rank]
        lighter = weight[half] < weight[open_cases]
        open_cases, half = open_cases[lighter], half[lighter]
        if not len(open_cases):
            break
        wanted = hashes[open_cases] ^ hashes[half]
        rest = by_hash[np.searchsorted(sorted_hashes, wanted) % len(weight)]
        found = (hashes[rest] == wanted) & (weight[half] + weight[rest] == weight[open_cases])
        yield open_cases[found], half[found], rest[found]
        open_cases = open_cases[~found] if first_only else open_cases


def _is_composite(detectors: csr_array, observables: csr_array) -> np.ndarray:
    """Marks each variable that is a disjoint union of two others, observables included."""
    composite = np.zeros(detectors.shape[0], bool)
    for whole, *_ in splits(detectors, hash_rows(hstack([detectors, observables], format="csr")), first_only=True):
        composite[whole] = True
    return composite


def _components(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return connected_components(csr_array((np.ones(len(a), bool), (a, b)), shape=(count, count)), False)[1]


def _components_but_for_holes(count: int, simple: csr_array, chances: np.ndarray, composite: csr_array) -> np.ndarray:
    """Where a model lacks a part, the errors that have it look simple, and would join two bases.

    So fragments grow, each joining its likeliest neighbour, but not where nearly all errors between them are composite.
    """
    basis, (a, b), (c, d) = np.arange(count), _stars(simple), _stars(composite)
    chances = chances[row_of_entries(simple)] + np.finfo(float).tiny
    while True:
        crossing, shared = basis[a] != basis[b], basis[c] != basis[d]
        a, b, chances, c, d = a[crossing], b[crossing], chances[crossing], c[shared], d[shared]
        mass, joins, against = (
            (one_way := csr_array((values, (basis[i], basis[j])), shape=(count, count))) + one_way.T
            for values, i, j in ((chances, a, b), (np.ones(len(a)), a, b), (np.ones(len(c)), c, d))
        )
        mass = csr_array(mass.multiply(joins > _MAX_HOLES * against))
        mass.eliminate_zeros()
        if not mass.nnz:
            return basis
        likeliest = np.lexsort((-mass.data, row_of_entries(mass)))[mass.indptr[:-1][np.diff(mass.indptr) > 0]]
        basis = _components(count, row_of_entries(mass)[likeliest], mass.indices[likeliest])[basis]


def _stars(errors: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each detector of each error, and that error's first."""
    return errors.indices, errors.indices[errors.indptr[row_of_entries(errors)]]


def find_bases(
    detectors: csr_array, observables: csr_array, probabilities: np.ndarray, *, allows_holes: bool = False
) -> np.ndarray:
    """Labels each detector with its basis. The matrices have one row a merged variable."""
    count, is_composite = detectors.shape[1], _is_composite(detectors, observables)
    simple, composite = detectors[~is_composite], detectors[is_composite]
    a, b = _stars(simple)
    basis = _components(count, a, b)
    if allows_holes and 4 * np.not_equal(*basis[np.array(_stars(composite))]).sum() < composite.nnz:
        basis = _components_but_for_holes(count, simple, probabilities[~is_composite], composite)
        a, b = a[basis[a] == basis[b]], b[basis[a] == basis[b]]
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
