"""Linear algebra over GF(2)."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.sparse import csr_array


def row_reduce(matrix: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The non-zero rows of the reduced row echelon form, and their pivot columns."""
    rows = np.packbits(np.ascontiguousarray(matrix, np.uint8), axis=1)
    pivots: list[int] = []
    for column in range(matrix.shape[1]):
        rank, byte = len(pivots), column // 8
        holders = np.flatnonzero(rows[:, byte] & (128 >> column % 8))
        if len(holders) and holders[-1] >= rank:
            chosen = holders[np.searchsorted(holders, rank)]
            pivot_row = rows[chosen].copy()
            rows[holders, byte:] ^= pivot_row[byte:]
            rows[chosen] = rows[rank]
            rows[rank] = pivot_row
            pivots.append(column)
    return np.unpackbits(rows[: len(pivots)], axis=1, count=matrix.shape[1]), pivots


def kernel(matrix: np.ndarray) -> np.ndarray:
    rows, pivots = row_reduce(matrix)
    free = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
    basis = np.zeros((len(free), matrix.shape[1]), np.uint8)
    basis[np.arange(len(free)), free] = 1
    basis[:, pivots] = rows[:, free].T
    return basis


def as_integers(matrix: np.ndarray) -> list[int]:
    """Each row as an integer, whose bit c is its column c."""
    return [int.from_bytes(np.packbits(row, bitorder="little").tobytes(), "little") for row in matrix]


def _echelon(rows: Iterable[int], pivot_of: Callable[[int], int]) -> dict[int, int]:
    """A basis of the rows, by their pivots."""
    basis: dict[int, int] = {}
    for row in rows:
        while row and (pivot := pivot_of(row)) in basis:
            row ^= basis[pivot]
        if row:
            basis[pivot] = row
    return basis


def _beyond(stabilisers: np.ndarray, checks: np.ndarray) -> np.ndarray:
    """Those rows of `kernel(checks)` that no stabilisers and earlier rows add up to. The others are never made.

    A row of the kernel has one free column. It is such a sum if that is the highest free column of a stabiliser.
    """
    width, basis = checks.shape[1], _echelon(as_integers(checks), lambda row: (row & -row).bit_length() - 1)
    free = (1 << width) - 1 - sum(1 << pivot for pivot in basis)
    spanned = _echelon((row & free for row in as_integers(stabilisers)), lambda row: row.bit_length() - 1)
    chosen = [column for column in range(width) if column not in basis and column not in spanned]
    columns = np.zeros((width, -(-len(chosen) // 8)), np.uint8)  # A bit for each row of the result.
    columns[chosen] = np.packbits(np.eye(len(chosen), dtype=np.uint8), axis=1)
    for pivot in sorted(basis, reverse=True):
        row = np.unpackbits(np.frombuffer(basis[pivot].to_bytes(width // 8 + 1, "little"), np.uint8), bitorder="little")
        columns[pivot] = np.bitwise_xor.reduce(columns[np.flatnonzero(row.view(bool))], axis=0)
    return np.ascontiguousarray(np.unpackbits(columns, axis=1, count=len(chosen)).T)


def logicals(hx: np.ndarray, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns (lx, lz), paired so that lx lzᵀ = I."""
    lx, lz = _beyond(hx, hz), _beyond(hz, hx)
    overlaps = (csr_array(lx) @ csr_array(lz).T).toarray() & 1
    # Reducing [lx lzᵀ | lx] turns the left block into I, and applies the same steps to lx.
    return row_reduce(np.hstack([overlaps, lx]))[0][:, len(lx) :], lz
