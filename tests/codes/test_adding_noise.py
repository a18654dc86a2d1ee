import json

import numpy as np
import pytest
import stim

from bpsf_gpu import codes
from bpsf_gpu.codes.erasure import with_erasure
from tests.helpers import generated, model_of

PRODUCTS = stim.Circuit("""
    R 0 1 2 3
    TICK
    MPP Z0*Z1
    TICK
    MPP !Z1*Z2
    DETECTOR rec[-2]
    TICK
    H 3
    TICK
    M 0 1 2
    DETECTOR rec[-2] rec[-3] rec[-5]
    DETECTOR rec[-1] rec[-2] rec[-4]
    OBSERVABLE_INCLUDE(0) rec[-1]
""")


@pytest.mark.parametrize("clean", [generated(rounds=2, p=0), PRODUCTS], ids=["surface", "products"])
@pytest.mark.parametrize("noise", ["uniform", "si1000"])
def test_the_models_are_qldpcs(clean, noise):
    circuits = pytest.importorskip("qldpc.circuits")
    uniform = circuits.DepolarizingNoiseModel(0.002, include_idling_error=True)
    theirs = model_of((uniform if noise == "uniform" else circuits.SI1000NoiseModel(0.002)).noisy_circuit(clean))
    ours = model_of(codes.add_noise(clean, 0.002, noise))
    assert (ours.detectors != theirs.detectors).nnz == 0
    np.testing.assert_allclose(ours.probabilities, theirs.probabilities, rtol=1e-6)


def test_loops_stay_and_nothing_but_noise_is_added():
    clean = generated(rounds=1_000_000, p=0) + stim.Circuit("CX rec[-1] 0\nH[tag] 1")
    assert codes.add_noise(clean, 0.001).without_noise() == clean


def test_a_qubit_that_is_used_again_starts_a_layer():
    noisy = codes.add_noise(stim.Circuit("CX 0 1 1 2"), 0.125)
    lines = "CX 0 1", "DEPOLARIZE2(0.125) 0 1", "DEPOLARIZE1(0.125) 2", "CX 1 2", "DEPOLARIZE2(0.125) 1 2"
    assert noisy == stim.Circuit("\n".join([*lines, "DEPOLARIZE1(0.125) 0"]))


@pytest.mark.parametrize("text", ["X_ERROR(0.1) 0", "M(0.1) 0", "REPEAT 2 {\nHERALDED_ERASE(0.1) 0\n}"])
def test_a_noisy_circuit_is_refused(text):
    with pytest.raises(ValueError, match="already has noise"):
        codes.add_noise(stim.Circuit(text), 0.001)


def test_the_command_line_adds_each_p(bpsf):
    generated(p=0).to_file("clean.stim")
    low, high = json.loads(
        bpsf("simulate --circuit clean.stim --noise si1000 --p 0.001 0.01 --max-shots 2000 --json").out
    )
    assert (low["p"], low["noise"]) == (0.001, "si1000") and 5 * low["errors"] < high["errors"]
    assert "no noise" in bpsf("simulate --circuit clean.stim --p 0.01 --max-shots 10").err
    refused = bpsf("distance --circuit clean.stim")
    assert refused.code == 1 and "no noise" in refused.err
    assert "exactly 3" in bpsf("distance --circuit clean.stim --noise uniform").out


def test_erasure_rounds_no_probability():
    circuit = stim.Circuit(f"X_ERROR({1 / 300!r}) 0\nDEPOLARIZE1(0.1) 0\nM({1 / 700!r}) 0")
    arguments = {step.name: step.gate_args_copy() for step in with_erasure(circuit, 0.5)}
    assert (arguments["X_ERROR"], arguments["M"]) == ([1 / 300], [1 / 700])
