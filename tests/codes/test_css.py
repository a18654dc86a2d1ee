import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import example, given, settings

from bpsf_gpu import Decoder, codes
from tests.helpers import failures, line, model_of, sample, seeds

HAMMING = np.arange(1, 8) >> np.arange(3)[:, None] & 1


@settings(max_examples=12)
@given(seeds)
@example(13571514)
def test_a_random_product_gets_logicals_and_a_valid_short_schedule(seed):
    random = np.random.default_rng(seed)
    code = codes.hypergraph_product(*(random.random(random.integers(1, 6, 2)) < 0.5 for _ in range(2)))
    assert not (code.hx @ code.lz.T % 2).any() and not (code.hz @ code.lx.T % 2).any()
    np.testing.assert_array_equal(code.lx @ code.lz.T % 2, np.eye(code.k))
    assert len(code.schedule) <= sum(max(h.sum(axis=0).max(), h.sum(axis=1).max()) for h in (code.hx, code.hz))
    for basis, noise in (("X", "uniform"), ("Z", "si1000")):
        circuit = codes.memory_circuit(code, 0.001, rounds=2, basis=basis, both_bases=True, noise=noise)
        assert circuit.detector_error_model().num_observables == code.k  # Stim refuses a random detector.
        layers = [step.targets_copy() for step in circuit if step.name == "CX"]
        assert all(len(set(targets)) == len(targets) for targets in layers)
        assert sum(map(len, layers)) == 4 * (int(code.hx.sum()) + int(code.hz.sum()))


def test_known_products_and_the_surface_codes_circuit_distance():
    assert (codes.hypergraph_product(HAMMING).n, codes.hypergraph_product(HAMMING).k) == (58, 16)
    surface = codes.hypergraph_product(line(4), scipy.sparse.csr_array(line(4)))
    assert len(codes.memory_circuit(surface, 0.001, rounds=3).shortest_graphlike_error()) == 4


def test_a_code_with_checks_of_one_kind_works():
    circuit = codes.memory_circuit(codes.css(np.zeros((0, 5)), line(5)), 0.01, rounds=3)
    assert len(circuit.shortest_graphlike_error()) == 5


@pytest.mark.parametrize(
    ("hx", "hz", "message"),
    [
        ([[0, 0, 0], [1, 1, 0]], [[1, 1, 0], [1, 1, 1], [0, 1, 1]], r"Row 1 of hx and row 2 of hz .* \[1\]"),
        ([[1, 1]], [[1, 1, 0]], r"shapes \(1, 2\) and \(1, 3\)"),
        ([[1, 2]], [[1, 1]], r"hx\[0, 1\] is 2"),
        ([1, 1], [[1, 1]], "two dimensions"),
        (scipy.sparse.eye_array(10**6), [[1]], "the limit is"),
    ],
)
def test_bad_matrices_are_named(hx, hz, message):
    with pytest.raises(ValueError, match=message):
        codes.css(hx, hz)


def test_si1000_is_what_qldpc_adds_to_the_same_gates():
    circuits = pytest.importorskip("qldpc.circuits")
    ours = codes.memory_circuit(codes.css(HAMMING, HAMMING), 0.002, rounds=3, both_bases=True, noise="si1000")
    theirs = circuits.SI1000NoiseModel(0.002).noisy_circuit(ours.without_noise())
    ours, theirs = model_of(ours), model_of(theirs)
    assert (ours.detectors != theirs.detectors).nnz == 0
    np.testing.assert_allclose(ours.probabilities, theirs.probabilities, rtol=1e-6)


def test_codes_and_rates_agree_with_qldpcs():
    qldpc = pytest.importorskip("qldpc")
    ours = codes.hypergraph_product(HAMMING)
    theirs = qldpc.codes.CSSCode(ours.hx, ours.hz)
    assert (len(theirs), theirs.dimension, theirs.is_subsystem_code) == (ours.n, ours.k, False)
    noise, basis = qldpc.circuits.SI1000NoiseModel(0.001), qldpc.objects.Pauli.Z
    counts = []
    for circuit in (
        codes.memory_circuit(ours, 0.001, rounds=3, noise="si1000"),
        stim.Circuit(str(qldpc.circuits.get_memory_experiment(theirs, basis=basis, num_rounds=3, noise_model=noise))),
    ):
        shots, actual = sample(circuit, 6000)
        counts.append(failures(Decoder.from_stim_circuit(circuit).decode_batch(shots), actual))
    assert min(counts) > 50 and 0.6 < counts[0] / counts[1] < 1.6  # The two schedules differ.
