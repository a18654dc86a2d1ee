import pickle

import numpy as np
import pytest
import scipy.sparse
import stim

from bpsf_gpu import Decoder, WindowDecoder, codes
from bpsf_gpu.codes.erasure import with_erasure
from tests.helpers import SHORT, assert_same, failures, generated, line, memory_circuit, model_of, sample

CIRCUIT = with_erasure(generated(p=0.02, rounds=6), 0.9)
SHOTS, ACTUAL = sample(CIRCUIT, 1500)
HERALDS = np.flatnonzero([step.tag == "herald" for step in CIRCUIT if step.name == "DETECTOR"])


def test_heralds_are_found_from_the_circuit_the_tags_or_the_argument():
    plain, dem = CIRCUIT.without_tags(), CIRCUIT.detector_error_model(approximate_disjoint_errors=True)
    decoders = [
        Decoder.from_stim_circuit(plain),
        Decoder.from_detector_error_model(dem),
        Decoder(*model_of(plain).matrices, heralds=HERALDS),
    ]
    decoders.append(pickle.loads(pickle.dumps(decoders[0])))
    for decoder in decoders:
        np.testing.assert_array_equal(decoder.heralds, HERALDS)
        np.testing.assert_array_equal(decoder.decode_batch(SHOTS[:200]), decoders[0].decode_batch(SHOTS[:200]))


def test_it_fails_no_more_often_than_matching_with_weights_for_each_shot():
    pymatching = pytest.importorskip("pymatching")
    model, theirs = model_of(CIRCUIT), 0
    rows = np.setdiff1d(np.arange(CIRCUIT.num_detectors), HERALDS)
    checks, heralds = model.detectors[:, rows], model.detectors[:, HERALDS]
    is_edge = np.isin(np.diff(checks.indptr), (1, 2))
    for shot, actual in zip(SHOTS[:600], ACTUAL, strict=False):
        p = np.where(np.diff(heralds.indptr), np.where(heralds @ shot[HERALDS], 0.499, 1e-12), model.probabilities)
        matching = pymatching.Matching(
            checks[is_edge].T, np.log(1 / p[is_edge] - 1), faults_matrix=model.observables[is_edge].T
        )
        theirs += (matching.decode(shot[rows]) != actual).any()
    assert (
        theirs > 15 and failures(Decoder.from_stim_circuit(CIRCUIT).decode_batch(SHOTS[:600]), ACTUAL[:600]) <= theirs
    )


def test_windows_use_the_heralds_too():
    whole = failures(Decoder.from_stim_circuit(CIRCUIT).decode_batch(SHOTS), ACTUAL)
    assert failures(WindowDecoder.from_stim_circuit(CIRCUIT, window=4).decode_batch(SHOTS), ACTUAL) < 1.25 * whole


def test_every_backend_gives_the_same_bits(backend):
    ours, cpus = (Decoder.from_stim_circuit(CIRCUIT, backend=name, **SHORT) for name in (backend, "cpu"))
    assert_same(*(decoder.decode_detailed(SHOTS[:4], return_gaps=True) for decoder in (ours, cpus)))


def test_an_erased_logical_has_no_gap():
    erased = np.array([[0.5] * 5, [0.5, 0.5, 0.5, 0.5, 0.1]])
    gaps = Decoder(line(5), 0.1, [[1, 0, 0, 0, 0]]).decode_batch([[0] * 4] * 2, priors=erased, return_gaps=True)[1]
    assert gaps == pytest.approx([0, np.log(9)], abs=0.05)


def test_under_erasure_alone_a_gap_is_zero_or_infinite():
    code, random = codes.get("bb144"), np.random.default_rng(0)
    priors = np.where(random.random((600, code.n)) < 0.42, 0.5, 0)
    shots = (random.random(priors.shape) < priors) @ code.hz.T % 2
    gaps = Decoder(code.hz, 0.01, code.lz).decode_batch(shots, priors=priors, return_gaps=True)[1]
    assert set(gaps) == {0, np.inf}


@pytest.mark.parametrize("kind", [Decoder, WindowDecoder])
def test_sparse_priors_equal_dense_ones(kind):
    circuit = generated(p=0.01, rounds=8)
    shots, priors = sample(circuit, 100)[0], model_of(circuit).probabilities
    changes = 0.4 * (np.random.default_rng(0).random((100, len(priors))) < 0.03)
    decoder = kind.from_stim_circuit(circuit)
    sparse = decoder.decode_batch(shots, priors=scipy.sparse.csr_array(changes))
    np.testing.assert_array_equal(sparse, decoder.decode_batch(shots, priors=np.where(changes, changes, priors)))
    assert (sparse != decoder.decode_batch(shots)).any()


@pytest.mark.parametrize("heralds", [[0, 1, 2, 3], [10**6], [-1], [0.5], "all"])
def test_mistaken_heralds_are_refused(heralds):
    with pytest.raises((TypeError, ValueError), match="herald"):
        Decoder.from_stim_circuit(generated(), heralds=heralds)


def test_erasure_keeps_the_circuits_own_detectors():
    plain, erased = memory_circuit("bb72", 0.003, rounds=2), codes.memory_circuit("bb72", 0.003, rounds=2, erasure=1e-9)
    is_herald = np.array([step.tag == "herald" for step in erased if step.name == "DETECTOR"])
    rates = [1 - np.exp(m.detectors.T @ np.log1p(-2 * m.probabilities)) for m in map(model_of, (plain, erased))]
    np.testing.assert_allclose(rates[1][~is_herald], rates[0], rtol=1e-4)
    assert isinstance(erased, stim.Circuit) and is_herald.sum() > 1000


def test_the_commands_take_erasure(bpsf, tmp_path):
    bpsf("circuit --code bb72 --p 0.002 --rounds 2 --erasure 0.9 --out erased.stim")
    circuit = stim.Circuit.from_file("erased.stim")
    circuit.compile_detector_sampler(seed=1).sample_write(50, filepath="shots.01", append_observables=True)
    assert (
        bpsf("count_mistakes --circuit erased.stim --in shots.01 --in_includes_appended_observables").out == "0 / 50\n"
    )
    assert "erasure=0.9" in bpsf("simulate --code bb72 --p 0.002 --rounds 2 --erasure 0.9 --max-shots 50").out
