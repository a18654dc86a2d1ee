"""Linear algebra over GF(2)."""

import numpy as np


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


def logicals(hx: np.ndarray, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns (lx, lz), paired so that lx lzᵀ = I."""

    def beyond(stabilisers: np.ndarray, commuting: np.ndarray) -> np.ndarray:
        stacked = np.vstack([stabilisers, commuting])
        return stacked[[row for row in row_reduce(stacked.T)[1] if row >= len(stabilisers)]]

    lx, lz = beyond(hx, kernel(hz)), beyond(hz, kernel(hx))
    overlaps = lx.astype(np.float32) @ lz.T.astype(np.float32) % 2  # Exact, and far quicker than with integers.
    # Reducing [lx lzᵀ | lx] turns the left block into I, and applies the same steps to lx.
    return row_reduce(np.hstack([overlaps.astype(np.uint8), lx]))[0][:, len(lx) :], lz
