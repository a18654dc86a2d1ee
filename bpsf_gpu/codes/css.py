"""CSS codes from their check matrices."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, kron

from bpsf_gpu.codes import schedules
from bpsf_gpu.codes.interleaving import InterleavedSchedule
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
    # The (x, y) of each data qubit, X ancilla and Z ancilla. None where the code has no geometry.
    places: np.ndarray | None = dataclasses.field(default=None, repr=False)

    @property
    def n(self) -> int:
        """The number of data qubits."""
        return self.hx.shape[1]

    @property
    def k(self) -> int:
        """The number of logical qubits."""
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


def _scheduled(schedule: Any, *matrices: np.ndarray) -> tuple[Sequence[tuple[schedules.Layer, schedules.Layer]], str]:
    """The layers of a code with these hx, hz, lx and lz, and their name in results."""
    hx, hz = matrices[:2]
    if not isinstance(schedule, str) and np.iterable(schedule):
        layers = schedules.own_schedule(hx, hz, schedule)
        listed = [[layer.tolist() for layer in pair if layer is not None] for pair in layers]
        return layers, "own-" + hashlib.sha256(repr(listed).encode()).hexdigest()[:8]
    if schedule not in schedules.NAMES:
        names = ", ".join(map(repr, schedules.NAMES))
        raise ValueError(f"schedule must be {names} or a list of gates, but is {schedule!r}.")
    if schedule == "coloured":
        return schedules.coloured_schedule(hx, hz), schedule
    return (schedules.CarefulSchedule if schedule == "careful" else InterleavedSchedule)(*matrices), schedule


def _checks_of_qldpc(code: Any) -> tuple[np.ndarray, np.ndarray]:
    if not (hasattr(code, "matrix_x") and hasattr(code, "matrix_z")):
        raise TypeError(f"css needs hx and hz, or a CSS code of qldpc's alone, but got one {type(code).__name__}.")
    if code.field.order != 2:
        raise ValueError(f"The code must be on qubits, but its qudits have dimension {code.field.order}.")
    if code.is_subsystem_code:
        raise ValueError("The code is a subsystem code, whose checks do not commute. Give its circuit instead.")
    return np.array(code.matrix_x), np.array(code.matrix_z)


def css(hx: Any, hz: Any = None, *, distance: int | None = None, schedule: Any = "interleaved") -> Code:
    """The code with these X and Z checks, dense or sparse, one row a check. Or a CSS code of `qldpc`'s, alone.

    Args:
        distance: The code's, if it is known. It sets the default rounds.
        schedule: "interleaved", which a SAT solver makes shallow; "careful" or "coloured", in which a qubit meets its
            X ancillas first; or the gates in order, each like ("X", check, qubit).

    >>> hamming = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
    >>> steane = css(hamming, hamming)
    >>> steane.n, steane.k
    (7, 1)
    """
    if hz is None:
        hx, hz = _checks_of_qldpc(hx)
    hx, hz = as_dense_bits("hx", hx), as_dense_bits("hz", hz)
    _check_commuting(hx, hz)
    distance = None if distance is None else whole_number("distance", distance, 1, hx.shape[1], " or None")
    lx, lz = logicals(hx, hz)
    # Saved results go by the name, so it tells any two codes apart.
    digest = hashlib.sha256(repr((hx.shape, hz.shape)).encode())
    for matrix in hx, hz:
        digest.update(matrix.ravel().data)
    name = f"css-{hx.shape[1]}-{len(lx)}-{digest.hexdigest()[:8]}"
    layers, schedule_name = _scheduled(schedule, hx, hz, lx, lz)
    return Code(name, hx, hz, lx, lz, distance, distance or ROUNDS_WITHOUT_DISTANCE, layers, None, schedule_name)


def hypergraph_product(h1: Any, h2: Any = None, *, distance: int | None = None, schedule: Any = "interleaved") -> Code:
    """The product (Tillich and Zémor, 2009) of two classical codes' check matrices, or of one with itself.

    >>> surface = hypergraph_product([[1, 1, 0], [0, 1, 1]])
    >>> surface.n, surface.k
    (13, 1)
    """
    h1 = as_dense_bits("h1", h1)
    h2 = h1 if h2 is None else as_dense_bits("h2", h2)
    (m1, n1), (m2, n2) = h1.shape, h2.shape
    check_matrix_shape("The product", (max(m1 * n2, n1 * m2), n1 * n2 + m1 * m2))
    rows1, rows2, bits1, bits2 = (eye_array(size, dtype=np.uint8) for size in (m1, m2, n1, n2))
    hx = hstack([kron(csr_array(h1), bits2), kron(rows1, csr_array(h2.T))], format="csr", dtype=np.uint8)
    hz = hstack([kron(bits1, csr_array(h2)), kron(csr_array(h1.T), rows2)], format="csr", dtype=np.uint8)
    return css(hx, hz, distance=distance, schedule=schedule)
