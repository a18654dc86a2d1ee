import pickle

import numpy as np
import pytest
import scipy.sparse

from bpsf_gpu import Decoder
from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.core.pipeline import Request
from bpsf_gpu.core.segmented import SegmentedPipeline
from tests.helpers import SHORT, assert_same, failures, generated, line, memory_circuit, model_of, rows_of, sample

CIRCUIT = generated(p=0.008, rounds=45)


def whole(decoder):
    assert isinstance(decoder._core, SegmentedPipeline)
    other = Decoder.__new__(Decoder)
    other._core = decoder._core.whole
    return other


@pytest.mark.parametrize(
    ("circuit", "shots"),
    [
        (generated(distance=5, p=0.006, rounds=60), 1500),
        (generated("repetition_code:memory", 7, 0.03, 100), 3000),
        (memory_circuit("bb72", 0.003, rounds=40), 1200),
        (memory_circuit("surface:3", 0.02, rounds=40, erasure=0.8), 600),
    ],
    ids=["surface", "repetition", "bicycle", "heralds"],
)
def test_segments_fail_about_as_often_as_the_whole_graph(circuit, shots):
    (events, actual), decoder = sample(circuit, shots), Decoder.from_stim_circuit(circuit)
    ours, expected = (failures(each.decode_batch(events), actual) for each in (decoder, whole(decoder)))
    assert expected > 30 and ours <= 1.1 * expected + 3


@pytest.mark.parametrize("faults", [3, 8])
def test_faults_planted_on_a_cut_are_no_harder(faults):
    model, random = model_of(generated(distance=5, p=0.003, rounds=40)), np.random.default_rng(faults)
    decoder = Decoder(*model.matrices)
    cut = sorted(start for segments in decoder._core._segments for start in segments.starts)[1]
    first = model.detectors.indices[model.detectors.indptr[:-1]]
    chances = model.probabilities * (abs(first - cut) < 30)
    errors = np.zeros((4000, model.num_mechanisms), np.uint8)
    errors[np.arange(4000)[:, None], random.choice(len(chances), (4000, faults + 2), p=chances / chances.sum())] = 1
    shots, actual = errors @ model.detectors & 1, errors @ model.observables & 1
    ours, expected = (failures(each.decode_batch(shots), actual) for each in (decoder, whole(decoder)))
    assert expected > 30 and ours <= (1.1 if faults == 3 else 1.2) * expected + 3


@pytest.mark.parametrize("has_priors", [False, True])
def test_every_result_is_of_the_whole_model_and_of_its_shot_alone(has_priors):
    model, shots = model_of(CIRCUIT), sample(CIRCUIT, 30)[0]
    decoder, random = Decoder(*model.matrices, explain_all=True), np.random.default_rng(0)
    priors = np.where(random.random((30, model.num_mechanisms)) < 0.01 * has_priors, 0.6, model.probabilities)
    found = decoder.decode_detailed(shots, priors=priors, return_gaps=True)
    assert found.converged.all() and decoder.explained_detectors.all()
    np.testing.assert_array_equal(found.corrections @ model.detectors & 1, shots)
    np.testing.assert_array_equal(found.corrections @ model.observables & 1, found.predictions)
    np.testing.assert_allclose(
        found.weights, (found.corrections * np.log((1 - priors) / priors)).sum(axis=1), atol=1e-6
    )
    assert np.corrcoef(found.gaps, whole(decoder).decode_batch(shots, priors=priors, return_gaps=True)[1])[0, 1] > 0.8
    assert_same(decoder.decode_detailed(shots[7:8], priors=priors[7], return_gaps=True), rows_of(found, slice(7, 8)))
    np.testing.assert_array_equal(decoder.decode(shots[7], priors=priors[7]), found.predictions[7])
    ((rows, streamed),) = decoder.decode_stream(shots, priors=priors, return_gaps=True)
    assert_same(streamed, rows_of(found, rows))
    assert len(decoder.decode_detailed(shots[:0])) == 0


def test_a_shot_that_its_seams_cannot_explain_is_decoded_whole():
    circuit = memory_circuit("bb72", 0.001, rounds=40)
    decoder, model = Decoder.from_stim_circuit(circuit, **SHORT), model_of(circuit)
    shot = np.isin(np.arange(circuit.num_detectors), [36 * 2, 36 * 38])[None]  # One string across every cut.
    found = decoder.decode_detailed(shot)
    assert found.converged.all() and (found.corrections @ model.detectors & 1 == shot).all()


def test_alike_segments_share_a_graph_and_engines_agree(backend):
    assert len(Decoder.from_stim_circuit(generated(rounds=1000))._core._segments) <= 4
    decoder, shots = (
        Decoder.from_stim_circuit(generated(rounds=34), backend=backend, **SHORT),
        sample(generated(rounds=34), 2)[0],
    )
    assert isinstance(decoder._core, SegmentedPipeline)
    expected = Decoder.from_stim_circuit(generated(rounds=34), backend="cpu", **SHORT).decode_detailed(shots)
    assert_same(pickle.loads(pickle.dumps(decoder)).decode_detailed(shots), expected)


def test_a_model_whose_logical_runs_along_its_order_or_that_has_none_is_decoded_whole():
    order = np.random.default_rng(0).permutation(399)
    for checks in line(400), line(400)[order]:
        assert not isinstance(Decoder(checks, 0.3, np.eye(1, 400, 200))._core, SegmentedPipeline)


def test_separate_patches_are_decoded_apart_however_their_detectors_mingle():
    one = model_of(generated(distance=5, p=0.012))
    checks, observables = (
        scipy.sparse.block_diag([matrix.T] * 3, format="csr") for matrix in (one.detectors, one.observables)
    )
    order = np.random.default_rng(0).permutation(checks.shape[0])
    events, actual = (each.reshape(300, -1) for each in sample(generated(distance=5, p=0.012), 900))
    decoder = Decoder(checks[order], np.tile(one.probabilities, 3), observables)
    found, explained = decoder.decode_detailed(events[:, order]), decoder.explained_detectors
    np.testing.assert_array_equal(explained, whole(decoder).explained_detectors)
    np.testing.assert_array_equal(
        (found.corrections @ checks[order].T & 1)[:, explained], events[:, order][:, explained]
    )
    assert (
        failures(found.predictions, actual) <= 1.1 * failures(whole(decoder).decode_batch(events[:, order]), actual) + 3
    )


@pytest.mark.parametrize(
    "circuit",
    [generated(distance=5, p=0.003, rounds=26), memory_circuit("bb72", 0.0015, rounds=40)],
    ids=["surface", "bb"],
)
def test_a_seam_may_leave_its_edges_unsatisfied_and_still_decides_as_the_reference_does(circuit):
    seams = [Decoder.from_stim_circuit(circuit, backend=name)._core._seams[0] for name in ("cpu", "reference")]
    start, model = seams[0].starts[0], seams[0].pipeline.model
    events = sample(circuit, 600)[0][:, start : start + seams[0].width]
    found = seams[0].pipeline.decode(Request(events, False, None), Purpose.DETAILS)
    plain = seams[0].pipeline.decode(Request(events, False, None), Purpose.PREDICTIONS)
    np.testing.assert_array_equal(plain.predictions, found.predictions)
    wrong = (found.corrections @ model.detectors & 1) != events
    assert found.converged.all() and not wrong[:, ~model.is_careless].any()

    rows = np.r_[:25, np.argsort(-found.depth)[5:10]]
    assert 0 in found.iterations[rows] and found.iterations[rows].any()
    expected = seams[1].pipeline.decode(Request(events[rows], False, None), Purpose.DETAILS)
    assert_same(found.map(lambda array: array[rows]).results(), expected.results())
