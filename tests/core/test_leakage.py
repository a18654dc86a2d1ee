import numpy as np
import pytest
import stim

from bpsf_gpu import Decoder, WindowDecoder
from tests.helpers import failures, sample

# A repetition code of five bits with checks D0 to D3. Each bit has a herald, given which it flips half of the time.
FLIPS = ["D0 L0", "D0 D1", "D1 D2", "D2 D3", "D3"]
LEAKY = "\n".join(
    f"error(0.01) {flip}\nerror(0.5) {flip} D{4 + bit}"
    + "".join(f"\nerror(1e-8) {other} D{4 + bit}" for other in FLIPS if other != flip)
    for bit, flip in enumerate(FLIPS)
)
HERALDS = [4, 5, 6, 7, 8]
# Three bits have leaked. In the first shot none has flipped, and in the second all three have.
SHOTS = [[0, 0, 0, 0, 1, 1, 1, 0, 0], [0, 0, 1, 0, 1, 1, 1, 0, 0]]


def test_named_and_tagged_heralds_of_leakage_act_alike():
    tags = "".join(f"\ndetector[herald] D{herald}" for herald in HERALDS)
    named = Decoder.from_detector_error_model(stim.DetectorErrorModel(LEAKY), heralds=HERALDS)
    for decoder in named, Decoder.from_detector_error_model(stim.DetectorErrorModel(LEAKY + tags)):
        assert decoder.heralds.tolist() == HERALDS and decoder.decode_batch(SHOTS).tolist() == [[0], [1]]


def test_unnamed_ones_are_pointed_out():
    with pytest.warns(UserWarning, match="5 detectors, from D4 on, look like heralds"):
        Decoder.from_detector_error_model(stim.DetectorErrorModel(LEAKY))


def repetition(noise, heralds):
    checks = "".join(f"DETECTOR rec[-{k}] rec[-{k + 1}]\n" for k in range(1, 5))
    lights = "".join(f"DETECTOR rec[-{k}]\n" for k in range(1, heralds + 1))
    return stim.Circuit(
        f"X_ERROR(0.001) 0 1 2 3 4\n{noise}\n{lights}M 0 1 2 3 4\n{checks}OBSERVABLE_INCLUDE(0) rec[-1]"
    )


def test_an_error_that_its_herald_makes_certain_is_undone():
    circuit = repetition("HERALDED_PAULI_CHANNEL_1(0, 0.4, 0, 0) 0 1 2 3 4", 5)
    shots, actual = sample(circuit, 3000)
    assert (
        shots[:, :5].all(axis=1).any() and failures(Decoder.from_stim_circuit(circuit).decode_batch(shots), actual) == 0
    )


def test_a_circuit_has_the_heralds_that_its_model_shows():
    chances = ",".join(map(str, 0.02 * (np.arange(15) % 4 == 0)))
    circuit = repetition(f"PAULI_CHANNEL_2({chances}) 0 5 1 6 2 7 3 8 4 9\nM 5 6 7 8 9", 5)
    assert Decoder.from_stim_circuit(circuit).heralds.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("kind", [Decoder, WindowDecoder])
def test_a_circuit_that_spells_erasure_out_has_the_heralds_of_its_model(kind):
    """A flag qubit is flipped with the data qubit, or as often without it."""
    erase = [f"E(0.01) X{5 + q}\nE(0.01) X{5 + q} X{q}\nMR {5 + q}\nDETECTOR rec[-1]" for q in range(3)]
    checks = "MPP(0.01) Z0*Z1 Z1*Z2\nDETECTOR rec[-1] rec[-6]\nDETECTOR rec[-2] rec[-7]"
    one_round = "\n".join(["X_ERROR(0.01) 0 1 2", *erase, checks])
    circuit = stim.Circuit(f"MPP Z0*Z1 Z1*Z2\nREPEAT 30 {{\n{one_round}\n}}\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    expected = [detector for detector in range(150) if detector % 5 < 3]
    assert kind.from_detector_error_model(circuit.detector_error_model()).heralds.tolist() == expected
    assert kind.from_stim_circuit(circuit).heralds.tolist() == expected
