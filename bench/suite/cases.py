"""The suite's circuits. Settings are chosen on the `TUNING` half, and the `HELD_OUT` half is only reported."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import stim

from bench.common import surface_code
from bpsf_gpu import codes
from bpsf_gpu.codes.erasure import with_erasure
from bpsf_gpu.model.from_stim import error_model_of

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]


MIN_FAILURES = 100
Source: TypeAlias = stim.Circuit | stim.DetectorErrorModel


@dataclasses.dataclass(frozen=True)
class Case:
    """Without `build`, it is a published file. A name like `bb144_p0.003_x1.5` scales that file's probabilities."""

    name: str
    shots: int  # In a full run.
    build: Callable[[], Source] | None = None
    for_failures: bool = True  # Then a full run has at least MIN_FAILURES. Otherwise it is there for its time alone.

    def source(self, folder: Path) -> Source | None:
        if self.build:
            return self.build()
        name, _, factor = self.name.partition("_x")
        path = folder / ("sycamore/circuit_noisy.stim" if name == "sycamore" else f"{name}.stim")
        if not path.exists():
            return None
        circuit = stim.Circuit.from_file(path)
        return noisier(model_of(circuit), float(factor)) if factor else circuit


def noisier(dem: stim.DetectorErrorModel, factor: float) -> stim.DetectorErrorModel:
    return stim.DetectorErrorModel(re.sub(r"error\((.*?)\)", lambda p: f"error({factor * float(p[1])})", str(dem)))


def model_of(source: stim.Circuit | stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    return error_model_of(source.flattened()) if isinstance(source, stim.Circuit) else source


def _from_columns(checks: np.ndarray, logicals: np.ndarray, priors: np.ndarray) -> stim.DetectorErrorModel:
    lines = [
        " ".join([f"error({p})", *(f"D{i}" for i in np.flatnonzero(d)), *(f"L{i}" for i in np.flatnonzero(o))])
        for d, o, p in zip(checks.T, logicals.T, priors, strict=True)
    ]
    return stim.DetectorErrorModel("\n".join(lines))


def capacity(name: str, p: float) -> stim.DetectorErrorModel:
    code = codes.get(name)
    return _from_columns(code.hz, code.lz, np.full(code.n, p))


def uneven(name: str, likely: float, rare: float) -> stim.DetectorErrorModel:
    """Code capacity, where a random half of the qubits is far noisier than the rest."""
    code = codes.get(name)
    return _from_columns(code.hz, code.lz, np.where(np.random.default_rng(0).random(code.n) < 0.5, likely, rare))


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
    Case("bb144_p0.003", 600_000),
    Case("bb72_si1000_p0.002", 100_000),
    Case("color7_si1000_p0.002", 50_000),
    Case("surface7_si1000_p0.002", 200_000),
    Case("shyps225_p0.002", 45_000),
    Case("lifted544_p0.0015", 20_000, for_failures=False),
    Case("lifted544_p0.0015_x1.8", 4_000),
    Case("cultivation_p0.001", 40_000),
    Case("patches_cnot_p0.002", 5_000),
    Case("surface7_y_biased", 25_000),
    Case("bb144_p0.001", 600_000, for_failures=False),
    Case("surface5_p0.005", 150_000, lambda: surface_code(5, 5, 0.005)),
    Case("surface11_p0.001", 300_000, lambda: surface_code(11, 11, 0.001), for_failures=False),
    Case("bb144_capacity_p0.04", 400_000, lambda: capacity("bb144", 0.04)),
    Case("bb144_uneven", 100_000, lambda: uneven("bb144", 0.2, 1e-5)),
    Case("xzzx7_p0.02", 250_000, lambda: twisted_torus(7, 0.02)),
    Case("bb72_p0.003", 150_000),
    Case("bb144_si1000_p0.003", 60_000),
    Case("color5_si1000_p0.002", 100_000),
    Case("color9_si1000_p0.002", 60_000),
    Case("product625_p0.0015", 40_000),
    Case("patches_idle_p0.002", 15_000),
    Case("patches_clifford_p0.002", 3_500),
    Case("repetition11_p0.04", 100_000, lambda: repetition(11, 0.04)),
    Case("product58_p0.001", 100_000, lambda: product(0.001)),
    Case("shyps225_capacity_p0.01", 400_000, lambda: capacity("shyps225", 0.01)),
    Case("gb254_capacity_p0.04", 60_000, lambda: capacity("gb254", 0.04)),
    Case("sycamore", 20_000),
    Case("surface21_p0.003", 2_000, lambda: surface_code(21, 21, 0.003), for_failures=False),
]
HELD_OUT = [
    Case("bb144_both_bases_p0.003", 15_000, for_failures=False),
    Case("bb144_both_bases_p0.003_x2", 3_500),
    Case("bb288_p0.003", 15_000, for_failures=False),
    Case("bb288_p0.003_x2", 2_500),
    Case("coprime126_p0.003", 160_000),
    Case("coprime154_p0.003", 30_000, for_failures=False),
    Case("coprime154_p0.003_x1.5", 26_000),
    Case("surface11_si1000_p0.002", 30_000, for_failures=False),
    Case("surface11_si1000_p0.002_x1.8", 16_000),
    Case("cultivation_p0.0001", 200_000, for_failures=False),
    Case("surface9_p0.007", 16_000, lambda: surface_code(9, 9, 0.007)),
    Case("surface5_erasure", 20_000, lambda: with_erasure(surface_code(5, 5, 0.015), 0.9)),
    Case("bb72_erasure", 12_000, lambda: codes.memory_circuit("bb72", 0.012, rounds=4, erasure=0.9)),
]
