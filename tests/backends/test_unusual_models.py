"""Models unlike a memory circuit's, beside exact answers."""

import itertools

import numpy as np
import pytest
import stim

from bpsf_gpu import Decoder, codes
from tests.helpers import assert_same, enumerate_errors, failures, small_model

EVERY_SYNDROME = np.arange(128)[:, None] >> np.arange(7) & 1


def colour_code():
    """The triangular [[37,1,7]] code. A third of a triangular lattice's points are faces."""
    points = np.array([(x, y) for y in range(10) for x in range(10 - y)])
    is_face = (points[:, 0] - points[:, 1]) % 3 == 1
    dx, dy = (points[is_face, None] - points[~is_face]).transpose(2, 0, 1)
    return (dx * dx + dx * dy + dy * dy == 1).astype(np.uint8)


def golay_code():
    row = np.isin(np.arange(23), [0, 1, 2, 3, 4, 7, 10, 12])
    return np.array([np.roll(row, shift) for shift in range(11)], np.uint8)


@pytest.mark.parametrize(("checks", "allowed"), [(colour_code(), 0), (golay_code(), 347)], ids=["colour", "Golay"])
def test_textbook_codes_of_distance_seven_correct_three_errors_as_often_as_bp_osd(checks, allowed):
    triples = list(itertools.combinations(range(checks.shape[1]), 3))
    decoder = Decoder(checks, 0.001, np.ones((1, checks.shape[1])))
    assert (decoder.decode_batch(checks.T[triples].sum(axis=1) % 2) != 1).sum() <= allowed


@pytest.mark.parametrize("share", [0.1, 0.25])
@pytest.mark.parametrize("is_built_in", [True, False])
def test_rare_errors_do_not_stand_in_for_likely_ones(share, is_built_in):
    code, random = codes.get("bb72"), np.random.default_rng(11)
    priors = np.where(random.random(72) < share, 0.3, 1e-6)
    errors = (random.random((3000, 72)) < priors).astype(np.uint8)
    decoder = Decoder(code.hz, priors if is_built_in else 0.3, code.lz)
    assert failures(decoder.decode_batch(errors @ code.hz.T % 2, priors=priors), errors @ code.lz.T % 2) == 0


@pytest.mark.parametrize("kind", ["plain", "tiny priors", "twins"])
def test_small_models_fail_nearly_as_seldom_as_maximum_likelihood(kind):
    ours = best = 0
    for seed in range(25):
        checks, priors, observables = small_model(seed)
        if kind == "tiny priors":
            priors[:5] = 10.0 ** -np.random.default_rng(seed).uniform(4, 14, 5)
        if kind == "twins":
            checks[:, :3] = checks[:, 3:6]
        syndromes, flips, probability = enumerate_errors(checks, priors, observables)
        table = np.zeros((128, 4))
        np.add.at(table, (syndromes, flips), probability)
        predictions = Decoder(checks, priors, observables).decode_batch(EVERY_SYNDROME) @ [1, 2]
        ours, best = ours + 1 - table[np.arange(128), predictions].sum(), best + 1 - table.max(axis=1).sum()
    assert best <= ours < 1.03 * best


def test_twins_do_not_lend_each_other_their_probability(backend):
    dem = stim.DetectorErrorModel(
        "error(0.1) D0 L0\nerror(0.09) D0\nerror(0.1) D1\nerror(0.09) D1 L0\nerror(0.025) D0 D1"
    )
    decoder = Decoder.from_detector_error_model(dem, backend=backend)
    for priors in None, decoder.priors * 0.99:
        assert decoder.decode_detailed([[1, 1]], priors=priors).corrections.tolist() == [[0, 0, 0, 0, 1]]


def test_every_engine_runs_the_same_trials_and_gives_up_alike(backend):
    code, options = codes.get("bb72"), {"legs": 2, "leg_iterations": 3, "chains": 6}
    shots = (np.random.default_rng(0).random((300, 72)) < 0.12) @ code.hz.T % 2
    found = (cpu := Decoder(code.hz, 0.1, code.lz, backend="cpu", **options)).decode_detailed(shots)
    shots = np.vstack([shots[found.gave_up][:2], shots[~found.gave_up & (found.depth > found.iterations + 3)][:2]])
    assert len(shots) == 4 and found.converged.all()
    for priors in None, np.linspace(0.02, 0.2, 72):
        other = Decoder(code.hz, 0.1, code.lz, backend=backend, **options)
        assert_same(other.decode_detailed(shots, priors=priors), cpu.decode_detailed(shots, priors=priors))
