"""Finds the parities of detectors that no error changes. A syndrome that breaks one is impossible."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from bpsf_gpu.model.sparse import binary_matrix, hash_rows, mix, row_of_entries

_MAX_WORK = 30_000_000  # Classes times columns.


def find_invariants(detectors: csr_array) -> np.ndarray:
    """A 64-bit label for each detector, such that the labels of every possible syndrome XOR to 0.

    `detectors` has one row a variable. The labels are a shortcut: an impossible syndrome that they miss
    is still found out, by a repair that runs out of variables. So a model too tangled for a quick
    elimination gets only those of its idle detectors and its components.
    """
    count, weight = detectors.shape[1], np.diff(detectors.indptr)
    # Detectors that one variable joins have equal labels, and those with a variable of their own have 0.
    light = detectors[np.flatnonzero(weight <= 2)]
    ends = light.indices[light.indptr[:-1]], light.indices[light.indptr[1:] - 1]
    links = ends[0], np.where(ends[0] == ends[1], count, ends[1])
    classes, label = connected_components(
        csr_array((np.ones(len(ends[0]), bool), links), shape=(count + 1,) * 2), False
    )

    heavy = detectors[np.flatnonzero(weight > 2)]
    row, column = row_of_entries(heavy), label[heavy.indices]
    kept = column != label[count]
    columns = binary_matrix(row[kept], column[kept], (heavy.shape[0], classes))
    columns = columns[np.unique(hash_rows(columns), return_index=True)[1]]
    values = mix(np.arange(classes))
    values[label[count]] = 0
    touched = np.unique(columns.indices)
    values[touched] = _balanced(columns[:, touched], values[touched]) if _is_quick(columns, touched) else 0
    return values[label[:count]]


def _is_quick(columns: csr_array, touched: np.ndarray) -> bool:
    return columns.shape[0] * len(touched) <= _MAX_WORK and len(touched) <= 2_048


def _balanced(columns: csr_array, values: np.ndarray) -> np.ndarray:
    """Changes the fewest values so that those of every column XOR to 0."""
    pivots: dict[int, int] = {}
    for start, end in zip(columns.indptr[:-1], columns.indptr[1:], strict=True):
        column = sum(1 << place for place in columns.indices[start:end].tolist())
        while column.bit_length() in pivots:
            column ^= pivots[column.bit_length()]
        if column:
            pivots[column.bit_length()] = column
    for length, column in sorted(pivots.items()):
        bits = np.unpackbits(np.frombuffer(column.to_bytes(length // 8 + 1, "little"), np.uint8), bitorder="little")
        values[length - 1] = np.bitwise_xor.reduce(values[np.flatnonzero(bits[: length - 1])])
    return values
