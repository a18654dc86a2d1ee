"""The predecoder and its local BP: which shots they take, and that they take none that needs more."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings

from bench.common import retuned
from bench.predecoder import halves_of_logicals
from bpsf_gpu import Decoder
from bpsf_gpu.backends import cpu
from tests.helpers import (
    SHORT,
    assert_same,
    failures,
    generated,
    line,
    memory_circuit,
    model_of,
    random_case,
    rows_of,
    sample,
    seeds,
)

CIRCUITS = {
    "one basis": lambda: memory_circuit("bb144", 0.001, rounds=8),
    "both bases": lambda: memory_circuit("bb144", 0.0015, rounds=2, both_bases=True),
    "surface": lambda: generated(distance=9, p=0.003, rounds=4),
}
NO_LOCAL_BP = {"max_heavy": -1}


@functools.cache
def unresolved(kind):
    """Shots that the predecoder alone refuses, and for each whether local BP takes it."""
    circuit = CIRCUITS[kind]()
    shots, actual = sample(circuit, 600)
    decoder = Decoder.from_stim_circuit(circuit, backend="cpu")
    is_unresolved = retuned(decoder, **NO_LOCAL_BP).decode_detailed(shots).iterations > 0
    results = decoder.decode_detailed(shots[is_unresolved])
    return circuit, shots[is_unresolved], actual[is_unresolved], results.iterations == 0


@pytest.mark.parametrize("preset", ["balanced", "accurate"])
def test_the_predecoder_takes_most_shots_at_low_noise_and_changes_no_prediction(preset):
    circuit = memory_circuit("bb144", 0.0002, rounds=4)
    shots = sample(circuit, 1000)[0]
    results, searched = (
        Decoder.from_stim_circuit(circuit, preset=preset, **options).decode_detailed(shots)
        for options in ({}, {"trusted_iterations": 0})
    )
    assert np.mean(results.iterations[shots.any(axis=1)] == 0) > 0.7 and searched.iterations[shots.any(axis=1)].all()
    assert results.converged.all() and failures(results.predictions, searched.predictions) == 0


@pytest.mark.parametrize("kind", CIRCUITS)
def test_the_local_bp_takes_many_unresolved_shots_and_explains_them(kind):
    circuit, shots, actual, is_taken = unresolved(kind)
    results = Decoder.from_stim_circuit(circuit).decode_detailed(shots[is_taken])
    assert is_taken.sum() >= 10 and is_taken.mean() > 0.25
    np.testing.assert_array_equal(results.corrections @ model_of(circuit).detectors % 2, shots[is_taken])
    assert failures(results.predictions, actual[is_taken]) == 0


@pytest.mark.parametrize("kind", CIRCUITS)
def test_every_backend_runs_local_bp_alike(kind, backend):
    circuit, shots, _, is_taken = unresolved(kind)
    shots = np.vstack([shots[is_taken][:8], shots[~is_taken][:1]])
    expected, found = (Decoder.from_stim_circuit(circuit, backend=name, **SHORT) for name in ("cpu", backend))
    assert_same(found.decode_detailed(shots), expected.decode_detailed(shots))


@pytest.mark.parametrize("kind", CIRCUITS)
@pytest.mark.parametrize("instruction_set", cpu.instruction_sets())
def test_a_shot_is_predecoded_alike_alone_and_among_many(kind, instruction_set, monkeypatch):
    """A batch finds its fired parts in slices, with room for a usual shot's. The sums of ten shots outgrow that."""
    circuit = CIRCUITS[kind]()
    shots, alone = sample(circuit, 330)[0], Decoder.from_stim_circuit(circuit, backend="cpu", **SHORT)
    shots[[20, 300]] = np.bitwise_xor.reduce(shots[:20].reshape(2, 10, -1), axis=1)
    monkeypatch.setattr(cpu, "instruction_sets", lambda: [instruction_set])
    together = Decoder.from_stim_circuit(circuit, backend="cpu", threads=1, **SHORT).decode_detailed(shots)
    for row in range(0, len(shots), 2):
        assert_same(rows_of(together, [row]), alone.decode_detailed(shots[[row]]))


def test_a_shot_with_more_fired_parts_than_its_slice_holds_is_predecoded_all_the_same():
    """A slice's room follows the first few shots, which are quiet but for one. Dense shots are not refused here."""
    errors = np.zeros((256, 2_000), np.uint8)
    errors[0, 10:400:10], errors[100, 10::10] = 1, 1
    decoder = retuned(Decoder(line(2_000), 0.001, np.eye(1, 2_000), backend="cpu", threads=1), sweep_gain=0)
    results = decoder.decode_detailed(errors @ line(2_000).T % 2)
    np.testing.assert_array_equal(results.corrections, errors)
    assert not results.iterations.any()


def assert_predecodes_as_the_reference(backend, seed, shots):
    """Tiny models are too dense for the predecoder, so here it takes every shot."""
    case = random_case(seed, shots)
    options = SHORT | {name: case.options[name] for name in ("chain_scaling", "correlated", "explain_all")}
    options["solves"] = 1  # The reference's trials are slow, and have tests of their own.
    changes = {"sweep_gain": 0, "max_heavy": 99, "max_cluster_cost": 3.0 + seed % 12}
    ours, reference = (
        retuned(Decoder(*case.matrices, backend=name, **options), **changes) for name in (backend, "reference")
    )
    results = ours.decode_detailed(case.shots)
    assert_same(results, reference.decode_detailed(case.shots))
    is_explained = (results.corrections @ case.checks.T % 2 == case.shots)[:, ours.explained_detectors].all(axis=1)
    np.testing.assert_array_equal(is_explained[results.converged], True)


@settings(max_examples=50)
@given(seeds)
def test_the_cpu_predecodes_as_the_reference_on_random_models(seed):
    assert_predecodes_as_the_reference("cpu", seed, 16)


@settings(max_examples=8)
@given(seed=seeds)
def test_the_gpu_predecodes_as_the_reference(cuda, seed):
    assert_predecodes_as_the_reference("cuda", seed, 8)


def test_a_dense_shot_is_not_predecoded():
    """Separate faults on a line, each of which the predecoder would explain."""
    errors = np.zeros((2, 400), np.uint8)
    errors[0, 10::40], errors[1, 10::20] = 1, 1
    observable = np.eye(1, 400, dtype=np.uint8)
    results = Decoder(line(400), 0.001, observable).decode_detailed(errors @ line(400).T % 2)
    np.testing.assert_array_equal(results.corrections, errors)
    assert (results.iterations > 0).tolist() == [False, True]


def test_one_fault_is_predecoded_however_small_the_model():
    results = Decoder(line(9), 0.001, np.eye(1, 9, dtype=np.uint8)).decode_detailed(line(9).T)
    np.testing.assert_array_equal(results.corrections, np.eye(9))
    assert not results.iterations.any()


def test_the_predecoder_adds_few_failures_on_halves_of_logicals():
    circuit = memory_circuit("bb72", 0.001, rounds=3, both_bases=True)
    decoder, packed = Decoder.from_stim_circuit(circuit), {"bit_packed_shots": True, "bit_packed_predictions": True}
    shots, actual = halves_of_logicals(model_of(circuit), decoder.explained_detectors, 3_000, seed=0)
    is_wrong = (decoder.decode_batch(shots, **packed) != actual).any(axis=1)
    swept = retuned(decoder, max_cluster_cost=0).decode_batch(shots[is_wrong], **packed)
    assert is_wrong.sum() > 100 and failures(swept, actual[is_wrong]) > 0.95 * is_wrong.sum()
