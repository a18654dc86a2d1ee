"""Finds the detectors that repeat another, or that are the sum of a few. BP would count them as fresh evidence."""

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.model.sparse import binary_matrix, label_equal_rows, row_of_entries

_MAX_SUMMANDS = 64  # Guards time. A longer sum says next to nothing about any one error.
_MAX_WORK = 200  # Overlaps for each edge. Guards memory, where errors have very many detectors.


def _summands(rows: csr_array, row: int, candidates: np.ndarray) -> list[int] | None:
    """Takes away whichever candidate leaves least, while that is less than before."""

    def errors_of(index: int) -> set[int]:
        return set(rows.indices[rows.indptr[index] : rows.indptr[index + 1]].tolist())

    left, found = errors_of(row), list[int]()
    others = {other: errors_of(other) for other in candidates.tolist()}
    while left and others and len(found) < _MAX_SUMMANDS:
        best = min(others, key=lambda other: len(others[other]) - 2 * len(left & others[other]))
        if len(others[best]) >= 2 * len(left & others[best]):
            break
        left ^= others.pop(best)
        found.append(best)
    return None if left else found


def find_redundant(detectors: csr_array) -> tuple[np.ndarray, csr_array]:
    """Returns those detectors, and for each a row of detectors that XOR to 0 with any errors, itself among them.

    A sum counts if it holds most of each summand. A code's own dependent checks share few errors, and they help BP.
    """
    rows = csr_array(detectors.T)
    sizes, label = np.diff(rows.indptr), label_equal_rows(rows)
    first = np.unique(label, return_index=True)[1][label]
    is_dropped = (first != np.arange(len(sizes))) & (sizes > 0)
    sums = {row: [int(first[row])] for row in np.flatnonzero(is_dropped).tolist()}

    weights = np.diff(detectors.indptr).astype(np.int64)
    if weights @ weights <= _MAX_WORK * detectors.nnz:
        overlaps = rows.astype(np.int32) @ detectors
        whole, other = row_of_entries(overlaps), overlaps.indices
        within = (whole != other) & (2 * overlaps.data > sizes[other]) & ~is_dropped[other] & ~is_dropped[whole]
        covered = np.bincount(whole[within], overlaps.data[within], len(sizes))
        inside = binary_matrix(whole[within], other[within], overlaps.shape)
        suspects = np.flatnonzero((covered >= sizes) & (sizes > 0))
        for row in suspects[np.lexsort((-suspects, -sizes[suspects]))].tolist():
            candidates = inside.indices[inside.indptr[row] : inside.indptr[row + 1]]
            if summands := _summands(rows, row, candidates[~is_dropped[candidates]]):
                sums[row], is_dropped[row] = summands, True
    members = [[row, *summands] for row, summands in sums.items()]
    places = np.repeat(np.arange(len(members)), list(map(len, members)))
    return np.array(list(sums), np.int64), binary_matrix(
        places, [d for m in members for d in m], (len(sums), len(sizes))
    )
