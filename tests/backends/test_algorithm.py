"""What must hold on every backend, checked against things other than the reference."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given, settings

from bpsf_gpu import Decoder, codes
from tests.helpers import assert_same, failures, memory_circuit, model_of, random_case, rows_of, sample, seeds

AWKWARD = json.loads((Path(__file__).parents[1] / "model" / "awkward_models.json").read_text())


@pytest.mark.parametrize("case", AWKWARD, ids=lambda case: case["name"])
def test_awkward_models_get_their_stated_answers(case, backend):
    dem = stim.DetectorErrorModel(case["model"])
    for preset in ("balanced",) if backend == "cuda" else ("balanced", "paper", "accurate"):
        short = {"legs": 2} if backend != "cpu" and preset != "paper" else {}
        decoder = Decoder.from_detector_error_model(dem, backend=backend, preset=preset, **short)
        results = decoder.decode_detailed([np.isin(range(dem.num_detectors), s["fired"]) for s in case["shots"]])
        for shot, converged, prediction in zip(case["shots"], results.converged, results.predictions, strict=True):
            assert converged == shot["converged"]
            if "flipped_observables" in shot:
                assert np.flatnonzero(prediction).tolist() == shot["flipped_observables"]


@settings(max_examples=200)
@given(seeds)
def test_results_are_consistent_with_the_model(seed):
    case = random_case(seed)
    decoder = Decoder(*case.matrices, **case.options)
    results = decoder.decode_detailed(case.shots)
    corrections = results.corrections.astype(int)
    explained = (corrections @ case.checks.T % 2 == case.shots)[:, decoder.explained_detectors].all(axis=1)
    np.testing.assert_array_equal(explained, results.converged)
    expected = corrections if case.observables is None else corrections @ case.observables.T % 2
    np.testing.assert_array_equal(results.predictions, expected)
    with np.errstate(divide="ignore"):
        odds = np.log((1 - case.priors) / case.priors)
    np.testing.assert_allclose(results.weights, [odds[row == 1].sum() for row in corrections], atol=1e-7)


def test_on_a_tree_the_correction_is_the_likeliest_one():
    random = np.random.default_rng(0)
    checks = np.eye(9, 10, dtype=int) + np.eye(9, 10, 1, dtype=int)
    priors = random.uniform(0.01, 0.3, 10)
    errors = np.array(list(itertools.product((0, 1), repeat=10)))
    syndromes, weights = errors @ checks.T % 2, errors @ np.log((1 - priors) / priors)
    best = [weights[(syndromes == syndrome).all(axis=1)].min() for syndrome in syndromes]
    found = Decoder(checks, priors, preset="accurate", trusted_iterations=0).decode_detailed(syndromes)
    assert found.converged.all()
    assert np.mean(found.weights < np.array(best) + 0.2) > 0.97


def test_plain_bp_converges_as_often_as_floating_point_min_sum():
    ldpc = pytest.importorskip("ldpc")
    circuit = memory_circuit("bb72", 0.005)
    model, (shots, _) = model_of(circuit), sample(circuit, 600)
    checks = scipy.sparse.csr_matrix(model.detectors.T)
    peer = ldpc.BpDecoder(
        checks, error_channel=list(model.probabilities), max_iter=30, bp_method="ms", ms_scaling_factor=0
    )
    theirs = np.array([(peer.decode(shot.astype(np.uint8)), peer.converge)[1] for shot in shots])
    ours = Decoder(checks, model.probabilities, preset="paper", chains=0, iterations=30).decode_detailed(shots)
    assert 0.3 < theirs.mean() < 0.9
    assert abs(ours.converged.mean() - theirs.mean()) < 0.03
    assert (ours.converged == theirs).mean() > 0.9


def awkward_matrices():
    random = np.random.default_rng(3)
    # Explicit zeros, unsorted and repeated entries, an empty row and column, equal columns, a row of weight one.
    entries = [1, 0, 1, 1, 1, 1, 1, 1, 1, 1], [2, 5, 0, 1, 3, 3, 1, 2, 4, 3], [0, 4, 8, 8, 10]
    yield scipy.sparse.csr_array(entries, shape=(4, 7))
    yield scipy.sparse.csr_array(np.array([[1, 1, 0, 0], [1, 1, 1, 0], [0, 0, 0, 1]]))
    yield scipy.sparse.vstack([np.ones((2, 3000), int), scipy.sparse.eye_array(3000, dtype=int)])
    yield scipy.sparse.hstack([np.ones((900, 1), int), scipy.sparse.eye_array(900, dtype=int)])
    rows = np.arange(70_000)
    entries = np.concatenate([rows // 10, 7000 + random.permutation(rows) // 10]), np.tile(rows, 2)
    yield scipy.sparse.coo_array((np.ones(140_000, int), entries))


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize(
    "checks", list(awkward_matrices()), ids=["untidy", "twins", "wide row", "tall column", "large"]
)
def test_awkward_matrices_decode_correctly(checks, schedule, backend):
    errors = np.zeros((3, checks.shape[1]), int)
    errors[0, 0] = errors[1, -1] = errors[2, [1, -2]] = 1
    shots = (checks @ errors.T).T % 2
    results = Decoder(checks, 0.01, backend=backend, schedule=schedule).decode_detailed(shots)
    assert results.converged.all()
    np.testing.assert_array_equal((checks @ results.corrections.T.astype(int)).T % 2, shots)
    assert (results.corrections.sum(axis=1) <= errors.sum(axis=1)).all()
    assert_same(results, Decoder(checks, 0.01, backend="cpu", schedule=schedule).decode_detailed(shots))


def test_a_stream_gives_every_shot_once_and_easy_ones_first(backend):
    circuit = memory_circuit("bb72", 0.006, rounds=2)
    shots, _ = sample(circuit, 16)
    decoder = Decoder.from_stim_circuit(circuit, backend=backend, iterations=3, chains=3, legs=1)
    expected, order = decoder.decode_detailed(shots), []
    for indices, results in decoder.decode_stream(shots):
        assert_same(results, rows_of(expected, indices))
        order += indices.tolist()
    hard = (expected.candidates[:, 0] >= 0)[order].tolist()
    assert sorted(order) == list(range(16))
    assert hard == sorted(hard) and 0 < sum(hard) < 16


def test_priors_for_each_shot_act_like_a_decoder_built_for_that_shot(backend):
    checks, observables = [[1, 1, 0, 1, 0], [0, 0, 1, 1, 0]], [[1, 0, 0, 1, 0], [0, 0, 0, 0, 1]]
    priors = np.array([[0.1, 0.2, 0.1, 0, 0], [0.5, 0.01, 0.1, 0.01, 0.9], [0, 0, 0.4, 0.5, 0], [1, 0.1, 0.1, 0.2, 0]])
    shots = np.array([[1, 0], [1, 0], [1, 0], [0, 0]])
    decoder = Decoder(checks, [0.1, 0.1, 0, 0, 0.1], observables, backend=backend, legs=1)
    results = decoder.decode_detailed(shots, priors=priors)
    assert results.corrections.tolist() == [
        [0, 1, 0, 0, 0],
        [1, 0, 0, 0, 1],
        [0, 0, 1, 1, 0],
        [1, 1, 0, 0, 0],
    ]
    for shot in range(4):
        alone = Decoder(checks, priors[shot], observables).decode_detailed(shots[[shot]])
        np.testing.assert_array_equal(results.predictions[shot], alone.predictions[0])
        np.testing.assert_allclose(results.weights[shot], alone.weights[0], atol=1e-8)
    assert not decoder.decode_detailed([[1, 0]], priors=np.zeros((1, 5))).converged[0]


def test_erasures_are_decoded_about_as_well_as_by_bp_osd():
    ldpc = pytest.importorskip("ldpc")
    code, random = codes.get("bb144"), np.random.default_rng(0)
    priors = np.where(random.random((3000, code.n)) < 0.3, 0.5, 0.01)
    errors = (random.random(priors.shape) < priors).astype(np.uint8)
    shots, actual = errors @ code.hz.T % 2, errors @ code.lz.T % 2
    peer = ldpc.BpOsdDecoder(
        code.hz,
        error_rate=0.1,
        max_iter=1000,
        bp_method="ms",
        ms_scaling_factor=0,
        osd_method="osd_cs",
        osd_order=10,
    )
    theirs = [(peer.update_channel_probs(p), peer.decode(shot))[1] for p, shot in zip(priors, shots, strict=True)]
    ours = Decoder(code.hz, 0.01, code.lz).decode_batch(shots, priors=priors)
    assert 20 < failures(ours, actual) <= 1.5 * failures(theirs @ code.lz.T % 2, actual)
