"""CSS codes from their check matrices."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.codes import schedules
from bpsf_gpu.codes.linear import logicals
from bpsf_gpu.inputs import as_dense_bits, check_matrix_shape
from bpsf_gpu.options import whole_number

ROUNDS_WITHOUT_DISTANCE = 10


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
    schedule: Sequence[tuple[schedules.Layer, schedules.Layer]] = dataclasses.field(repr=False)
    gauges: tuple[np.ndarray, np.ndarray] | None = dataclasses.field(default=None, repr=False)
    schedule_name: str | None = dataclasses.field(default=None, repr=False)  # None for a published schedule.

    @property
    def n(self) -> int:
        return self.hx.shape[1]

    @property
    def k(self) -> int:
        return len(self.lx)


def _check_commuting(hx: np.ndarray, hz: np.ndarray) -> None:
    if hx.shape[1] != hz.shape[1] or not hx.shape[1]:
        raise ValueError(f"hx and hz need one column for each qubit, but have shapes {hx.shape} and {hz.shape}.")
    overlaps = (csr_array(hx) @ csr_array(hz).T).sorted_indices().tocoo()
    if len(odd := np.flatnonzero(overlaps.data & 1)):
        x, z = overlaps.row[odd[0]], overlaps.col[odd[0]]
        raise ValueError(
            f"Row {x} of hx and row {z} of hz do not commute: they share an odd number of qubits, "
            f"{np.flatnonzero(hx[x] & hz[z]).tolist()}. Rows and qubits count from 0."
        )


def css(hx: Any, hz: Any, *, distance: int | None = None, schedule: Any = "careful") -> Code:
    """The code with these X and Z checks, dense or sparse, one row a check. `distance` sets its default rounds.

    `schedule` is "careful", which keeps hook errors off light logicals; "coloured", which takes no such care; or
    the gates in order, each like ("X", check, qubit).

    >>> hamming = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
    >>> steane = css(hamming, hamming)
    >>> steane.n, steane.k
    (7, 1)
    """
    hx, hz = as_dense_bits("hx", hx), as_dense_bits("hz", hz)
    _check_commuting(hx, hz)
    distance = None if distance is None else whole_number("distance", distance, 1, hx.shape[1], " or None")
    lx, lz = logicals(hx, hz)
    # Saved results go by the name, so it tells any two codes apart.
    digest = hashlib.sha256(repr((hx.shape, hz.shape)).encode() + hx.tobytes() + hz.tobytes()).hexdigest()
    name = f"css-{hx.shape[1]}-{len(lx)}-{digest[:8]}"
    layers: Sequence[tuple[schedules.Layer, schedules.Layer]]
    if not isinstance(schedule, str) and np.iterable(schedule):
        layers = schedules.own_schedule(hx, hz, schedule)
        schedule = (
            "own-"
            + hashlib.sha256(
                repr([[layer.tolist() for layer in pair if layer is not None] for pair in layers]).encode()
            ).hexdigest()[:8]
        )
    elif schedule not in schedules.NAMES:
        raise ValueError(
            f"schedule must be {', '.join(map(repr, schedules.NAMES))} or a list of gates, but is {schedule!r}."
        )
    else:
        layers = (
            schedules.CarefulSchedule(hx, hz, lx, lz) if schedule == "careful" else schedules.coloured_schedule(hx, hz)
        )
    return Code(name, hx, hz, lx, lz, distance, distance or ROUNDS_WITHOUT_DISTANCE, layers, None, schedule)


def hypergraph_product(h1: Any, h2: Any = None, *, distance: int | None = None, schedule: Any = "careful") -> Code:
    """The product (Tillich and Zémor, 2009) of two classical codes' check matrices, or of one with itself.

    >>> surface = hypergraph_product([[1, 1, 0], [0, 1, 1]])
    >>> surface.n, surface.k
    (13, 1)
    """
    h1 = as_dense_bits("h1", h1)
    h2 = h1 if h2 is None else as_dense_bits("h2", h2)
    (m1, n1), (m2, n2) = h1.shape, h2.shape
    check_matrix_shape("The product", (max(m1 * n2, n1 * m2), n1 * n2 + m1 * m2))
    rows1, rows2, bits1, bits2 = (np.eye(size, dtype=np.uint8) for size in (m1, m2, n1, n2))
    hx = np.hstack([np.kron(h1, bits2), np.kron(rows1, h2.T)])
    hz = np.hstack([np.kron(bits1, h2), np.kron(h1.T, rows2)])
    return css(hx, hz, distance=distance, schedule=schedule)
