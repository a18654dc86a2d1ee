"""Models and comparisons that many tests share."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pytest
import stim
from hypothesis import strategies as st

from bpsf_gpu import codes
from bpsf_gpu.model.from_stim import error_model_of, from_detector_error_model

ROOT = Path(__file__).parents[1]
# Short runs send many shots to the chains, and keep the reference and the emulator quick.
SHORT = {"iterations": 4, "chains": 6, "legs": 2, "leg_iterations": 6}
WHOLE_GRAPH = SHORT | {"solves": 0}


def published_circuit(name):
    path = ROOT.parent / "shared" / "circuits" / f"{name}.stim"
    if not path.exists():
        pytest.skip("the published circuits are not beside the checkout")
    return stim.Circuit.from_file(path)


def generated(kind="surface_code:rotated_memory_z", distance=3, p=0.005, rounds=None):
    noises = ("after_clifford_depolarization", "before_round_data_depolarization")
    noises += ("before_measure_flip_probability", "after_reset_flip_probability")
    return stim.Circuit.generated(kind, distance=distance, rounds=rounds or distance, **dict.fromkeys(noises, p))


memory_circuit = functools.cache(codes.memory_circuit)


def sample(circuit, shots, seed=1):
    return circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)


def model_of(circuit):
    return from_detector_error_model(error_model_of(circuit))


def failures(predictions, actual):
    return int((predictions != actual).any(axis=1).sum())


def rows_of(results, rows):
    return type(results)(**{name: values[rows] for name, values in vars(results).items()})


def assert_same(actual, expected):
    for name, values in vars(expected).items():
        np.testing.assert_array_equal(getattr(actual, name), values, err_msg=name, strict=True)


@dataclasses.dataclass
class Case:
    checks: np.ndarray
    priors: np.ndarray
    observables: np.ndarray | None
    shots: np.ndarray
    options: dict

    @property
    def matrices(self):
        return self.checks, self.priors, self.observables


def line(bits):
    """The checks of a repetition code."""
    return np.eye(bits - 1, bits, dtype=np.uint8) + np.eye(bits - 1, bits, 1, dtype=np.uint8)


def enumerate_errors(checks, priors, observables):
    """Every error of a small model: its syndrome and observables as numbers, and its probability."""
    errors = np.arange(1 << len(priors))[:, None] >> np.arange(len(priors)) & 1
    numbers = [errors @ matrix.T % 2 @ (1 << np.arange(len(matrix))) for matrix in (checks, observables)]
    return *numbers, np.where(errors, priors, 1 - priors).prod(axis=1)


def small_model(seed, observables=2):
    """Seven detectors and thirteen mechanisms, no two with the same detectors."""
    random = np.random.default_rng(seed)
    columns = random.choice([n for n in range(1, 128) if n.bit_count() <= 3], 13, replace=False)
    return (
        columns >> np.arange(7)[:, None] & 1,
        random.uniform(0.005, 0.2, 13),
        1 * (random.random((observables, 13)) < 0.3),
    )


def random_options(random):
    def pick(*values):
        return values[random.integers(len(values))]

    return {
        "preset": pick("balanced", "paper", "accurate"),
        "seed": int(random.integers(2**63)),
        "schedule": pick("layered", "flooding"),
        "iterations": pick(1, 3, 20),
        "min_iterations": pick("auto", 1, 4),
        "scaling": pick(None, "auto", 0.6, 1.0),
        "memory": pick(0.0, "auto", -1.0, 0.4, 1.0),
        "trusted_iterations": pick(None, 0, 2),
        "candidates": pick(0, 3, 50),
        "max_flips": pick(0, 1, 4),
        "chains": pick(0, 1, 5, 5, 37),
        "chain_start": pick("first-pass", "priors"),
        "legs": pick(1, 3),
        "leg_iterations": pick(1, 4),
        "chain_scaling": pick(None, "auto", 0.8),
        "chain_memory": pick((0, 0), (-0.24, 0.66), (-1, 1)),
        "chain_taper": pick(0, 0.5),
        "solutions": pick(1, 3, 50),
        "agreement": pick(None, 1, 2),
        "solves": pick(0, 0, 1, 7, 96),
        "breadth": pick(1, 1, 2),
        "correlated": pick("auto", "auto", False),
        "explain_all": pick(False, True),
    }


def random_case(seed, shots=24):
    """A small awkward model, in two bases half of the time. Some shots have no explanation."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 20), random.integers(1, 40)
    checks = random.random((rows, columns)) < random.choice([0.1, 0.2, 0.6])
    observables = random.random((random.choice([1, 3, 40]), columns)) < 0.3
    priors = random.choice([0, 1, 0.5, 0.9, 1e-12, *random.uniform(0.001, 0.2, 20)], columns)
    if random.random() < 0.5:
        pairs = np.eye(2 * columns, dtype=int)
        both = pairs[:, random.integers(columns, size=columns)] + pairs[:, columns:]
        mechanisms = np.hstack([pairs, both])
        checks = np.kron(np.eye(2, dtype=int), checks) @ mechanisms
        observables = np.hstack([observables, 0 * observables]) @ mechanisms
        priors = random.uniform(0.001, 0.1, 3 * columns)
    errors = random.random((shots, len(priors))) < np.maximum(priors, 0.1)
    syndromes = errors.astype(int) @ checks.T % 2
    syndromes[::7] ^= random.random(syndromes[::7].shape) < 0.2
    observables = None if random.random() < 0.2 else observables
    return Case(checks.astype(np.uint8), priors, observables, syndromes, random_options(random))


seeds = st.integers(0, 2**32)
