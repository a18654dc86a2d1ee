"""What `balanced` and `accurate` promise of every shot."""

import functools
import itertools

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings

from bench.common import retuned
from bpsf_gpu import Decoder, WindowDecoder, codes, light_logicals
from tests.helpers import (
    SHORT,
    assert_same,
    enumerate_errors,
    failures,
    generated,
    line,
    memory_circuit,
    model_of,
    sample,
    seeds,
    small_model,
)

pytestmark = pytest.mark.parametrize("preset", ["balanced", "accurate"])
EVERY_SYNDROME = np.arange(128)[:, None] >> np.arange(7) & 1


@settings(max_examples=40)
@given(seed=seeds)
def test_exactly_the_possible_syndromes_converge(preset, seed):
    checks, priors, observables = small_model(seed)
    own = priors * (np.random.default_rng(seed).random(13) < 0.5)
    decoder = Decoder(checks, priors, observables, preset=preset)
    for chances, given_priors in ((priors, None), (own, np.tile(own, (128, 1)))):
        syndromes, _, probability = enumerate_errors(checks, chances, observables)
        results = decoder.decode_detailed(EVERY_SYNDROME, priors=given_priors)
        np.testing.assert_array_equal(np.flatnonzero(results.converged), np.unique(syndromes[probability > 0]))
        corrections = results.corrections[results.converged]
        np.testing.assert_array_equal(corrections @ checks.T % 2, EVERY_SYNDROME[results.converged])
        assert not corrections[:, chances == 0].any()


@settings(max_examples=40)
@given(seed=seeds)
def test_no_answer_is_of_another_class_and_heavier_than_one_or_two_faults(preset, seed):
    checks, priors, observables = small_model(seed)
    errors = np.array([np.isin(range(13), pair) for pair in itertools.combinations_with_replacement(range(13), 2)]) * 1
    results = Decoder(checks, priors, observables, preset=preset).decode_detailed(errors @ checks.T % 2)
    is_other = (results.predictions != errors @ observables.T % 2).any(axis=1)
    assert (results.weights <= errors @ np.log(1 / priors - 1) + 0.1)[is_other].all()


def test_a_tiny_model_nearly_always_gets_the_likeliest_error(preset):
    excess = []
    for model in map(small_model, range(12)):
        syndromes, _, probability = enumerate_errors(*model)
        likeliest = np.zeros(128)
        np.maximum.at(likeliest, syndromes, probability / probability[0])
        results = Decoder(*model, preset=preset).decode_detailed(EVERY_SYNDROME[likeliest > 0])
        excess.extend(results.weights + np.log(likeliest[likeliest > 0]))
    assert min(excess) > -0.1 and np.mean(np.array(excess) < 0.1) > 0.9


@pytest.mark.parametrize("kind", [Decoder, WindowDecoder])
def test_every_pair_of_faults_is_corrected_at_distance_five(preset, kind):
    circuit = generated(distance=5, p=0.001, rounds=2)
    model = model_of(circuit)
    first, second = (some[:: 1 if preset == "balanced" else 7] for some in np.triu_indices(model.num_mechanisms, 1))
    shots, actual = (
        matrix.toarray()[first] ^ matrix.toarray()[second] for matrix in (model.detectors, model.observables)
    )
    assert failures(kind.from_stim_circuit(circuit, preset=preset).decode_batch(shots), actual) == 0


@pytest.mark.parametrize("both_bases", [False, True])
def test_errors_far_above_threshold_still_get_a_correction(preset, both_bases):
    decoder = Decoder.from_stim_circuit(memory_circuit("bb72", 0.001, rounds=2, both_bases=both_bases), preset=preset)
    shots, _ = sample(memory_circuit("bb72", 0.1, rounds=2, both_bases=both_bases), 20)
    assert decoder.decode_detailed(shots).converged.all()
    shots[:, 0] ^= True  # The checks of a round are not independent.
    assert not decoder.decode_detailed(shots).converged.any()


@pytest.mark.parametrize("p", [0.2, 0.01, 1e-9])
@pytest.mark.parametrize("bits", [9, 11, 25, 61])
def test_every_run_below_half_of_a_line_is_corrected(preset, bits, p):
    places = np.arange(bits)
    errors = np.array([(a <= places) & (places < a + n) for n in range(1, bits // 2 + 1) for a in range(bits - n + 1)])
    np.testing.assert_array_equal(Decoder(line(bits), p, preset=preset).decode_batch(errors @ line(bits).T % 2), errors)


@pytest.mark.parametrize("distance", [5, 7, 9])
def test_runs_along_a_surface_codes_logical_are_corrected(preset, distance):
    circuit = generated(distance=distance, p=0.001, rounds=3)
    qubit = {tuple(place): q for q, place in circuit.get_final_qubit_coordinates().items()}
    clean, rows = circuit.without_noise().flattened(), []
    cut = [step.name for step in clean].index("MR") + 1
    for x, top in itertools.product(range(distance), range(distance - distance // 2 + 1)):
        start = clean[:cut]
        start.append("X_ERROR", [qubit[2 * x + 1, 2 * y + 1] for y in range(top, top + distance // 2)], 1)
        rows.append(sample(start + clean[cut:], 1))
    shots, actual = (np.vstack(column) for column in zip(*rows, strict=True))
    assert failures(Decoder.from_stim_circuit(circuit, preset=preset).decode_batch(shots), actual) == 0


@functools.cache
def halves(distance, count):
    """Shots that hold just under half of a lightest logical error, and are clearly likelier than its other half."""
    circuit, random = generated(distance=distance, p=0.001, rounds=3), np.random.default_rng(0)
    model, logicals = model_of(circuit), light_logicals(circuit)
    costs, errors = np.log(1 / model.probabilities - 1), []
    for logical in itertools.islice(itertools.cycle(map(list, logicals)), count):
        half = random.choice(logical, distance // 2, replace=False)
        errors += [np.isin(range(len(costs)), half)] * bool(2 * costs[half].sum() < costs[logical].sum() - 1)
    errors = scipy.sparse.csr_array(np.array(errors), dtype=int)
    return circuit, (errors @ model.detectors).toarray() % 2, (errors @ model.observables).toarray() % 2


def test_halves_of_a_surface_codes_logicals_are_corrected(preset):
    circuit, shots, actual = halves(9, 2000)
    assert len(shots) > 1000
    assert failures(Decoder.from_stim_circuit(circuit, preset=preset).decode_batch(shots), actual) == 0


def test_every_backend_reroutes_alike(preset, backend):
    circuit, shots, actual = halves(9, 2000)
    without = retuned(
        Decoder.from_stim_circuit(circuit, backend="cpu", preset=preset, **SHORT), max_steps=0
    ).decode_batch(shots)
    shots = shots[(without != actual).any(axis=1)][:2]
    expected, found = (
        Decoder.from_stim_circuit(circuit, backend=name, preset=preset, **SHORT).decode_detailed(shots)
        for name in ("cpu", backend)
    )
    assert len(shots) == 2
    assert_same(found, expected)


def test_every_backend_leaves_a_long_experiments_boundary_alike(preset, backend):
    circuit = generated(distance=3, p=0.01, rounds=30)
    shots, options = sample(circuit, 3)[0], SHORT | {"preset": preset, "legs": 1, "solves": 1, "breadth": 1}
    expected, found = (Decoder.from_stim_circuit(circuit, backend=name, **options) for name in ("cpu", backend))
    assert_same(found.decode_detailed(shots), expected.decode_detailed(shots))


@pytest.mark.parametrize("name", ["bb72", "bb144", "coprime126"])
def test_less_than_half_of_a_logical_operator_is_nearly_always_corrected(preset, name):
    code, random = codes.get(name), np.random.default_rng(0)
    # The lightest logicals that the decoder itself can find: one observable is made a fired detector.
    finder = Decoder(np.vstack([code.hz, code.lz]), 0.01, preset="accurate")
    found = finder.decode_batch(np.hstack([np.zeros((200, len(code.hz)), int), random.integers(2, size=(200, code.k))]))
    lightest = sorted(filter(np.any, found), key=np.sum)[:20]
    errors = np.zeros((1000, code.n), np.uint8)
    for error, logical in zip(errors, itertools.cycle(lightest)):
        error[random.choice(np.flatnonzero(logical), (code.distance - 1) // 2, replace=False)] = 1
    predictions = Decoder(code.hz, 0.01, code.lz, preset=preset).decode_batch(errors @ code.hz.T % 2)
    assert failures(predictions, errors @ code.lz.T % 2) <= 2


@pytest.mark.parametrize(
    ("kind", "distance", "p", "rounds", "shots"),
    [("repetition_code:memory", 11, 0.04, 11, 8000), ("surface_code:rotated_memory_x", 5, 0.006, 60, 600)],
)
def test_it_fails_about_as_seldom_as_correlated_matching(preset, kind, distance, p, rounds, shots):
    pymatching = pytest.importorskip("pymatching")
    circuit = generated(kind, distance, p, rounds)
    events, actual = sample(circuit, shots)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True), enable_correlations=True)
    theirs = failures(matching.decode_batch(events, enable_correlations=True), actual)
    assert theirs > 40
    assert failures(Decoder.from_stim_circuit(circuit, preset=preset).decode_batch(events), actual) < 1.2 * theirs


def test_a_converged_but_heavy_answer_is_replaced(preset):
    size, same = 5, scipy.sparse.eye(5)
    ring = same + scipy.sparse.eye(size, k=1) + scipy.sparse.eye(size, k=1 - size)
    axes = [(ring, same, same), (same, ring, same), (same, same, ring)]
    x, y, z = (scipy.sparse.kron(scipy.sparse.kron(a, b), c) for a, b, c in axes)
    checks = scipy.sparse.bmat([[y, x, None], [z, None, x], [None, z, y]]).toarray()
    errors = np.random.default_rng(1).random((500, 3 * size**3)) < 0.17

    def excess(**options):
        corrections = Decoder(checks, 0.17, **options).decode_batch(errors @ checks.T % 2)
        return (corrections.sum(axis=1) > errors.sum(axis=1) + 10).sum()

    assert excess(preset=preset) < excess(solves=0) / 4
