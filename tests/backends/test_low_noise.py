"""The rare hard shots that set the failure rate at low noise, where the suite sees no failures."""

from pathlib import Path

import numpy as np

from bpsf_gpu import Decoder
from tests.helpers import memory_circuit

ONE_FAULT = 6.0  # About the log-odds of a typical one.


def test_hard_sparse_shots_get_corrections_as_light_as_their_faults():
    """These are the 22 shots that shortlists of the usual length got wrong, most by several faults, among 18 million
    that were sampled at 1.25 times this noise."""
    stored = np.load(Path(__file__).with_name("hard_sparse_shots.npz"))
    decoder = Decoder.from_stim_circuit(memory_circuit("bb144", 0.001), backend="cpu")
    weights = decoder.decode_batch(stored["syndromes"], bit_packed_shots=True, return_weights=True)[1]
    assert (weights < stored["true_weights"] + ONE_FAULT).all()
