"""Binary sparse matrices, read as a list of indices for each row."""

import dataclasses
import itertools
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array


@dataclasses.dataclass(frozen=True)
class Rows:
    """Row i is ``index[start[i]:start[i + 1]]``, in increasing order. Both arrays are uint32."""

    start: np.ndarray
    index: np.ndarray

    @classmethod
    def of(cls, matrix: csr_array) -> Self:
        matrix = matrix.sorted_indices()
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))

    def __len__(self) -> int:
        return len(self.start) - 1

    def __getitem__(self, row: int) -> np.ndarray:
        return self.index[self.start[row] : self.start[row + 1]]

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.start.astype(np.int64))

    def matrix(self, width: int) -> csr_array:
        return binary_matrix(np.repeat(np.arange(len(self)), self.sizes), self.index, (len(self), width))


def binary_matrix(rows: Any, columns: Any, shape: tuple[int, int]) -> csr_array:
    """The matrix over GF(2) with the given entries. An entry given twice cancels."""
    entries = np.asarray(rows, np.int64), np.asarray(columns, np.int64)
    return modulo_two(csr_array((np.ones(len(rows), np.uint8), entries), shape=shape))


def modulo_two(matrix: Any) -> csr_array:
    matrix = csr_array(matrix, dtype=np.uint8)
    matrix.sum_duplicates()
    matrix.data &= 1
    matrix.eliminate_zeros()
    return matrix


def row_of_entries(matrix: csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def label_equal_rows(matrix: csr_array) -> np.ndarray:
    """Gives equal rows equal labels, numbered in order of first appearance."""
    matrix = matrix.sorted_indices()
    _, first, label = np.unique(hash_rows(matrix), return_index=True, return_inverse=True)
    if len(first) == len(label) or not (matrix[first[label]] != matrix).nnz:
        return np.argsort(np.argsort(first))[label]
    # Two different rows share a hash.
    data, bounds = matrix.indices.astype(np.uint32).tobytes(), (4 * matrix.indptr.astype(np.int64)).tolist()
    labels: dict[bytes, int] = {}
    return np.array([labels.setdefault(data[a:b], len(labels)) for a, b in itertools.pairwise(bounds)], np.int64)


def mix(values: np.ndarray) -> np.ndarray:
    """SplitMix64's output function (Steele, Lea and Flood, 2014): the source of all randomness."""
    x = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def hash_rows(matrix: csr_array) -> np.ndarray:
    """A linear hash of 64 bits: the hash of the XOR of two rows is the XOR of their hashes."""
    running = np.concatenate([np.zeros(1, np.uint64), np.bitwise_xor.accumulate(mix(matrix.indices))])
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]
