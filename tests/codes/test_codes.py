import numpy as np
import pytest

from bpsf_gpu import codes
from bpsf_gpu.model.sparse import label_equal_rows
from tests.helpers import model_of, published_circuit

SIZES = {"bb72": 12, "bb144": 12, "bb288": 12, "coprime126": 12, "coprime154": 6, "gb254": 28, "shyps225": 16}


def rank(matrix):
    """By elimination on Python integers, which shares nothing with the package."""
    basis = {}
    for row in matrix:
        value = int.from_bytes(np.packbits(row).tobytes(), "big")
        while value and value.bit_length() in basis:
            value ^= basis[value.bit_length()]
        if value:
            basis[value.bit_length()] = value
    return len(basis)


@pytest.mark.parametrize("name", codes.NAMES)
def test_a_code_has_its_stated_size_and_valid_logicals(name):
    code = codes.get(name)
    assert name.endswith(str(code.n)) and code.k == SIZES[name]
    for a, b in ((code.hx, code.hz), (code.hx, code.lz), (code.lx, code.hz)):
        assert not (a @ b.T % 2).any()
    np.testing.assert_array_equal(code.lx @ code.lz.T % 2, np.eye(code.k))
    assert code.gauges or code.n - rank(code.hx) - rank(code.hz) == code.k


def merged(circuit):
    """{detectors: probability}, and a matrix of the detectors and observables in that order."""
    model = model_of(circuit)
    label = label_equal_rows(model.detectors)
    bias = np.ones(label.max() + 1)
    np.multiply.at(bias, label, 1 - 2 * model.probabilities)
    first = np.unique(label, return_index=True)[1]
    keys = [tuple(row) for row in model.detectors[first].tolil().rows]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return sorted(keys), (1 - bias[order]) / 2, model.detectors[first[order]], model.observables[first[order]]


@pytest.mark.parametrize(
    ("name", "p"),
    [
        *((name, 0.003) for name in ("bb72", "bb144", "bb288", "coprime126", "coprime154")),
        ("bb144", 0.001),
        ("shyps225", 0.002),
    ],
)
def test_a_circuit_has_the_error_model_of_its_published_twin(name, p):
    theirs, ours = merged(published_circuit(f"{name}_p{p}")), merged(codes.memory_circuit(name, p))
    assert ours[0] == theirs[0]
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-9)
    # The observables may differ by a change of basis, and by detectors.
    common = [ours[2].T.toarray(), ours[3].T.toarray()]
    assert rank(np.vstack([*common, theirs[3].T.toarray()])) == rank(np.vstack(common))


def test_both_bases_differs_from_the_relay_bp_circuit_only_in_its_first_and_last_rounds():
    theirs = merged(published_circuit("bb144_both_bases_p0.003"))
    ours = merged(codes.memory_circuit("bb144", 0.003, both_bases=True))
    assert ours[0] == theirs[0]
    inner = [detectors[0] >= 72 and detectors[-1] < 1728 - 216 for detectors in ours[0]]
    np.testing.assert_allclose(ours[1][inner], theirs[1][inner], rtol=1e-9)


@pytest.mark.parametrize(
    "name", ["bb72", "gb254", "shyps225", "bicycle:3,3,1+x,1+y", "bicycle:7,1,1+x+x^3,1+x^2+x^3+x^4"]
)
@pytest.mark.parametrize("basis", ["X", "Z"])
def test_circuits_are_deterministic_and_detect_every_single_logical_error(name, basis):
    code = codes.get(name)
    for rounds, both_bases in ((1, False), (3, True)):
        circuit = codes.memory_circuit(code, 0.001, rounds=rounds, basis=basis, both_bases=both_bases)
        model = model_of(circuit)  # Stim refuses a detector or observable that is not deterministic.
        assert circuit.num_detectors == len(code.hz) * (rounds + 1 + (rounds - 1) * both_bases)
        assert circuit.num_observables == code.k > 0
        assert np.diff(model.detectors.indptr).min() > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: codes.get("bb145"), "bb72, bb144"),
        (lambda: codes.bicycle(6, 6, "x + z", "y"), "has 'z'"),
        (lambda: codes.bicycle(6, 6, "1 + x^6", "y"), "Two terms"),
        (lambda: codes.bicycle(0, 6, "x", "y"), "positive integers"),
        (lambda: codes.memory_circuit("bb72", 2), "but is 2"),
        (lambda: codes.memory_circuit("bb72", 0.1, rounds=0), "but is 0"),
        (lambda: codes.memory_circuit("bb72", 0.1, basis="Y"), "but is 'Y'"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
