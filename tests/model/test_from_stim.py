import tracemalloc

import numpy as np
import pytest
import stim

from bpsf_gpu import Decoder
from bpsf_gpu.model.from_stim import from_detector_error_model
from tests.helpers import failures, generated, memory_circuit, sample


def test_the_matrices_reproduce_stims_own_samples():
    dem = generated(rounds=12).detector_error_model(decompose_errors=True)
    assert "repeat" in str(dem) and "^" in str(dem)
    detectors, observables, errors = dem.compile_sampler(seed=0).sample(300, return_errors=True)
    model = from_detector_error_model(dem)
    np.testing.assert_array_equal((errors.astype(np.uint8) @ model.detectors) & 1, detectors)
    np.testing.assert_array_equal((errors.astype(np.uint8) @ model.observables) & 1, observables)
    assert model.probabilities.tolist() == [e.args_copy()[0] for e in dem.flattened() if e.type == "error"]


@pytest.mark.parametrize(
    "source",
    [
        stim.DetectorErrorModel("repeat 1000000000 {\nerror(0.1) D0\nshift_detectors 1\n}"),
        stim.DetectorErrorModel("repeat 1000000000 {\nerror(0.1) D0\n}"),
        stim.DetectorErrorModel("repeat 4294967296 {\nrepeat 4294967296 {\nerror(0.1) D0\n}\n}"),
        stim.DetectorErrorModel("repeat 1000000000000 {\n}"),
        stim.DetectorErrorModel("repeat 100000000 {\ndetector D0\n}"),
        stim.DetectorErrorModel("error(0.1) D999999999999"),
        stim.DetectorErrorModel("error(0.1) D0 L999999999"),
        stim.Circuit("REPEAT 1000000000 {\nX_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\n}"),
        stim.Circuit("REPEAT[tag] 1000000000 {\nX_ERROR(0.1) 0\n}"),
    ],
)
def test_a_huge_model_is_refused_before_it_is_expanded(source):
    build = Decoder.from_stim_circuit if isinstance(source, stim.Circuit) else Decoder.from_detector_error_model
    with pytest.raises(ValueError, match="but the limit is"):
        build(source)


def test_ten_times_the_rounds_takes_about_ten_times_the_memory():
    def peak(rounds):
        dem = memory_circuit("bb72", 0.001, rounds=rounds).detector_error_model()
        tracemalloc.start()
        Decoder.from_detector_error_model(dem, backend="cpu")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(100) < 13 * peak(10)


@pytest.mark.parametrize(
    "noise",
    [
        "PAULI_CHANNEL_2(0,0,0,0.05,0.01,0,0,0,0,0,0,0,0,0,0.02) 0 1 1 2 2 3 3 4",
        "HERALDED_ERASE(0.3) 0 1 2 3 4\n" + "\n".join(f"DETECTOR rec[-{k}]" for k in range(1, 6)),
        "E(0.1) X0\nELSE_CORRELATED_ERROR(0.1) X1\nELSE_CORRELATED_ERROR(0.1) X0 X2",
    ],
)
def test_disjoint_errors_are_decoded(noise):
    checks = "\n".join(f"DETECTOR rec[-{k}] rec[-{k + 1}]" for k in range(1, 5))
    circuit = stim.Circuit(f"R 0 1 2 3 4\n{noise}\nM 0 1 2 3 4\n{checks}\nOBSERVABLE_INCLUDE(0) rec[-5]")
    shots, actual = sample(circuit, 3000)
    results = Decoder.from_stim_circuit(circuit).decode_detailed(shots)
    assert results.converged.all()
    assert failures(results.predictions, actual) < actual.sum() / 10


def test_a_random_detector_and_a_wrong_type_get_clear_errors():
    with pytest.raises(ValueError, match="non-deterministic detectors"):
        Decoder.from_stim_circuit(stim.Circuit("H 0\nM 0\nDETECTOR rec[-1]"))
    with pytest.raises(TypeError, match=r"must be a stim\.DetectorErrorModel, but is a Circuit"):
        Decoder.from_detector_error_model(generated())
