"""Memory experiments with circuit-level noise."""

from collections.abc import Iterable

import numpy as np
import stim

from bpsf_gpu.codes.coordinates import places_in_blocks
from bpsf_gpu.codes.css import Code
from bpsf_gpu.codes.noise import Noise
from bpsf_gpu.codes.schedules import WAITS

_MAX_UNROLLED_ROUNDS = 200
_NEXT_ROUND = "SHIFT_COORDS(0, 0, 1)"
_FLIP = {"X": "Z_ERROR", "Z": "X_ERROR"}


def _line(instruction: str, targets: Iterable[object]) -> str:
    return " ".join([instruction, *map(str, targets)])


def _records(offsets: Iterable[int]) -> list[str]:
    return [f"rec[{offset}]" for offset in offsets]


class MemoryExperiment:
    """Qubits are the data, the X ancillas and the Z ancillas, and the ancillas are read in that order.

    Under uniform noise a subsystem code has none on idle data or on the final readout, as in the
    published SHYPS circuit.
    """

    def __init__(self, code: Code, p: float, noise: Noise) -> None:
        self._code, self._p, self._noise = code, p, noise
        self._noisy_data = code.gauges is None or noise.is_timed
        products = code.gauges or (np.eye(len(code.hx), dtype=bool), np.eye(len(code.hz), dtype=bool))
        self._products = dict(zip("XZ", products, strict=True))
        self._data = np.arange(code.n)
        x_count, z_count = (product.shape[1] for product in products)
        self._ancillas = {"X": code.n + np.arange(x_count), "Z": code.n + x_count + np.arange(z_count)}
        self._readings = x_count + z_count
        self._places = places_in_blocks([code.n, x_count, z_count]) if code.places is None else code.places

    def _reset(self, basis: str, qubits: np.ndarray) -> list[str]:
        return [_line(f"R{basis}", qubits), _line(f"{_FLIP[basis]}({self._noise.reset * self._p})", qubits)]

    def _end_layer(self, busy: np.ndarray, is_slow: bool) -> list[str]:
        noise = self._noise
        idle = np.setdiff1d(np.arange(self._code.n + self._readings * noise.is_timed), busy)
        strengths = [noise.idle, noise.waiting * is_slow] if self._noisy_data and len(idle) else []
        return [*(_line(f"DEPOLARIZE1({strength * self._p})", idle) for strength in strengths if strength), "TICK"]

    def _cycle(self, is_first: bool) -> list[str]:
        x_ancillas, z_ancillas = self._ancillas.values()
        ancillas = np.concatenate([x_ancillas, z_ancillas])
        lines = self._reset("X", x_ancillas) + self._reset("Z", z_ancillas)
        if self._noise.is_timed:
            lines += ["TICK"] if is_first else self._end_layer(ancillas, is_slow=True)
        for x_layer, z_layer in self._code.schedule:
            gates = [] if x_layer is None else [(x_ancillas, x_layer)]
            gates += [] if z_layer is None else [(z_layer, z_ancillas)]
            pairs = np.vstack([np.column_stack(gate) for gate in gates])
            busy = pairs[(pairs != WAITS).all(axis=1)].ravel()
            lines += [_line("CX", busy), _line(f"DEPOLARIZE2({self._p})", busy), *self._end_layer(busy, is_slow=False)]
        lines += [_line(f"M{basis}({self._noise.measurement * self._p})", self._ancillas[basis]) for basis in "XZ"]
        return lines + self._end_layer(ancillas, is_slow=True)

    def _stabiliser_records(self, basis: str) -> list[np.ndarray]:
        """For each stabiliser, its readings counted back from the end of a cycle."""
        offsets = self._ancillas[basis] - self._code.n - self._readings
        return [offsets[np.flatnonzero(row)] for row in self._products[basis]]

    def _detector(self, readings: np.ndarray, offsets: Iterable[int]) -> str:
        """It lies at the middle of its stabiliser's ancillas, and its third coordinate is its round."""
        x, y = self._places[readings].mean(axis=0) if len(readings) else (0, 0)
        return _line(f"DETECTOR({x}, {y}, 0)", _records(offsets))

    def circuit(self, rounds: int, basis: str, both_bases: bool) -> stim.Circuit:
        code = self._code
        own = self._stabiliser_records(basis)
        watched = [r for b in ("ZX" if both_bases else basis) for r in self._stabiliser_records(b)]
        opening = [self._detector(r, r) for r in own]
        comparing = [self._detector(r, [*r, *(r - self._readings)]) for r in watched]

        first = [f"QUBIT_COORDS({x}, {y}) {qubit}" for qubit, (x, y) in enumerate(self._places)]
        first += [*self._reset(basis, self._data), *self._cycle(is_first=True), *opening, _NEXT_ROUND]
        later = [*self._cycle(is_first=False), *comparing, _NEXT_ROUND]
        last = [
            _line(f"M{basis}({self._noise.measurement * self._p})" if self._noisy_data else f"M{basis}", self._data)
        ]
        stabilisers, logicals = (code.hx, code.lx) if basis == "X" else (code.hz, code.lz)
        for row, readings in zip(stabilisers, own, strict=True):
            last.append(self._detector(readings, np.concatenate([np.flatnonzero(row), readings]) - code.n))
        for k, row in enumerate(logicals):
            last.append(_line(f"OBSERVABLE_INCLUDE({k})", _records(np.flatnonzero(row) - code.n)))

        start, body, end = (stim.Circuit("\n".join(lines)) for lines in (first, later, last))
        circuit = start + body * (rounds - 1) + end
        # Stim does not merge equal errors across the edge of a loop, which hampers other decoders.
        return circuit.flattened() if rounds <= _MAX_UNROLLED_ROUNDS else circuit
