"""CSS codes, and the linear algebra over GF(2) that finds their logical operators."""

import dataclasses

import numpy as np

# One layer of CX gates: for each ancilla of a basis, the data qubit that it meets. None when it waits.
Layer = np.ndarray | None


@dataclasses.dataclass(frozen=True, eq=False)
class Code:
    """A CSS code. `hx` and `hz` are its stabilisers, and `lx` and `lz` its logicals, with lx lzᵀ = I.

    `distance` is None where it is not known. `schedule` lists the syndrome cycle's CX layers as
    (X ancillas, Z ancillas). In a subsystem code, `gauges` holds for X and for Z the matrix that
    turns the ancillas' outcomes into stabilisers.
    """

    name: str
    hx: np.ndarray = dataclasses.field(repr=False)
    hz: np.ndarray = dataclasses.field(repr=False)
    lx: np.ndarray = dataclasses.field(repr=False)
    lz: np.ndarray = dataclasses.field(repr=False)
    distance: int | None
    rounds: int  # Of its memory circuit, unless the caller says otherwise.
    schedule: list[tuple[Layer, Layer]] = dataclasses.field(repr=False)
    gauges: tuple[np.ndarray, np.ndarray] | None = dataclasses.field(default=None, repr=False)

    @property
    def n(self) -> int:
        return self.hx.shape[1]

    @property
    def k(self) -> int:
        return len(self.lx)


def row_reduce(matrix: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The non-zero rows of the reduced row echelon form, and their pivot columns."""
    rows = matrix.astype(np.uint8)
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        rank = len(pivots)
        below = np.flatnonzero(rows[rank:, column])
        if len(below):
            pivot_row = rows[rank + below[0]].copy()
            rows[rank + below[0]] = rows[rank]
            rows[rows[:, column] == 1] ^= pivot_row
            rows[rank] = pivot_row
            pivots.append(column)
    return rows[: len(pivots)], pivots


def kernel(matrix: np.ndarray) -> np.ndarray:
    rows, pivots = row_reduce(matrix)
    free = np.setdiff1d(np.arange(matrix.shape[1]), pivots)
    basis = np.eye(matrix.shape[1], dtype=np.uint8)[free]
    basis[:, pivots] = rows[:, free].T
    return basis


def logicals(hx: np.ndarray, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns (lx, lz), paired so that lx lzᵀ = I."""

    def beyond(stabilisers: np.ndarray, commuting: np.ndarray) -> np.ndarray:
        stacked = np.vstack([stabilisers, commuting])
        return stacked[[row for row in row_reduce(stacked.T)[1] if row >= len(stabilisers)]]

    lx, lz = beyond(hx, kernel(hz)), beyond(hz, kernel(hx))
    # Reducing [lx lzᵀ | lx] turns the left block into I, and applies the same steps to lx.
    return row_reduce(np.hstack([lx @ lz.T % 2, lx]))[0][:, len(lx) :], lz
