"""Samples independent errors in time proportional to those that happen, not to those that could."""

import numpy as np

from bpsf_gpu.backends.cpu import sum_rows
from bpsf_gpu.model.error_model import ErrorModel

LARGEST_PROBABILITY = 0.25  # The work grows without bound as p nears 1/2.


def fault_rates(probabilities: np.ndarray) -> np.ndarray:
    """A Poisson count with mean -ln(1 - 2p) / 2 is odd with probability exactly p. Its events are *faults*."""
    return -np.log1p(-2 * probabilities) / 2


def outcome_of(
    model: ErrorModel, mechanisms: np.ndarray, shot: np.ndarray, shots: int
) -> tuple[np.ndarray, np.ndarray]:
    """Packed syndromes and observables, given each fault's mechanism and shot. Equal faults cancel in pairs."""
    return sum_rows(model.detectors, mechanisms, shot, shots), sum_rows(model.observables, mechanisms, shot, shots)


def sample_sparsely(model: ErrorModel, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each mechanism gets one count of faults for the whole batch, and they fall on random shots."""
    random = np.random.default_rng(seed)
    mechanisms = np.repeat(np.arange(model.num_mechanisms), random.poisson(shots * fault_rates(model.probabilities)))
    return outcome_of(model, mechanisms, random.integers(shots, size=len(mechanisms)), shots)


def draw_faults(rates: np.ndarray, faults: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each fault's mechanism and shot, for shots with the given numbers of faults."""
    random, shot = np.random.default_rng(seed), np.repeat(np.arange(len(faults)), faults)
    mechanisms = np.repeat(np.arange(len(rates)), random.multinomial(len(shot), rates / rates.sum()))
    return mechanisms, random.permutation(shot)
