"""Finds the parts of a model's errors. An error that is the sum of likelier, smaller ones is made of them."""

import dataclasses

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.graph.bases import find_bases, splits
from bpsf_gpu.model.sparse import binary_matrix, hash_rows, label_equal_rows, modulo_two, row_of_entries

_MIN_ODDS = 0.3  # A half is at least this likely, beside the whole. Rarer halves are a coincidence.


@dataclasses.dataclass(frozen=True)
class Parts:
    detectors: csr_array  # (parts, detectors)
    holds: csr_array  # (errors, parts). An error's parts are disjoint, and add up to it.
    basis: np.ndarray  # For each detector. No part touches two bases.

    def observed(self, observables: csr_array) -> np.ndarray:
        """Marks the detectors of the bases that bear on the observables.

        That is all of them, unless each error's observables are the sum of its parts'.
        """
        holds, is_single = self.holds, np.diff(self.holds.indptr) == 1
        flips = modulo_two(holds[is_single].T @ observables[is_single])
        # A part that never happens alone flips what one of its errors leaves over.
        supplied = holds[
            :, (missing := np.flatnonzero(np.bincount(holds[is_single].indices, minlength=holds.shape[1]) == 0))
        ]
        telling = np.flatnonzero(np.diff(supplied.indptr) == 1)
        parts, first = np.unique(supplied[telling].indices, return_index=True)
        chosen = binary_matrix(missing[parts], telling[first], holds.shape[::-1])
        flips = modulo_two(flips + chosen @ (observables + holds @ flips))
        if not flips.nnz or (modulo_two(holds @ flips) != observables).nnz:
            return np.ones(len(self.basis), bool)
        return np.isin(self.basis, self.basis[self.detectors[np.diff(flips.indptr) > 0].indices])


def _by_basis(detectors: csr_array, basis: np.ndarray) -> Parts:
    """An error's detectors within one basis are a part, whether or not that ever happens alone."""
    count, width = detectors.shape
    pieces, piece = np.unique(row_of_entries(detectors) * width + basis[detectors.indices], return_inverse=True)
    rows = binary_matrix(piece, detectors.indices, (len(pieces), width))
    part = label_equal_rows(rows)
    first = np.unique(part, return_index=True)[1]
    return Parts(rows[first], binary_matrix(pieces // width, part, (count, len(first))), basis)


def _split_further(parts: Parts, probabilities: np.ndarray) -> Parts:
    """Splits each part of over two detectors that is two likely ones side by side, until none is left."""
    chances, count, holds = probabilities @ parts.holds, parts.detectors.shape[0], parts.holds
    best, halves, weight = np.zeros(count), np.tile(np.arange(count), (2, 1)), np.diff(parts.detectors.indptr)
    for whole, a, b in splits(parts.detectors, hash_rows(parts.detectors), first_only=False):
        both, are_likely = chances[a] * chances[b], np.minimum(chances[a], chances[b]) >= _MIN_ODDS * chances[whole]
        better = are_likely & (both > best[whole]) & (weight[whole] > 2)
        best[whole[better]], halves[:, whole[better]] = both[better], (a[better], b[better])
    is_split = best > 0
    rows = np.concatenate([np.arange(count), np.flatnonzero(is_split)])
    step = binary_matrix(rows, np.concatenate([halves[0], halves[1, is_split]]), (count, count))
    while is_split[holds.indices].any():
        holds = holds @ step
    return Parts(parts.detectors[~is_split], csr_array(holds[:, ~is_split]), parts.basis)


def whole_errors(detectors: csr_array) -> Parts:
    count, width = detectors.shape
    return Parts(
        detectors, binary_matrix(np.arange(count), np.arange(count), (count, count)), np.zeros(width, np.int64)
    )


def find_parts(detectors: csr_array, observables: csr_array, probabilities: np.ndarray) -> Parts:
    """The matrices have one row for each error, and no two errors have the same detectors."""
    if not len(probabilities):
        return whole_errors(detectors)
    basis = find_bases(detectors, observables, probabilities, allows_holes=True)
    return _split_further(_by_basis(detectors, basis), probabilities)
