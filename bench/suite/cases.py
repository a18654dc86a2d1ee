"""The suite's circuits. Settings are chosen on the `TUNING` half, and the `HELD_OUT` half is only reported."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np
import stim

from bench.common import surface_code
from bpsf_gpu import codes
from bpsf_gpu.codes.erasure import with_erasure
from bpsf_gpu.model.from_stim import error_model_of

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]


@dataclasses.dataclass(frozen=True)
class Case:
    name: str
    shots: int  # In a quick run.
    build: Callable[[], stim.Circuit | stim.DetectorErrorModel] | None = None  # None: a published file.

    def source(self, folder: Path) -> stim.Circuit | stim.DetectorErrorModel | None:
        if self.build:
            return self.build()
        path = folder / f"{self.name}.stim"
        return stim.Circuit.from_file(path) if path.exists() else None


def model_of(source: stim.Circuit | stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    return error_model_of(source.flattened()) if isinstance(source, stim.Circuit) else source


def _from_columns(checks: np.ndarray, logicals: np.ndarray, p: float) -> stim.DetectorErrorModel:
    lines = [
        " ".join([f"error({p})", *(f"D{i}" for i in np.flatnonzero(d)), *(f"L{i}" for i in np.flatnonzero(o))])
        for d, o in zip(checks.T, logicals.T, strict=True)
    ]
    return stim.DetectorErrorModel("\n".join(lines))


def capacity(name: str, p: float) -> stim.DetectorErrorModel:
    code = codes.get(name)
    return _from_columns(code.hz, code.lz, p)


def repetition(distance: int, p: float) -> stim.Circuit:
    noises = dict.fromkeys(("before_round_data_depolarization", "before_measure_flip_probability"), p)
    return stim.Circuit.generated(
        "repetition_code:memory", distance=distance, rounds=distance, after_clifford_depolarization=p / 2, **noises
    )


def twisted_torus(distance: int, p: float) -> stim.Circuit:
    """The cyclic XZZX code on (d² + 1) / 2 qubits, which is not CSS. Its checks are measured as products."""
    size, rounds = (distance**2 + 1) // 2, distance
    checks = [f"X{q}*Z{(q + 1) % size}*Z{(q + distance) % size}*X{(q + distance + 1) % size}" for q in range(size)]
    qubits, logical = " ".join(map(str, range(size))), "MPP " + "*".join(f"Z{q}" for q in range(size))
    lines = [logical, "OBSERVABLE_INCLUDE(0) rec[-1]", "MPP " + " ".join(checks)]
    for noise in [p] * rounds + [0]:
        lines += [f"DEPOLARIZE1({noise}) {qubits}", f"MPP({noise}) " + " ".join(checks)]
        lines += [f"DETECTOR rec[{q - size}] rec[{q - 2 * size}]" for q in range(size)]
    return stim.Circuit("\n".join([*lines, logical, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def product(p: float) -> stim.Circuit:
    return codes.memory_circuit(codes.hypergraph_product(HAMMING, schedule="coloured"), p, rounds=3)


TUNING = [
    Case("bb144_p0.003", 200_000),
    Case("bb72_si1000_p0.002", 60_000),
    Case("color7_si1000_p0.002", 40_000),
    Case("surface7_si1000_p0.002", 100_000),
    Case("shyps225_p0.002", 12_000),
    Case("lifted544_p0.0015", 12_000),
    Case("cultivation_p0.001", 10_000),
    Case("patches_cnot_p0.002", 4_000),
    Case("surface7_y_biased", 10_000),
    Case("bb144_p0.001", 300_000),
    Case("surface5_p0.005", 60_000, lambda: surface_code(5, 5, 0.005)),
    Case("surface11_p0.001", 60_000, lambda: surface_code(11, 11, 0.001)),
    Case("bb144_capacity_p0.04", 60_000, lambda: capacity("bb144", 0.04)),
    Case("xzzx7_p0.02", 40_000, lambda: twisted_torus(7, 0.02)),
    Case("bb72_p0.003", 60_000),
    Case("bb144_si1000_p0.003", 3_000),
    Case("color5_si1000_p0.002", 60_000),
    Case("color9_si1000_p0.002", 12_000),
    Case("product625_p0.0015", 12_000),
    Case("patches_idle_p0.002", 20_000),
    Case("patches_clifford_p0.002", 3_000),
    Case("repetition11_p0.04", 60_000, lambda: repetition(11, 0.04)),
    Case("product58_p0.001", 60_000, lambda: product(0.001)),
    Case("shyps225_capacity_p0.01", 60_000, lambda: capacity("shyps225", 0.01)),
]
HELD_OUT = [
    Case("bb144_both_bases_p0.003", 15_000),
    Case("bb288_p0.003", 15_000),
    Case("coprime126_p0.003", 60_000),
    Case("coprime154_p0.003", 20_000),
    Case("surface11_si1000_p0.002", 30_000),
    Case("cultivation_p0.0001", 60_000),
    Case("surface9_p0.007", 12_000, lambda: surface_code(9, 9, 0.007)),
    Case("gb254_capacity_p0.04", 30_000, lambda: capacity("gb254", 0.04)),
    Case("surface5_erasure", 8_000, lambda: with_erasure(surface_code(5, 5, 0.015), 0.9)),
    Case("bb72_erasure", 1_500, lambda: codes.memory_circuit("bb72", 0.012, rounds=4, erasure=0.9)),
]
