"""Memory experiments with circuit-level noise."""

from collections.abc import Iterable

import numpy as np
import stim

from bpsf_gpu.codes.css import Code

_MOST_UNROLLED_ROUNDS = 200
_FLIP = {"X": "Z_ERROR", "Z": "X_ERROR"}


def _line(instruction: str, targets: Iterable[object]) -> str:
    return " ".join([instruction, *map(str, targets)])


def _records(offsets: Iterable[int]) -> list[str]:
    return [f"rec[{offset}]" for offset in offsets]


class MemoryExperiment:
    """Qubits are the data, the X ancillas and the Z ancillas, and the ancillas are read in that order.

    Every CX, reset and ancilla measurement is noisy. A stabiliser code also has noise on idle data
    and on the final readout; a subsystem code has neither, as in the published SHYPS circuit.
    """

    def __init__(self, code: Code, p: float) -> None:
        self._code, self._p = code, p
        self._noisy_data = code.gauges is None
        products = code.gauges or (np.eye(len(code.hx)), np.eye(len(code.hz)))
        self._products = dict(zip("XZ", products, strict=True))
        self._data = np.arange(code.n)
        x_count, z_count = (product.shape[1] for product in products)
        self._ancillas = {"X": code.n + np.arange(x_count), "Z": code.n + x_count + np.arange(z_count)}
        self._readings = x_count + z_count

    def _reset(self, basis: str, qubits: np.ndarray) -> list[str]:
        return [_line(f"R{basis}", qubits), _line(f"{_FLIP[basis]}({self._p})", qubits)]

    def _cycle(self) -> list[str]:
        steps = []
        for x_layer, z_layer in self._code.schedule:
            gates = [] if x_layer is None else [(self._ancillas["X"], x_layer)]
            gates += [] if z_layer is None else [(z_layer, self._ancillas["Z"])]
            steps.append(np.concatenate([np.column_stack(gate).ravel() for gate in gates]))
        steps.append(np.zeros(0, int))  # The ancillas are read.

        lines = self._reset("X", self._ancillas["X"]) + self._reset("Z", self._ancillas["Z"])
        for pairs in steps:
            if len(pairs):
                lines += [_line("CX", pairs), _line(f"DEPOLARIZE2({self._p})", pairs)]
            else:
                lines += [_line(f"M{basis}({self._p})", self._ancillas[basis]) for basis in "XZ"]
            idle = np.setdiff1d(self._data, pairs)
            if self._noisy_data and len(idle):
                lines.append(_line(f"DEPOLARIZE1({self._p})", idle))
            lines.append("TICK")
        return lines

    def _stabiliser_records(self, basis: str) -> list[np.ndarray]:
        """For each stabiliser, its readings counted back from the end of a cycle."""
        offsets = self._ancillas[basis] - self._code.n - self._readings
        return [offsets[np.flatnonzero(row)] for row in self._products[basis]]

    def circuit(self, rounds: int, basis: str, both_bases: bool) -> stim.Circuit:
        code = self._code
        own = self._stabiliser_records(basis)
        watched = [r for b in ("ZX" if both_bases else basis) for r in self._stabiliser_records(b)]
        opening = [_line("DETECTOR", _records(r)) for r in own]
        comparing = [_line("DETECTOR", _records([*r, *(r - self._readings)])) for r in watched]

        first = self._reset(basis, self._data) + self._cycle() + opening
        later = self._cycle() + comparing
        last = [_line(f"M{basis}({self._p})" if self._noisy_data else f"M{basis}", self._data)]
        stabilisers, logicals = (code.hx, code.lx) if basis == "X" else (code.hz, code.lz)
        for row, readings in zip(stabilisers, own, strict=True):
            last.append(_line("DETECTOR", _records(np.concatenate([np.flatnonzero(row), readings]) - code.n)))
        for k, row in enumerate(logicals):
            last.append(_line(f"OBSERVABLE_INCLUDE({k})", _records(np.flatnonzero(row) - code.n)))

        start, body, end = (stim.Circuit("\n".join(lines)) for lines in (first, later, last))
        circuit = start + body * (rounds - 1) + end
        # Stim does not merge equal errors across the edge of a loop, which hampers other decoders.
        return circuit.flattened() if rounds <= _MOST_UNROLLED_ROUNDS else circuit
