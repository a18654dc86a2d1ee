"""Samples independent errors in time proportional to those that happen, not to those that could."""

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.bits import packed_width
from bpsf_gpu.model.error_model import ErrorModel

LARGEST_PROBABILITY = 0.25  # The work grows without bound as p nears 1/2.


def _flip(matrix: csr_array, mechanisms: np.ndarray, shot: np.ndarray, shots: int) -> np.ndarray:
    width, hit = packed_width(matrix.shape[1]), matrix[mechanisms]
    places = np.repeat(shot * width, np.diff(hit.indptr)) + (hit.indices >> 3)
    packed = np.zeros(shots * width, np.uint8)
    np.bitwise_xor.at(packed, places, np.uint8(1) << (hit.indices & 7).astype(np.uint8))
    return packed.reshape(shots, width)


def sample_sparsely(model: ErrorModel, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns packed syndromes and observables.

    A Poisson count with mean -ln(1 - 2p) / 2 is odd with probability exactly p. So each mechanism
    gets one count for the whole batch, whose events fall on random shots and cancel in pairs.
    """
    random = np.random.default_rng(seed)
    counts = random.poisson(-shots * np.log1p(-2 * model.probabilities) / 2)
    mechanisms = np.repeat(np.arange(model.num_mechanisms), counts)
    shot = random.integers(shots, size=len(mechanisms))
    return _flip(model.detectors, mechanisms, shot, shots), _flip(model.observables, mechanisms, shot, shots)
