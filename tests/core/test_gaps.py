import numpy as np
import pytest
import stim

from bpsf_gpu import Decoder, codes
from tests.helpers import SHORT, enumerate_errors, generated, line, memory_circuit, model_of, sample, small_model

EVERY_SYNDROME = np.arange(128)[:, None] >> np.arange(7) & 1


@pytest.mark.parametrize("own_priors", [False, True])
@pytest.mark.parametrize("observables", [1, 3])
def test_gaps_are_near_the_exact_log_odds(observables, own_priors):
    differences = []
    for seed in range(12):
        checks, priors, flipped = model = small_model(seed, observables)
        syndromes, flips, probability = enumerate_errors(*model)
        totals = np.zeros((128, 1 << observables))
        np.add.at(totals, (syndromes, flips), probability)
        decoder = Decoder(checks, 0.1 if own_priors else priors, flipped)
        results = decoder.decode_detailed(
            EVERY_SYNDROME, priors=np.tile(priors, (128, 1)) if own_priors else None, return_gaps=True
        )
        assert not results.gaps[~results.converged].any()
        predictions = results.predictions @ (1 << np.arange(observables))
        for row, prediction, gap in zip(totals, predictions, results.gaps, strict=True):
            if rival := np.delete(row, prediction).sum():
                differences.append(gap - max(np.log(row[prediction] / rival), 0))
            elif row.any():
                assert gap == np.inf
    assert np.mean(np.abs(differences) < np.log(2)) > 0.9 and np.abs(differences).mean() < 0.3


def test_gaps_follow_matchings_complementary_gap():
    pymatching = pytest.importorskip("pymatching")
    model = model_of(generated(distance=5, p=0.004))
    checks, observable = model.detectors.T.toarray(), model.observables.T.toarray()
    # The graph of the basis that the observable belongs to, where that is one more detector.
    rows = checks[:, (observable[0] == 1) & (checks.sum(axis=0) == 1)].any(axis=1)
    is_edge = checks.sum(axis=0) <= 2
    for _ in range(5):
        rows |= checks[:, is_edge & checks[rows].any(axis=0)].any(axis=1)
    kept = is_edge & checks[rows].any(axis=0) & (checks[rows].sum(axis=0) + observable[0] <= 2)
    columns, first = np.unique(np.vstack([checks[rows], observable])[:, kept], axis=1, return_index=True)
    priors = 3 * model.probabilities[kept][first]
    shots = (np.random.default_rng(0).random((1000, len(priors))) < priors) @ columns[:-1].T % 2
    matching = pymatching.Matching(columns, weights=np.log((1 - priors) / priors))
    even, odd = (matching.decode_batch(np.insert(shots, shots.shape[1], k, 1), return_weights=True)[1] for k in (0, 1))
    gaps = Decoder(columns[:-1], priors, columns[-1:]).decode_batch(shots, return_gaps=True)[1]
    # Matching has only the best rival, and a safe gap gets little effort.
    excess = (gaps - np.abs(even - odd))[np.abs(even - odd) < 10]
    assert len(excess) > 300 and np.mean((excess > -2) & (excess < 0.3)) > 0.95
    assert np.corrcoef(np.minimum([gaps, np.abs(even - odd)], 10))[0, 1] > 0.97


@pytest.mark.parametrize("preset", ["balanced", "paper"])
@pytest.mark.parametrize("both_bases", [False, True])
def test_asking_changes_no_prediction_and_small_gaps_hold_the_failures(preset, both_bases):
    circuit = memory_circuit("bb72", 0.006, rounds=2, both_bases=both_bases)
    (shots, actual), decoder = sample(circuit, 600), Decoder.from_stim_circuit(circuit, preset=preset)
    predictions, weights, gaps = decoder.decode_batch(shots, return_weights=True, return_gaps=True)
    plain = decoder.decode_detailed(shots)
    np.testing.assert_array_equal(predictions, plain.predictions)
    np.testing.assert_array_equal(weights, plain.weights)
    assert plain.gaps is None and np.isfinite(gaps).all()
    wrong = (predictions != actual).any(axis=1)
    assert wrong.sum() > 15 and np.mean(gaps[wrong] <= np.quantile(gaps, 0.25)) > 0.7


def test_every_backend_and_call_gives_the_same_gaps(backend):
    circuit = generated(p=0.02)
    shots = np.vstack([sample(circuit, 5)[0], np.zeros(24, bool)])
    expected = Decoder.from_stim_circuit(circuit, backend="cpu", **SHORT).decode_batch(shots, return_gaps=True)[1]
    decoder = Decoder.from_stim_circuit(circuit, backend=backend, **SHORT)
    np.testing.assert_array_equal(decoder.decode_detailed(shots, return_gaps=True).gaps, expected)
    for indices, results in decoder.decode_stream(shots, return_gaps=True):
        np.testing.assert_array_equal(results.gaps, expected[indices])


def test_rivals_that_no_detector_can_tell_apart_count():
    def gap(model, syndrome):
        decoder = Decoder.from_detector_error_model(stim.DetectorErrorModel(model))
        return decoder.decode_batch([syndrome], return_gaps=True)[1][0]

    assert gap("error(0.2) D0\nerror(0.1) D0 L0", [1]) == pytest.approx(np.log(9 / 4), abs=0.05)
    assert gap("error(0.2) D0\nerror(0.01) L0", [0]) == pytest.approx(np.log(99), abs=0.05)
    assert gap("error(0.2) D0 L0", [1]) == np.inf


def test_the_seventieth_observable_counts_too():
    observables = np.zeros((70, 5), int)
    observables[69, 0] = 1
    gaps = Decoder(line(5), 0.1, observables).decode_batch([[0, 0, 0, 0], [0, 1, 0, 0]], return_gaps=True)[1]
    assert gaps == pytest.approx([5 * np.log(9), np.log(9)], abs=0.1)


@pytest.mark.parametrize(
    "block",
    [
        ["error(0.04) L{0}"],
        ["error(0.1) D{1} L{0}", "error(0.2) D{1}"],
        ["error(0.1) D{1} L{0}", "error(0.1) D{1} D{2}", "error(0.1) D{2}"],
    ],
    ids=["distance 1", "distance 2", "distance 3"],
)
@pytest.mark.parametrize("blocks", [10, 100])
def test_a_quiet_shots_gap_sums_all_its_rivals(block, blocks):
    dem = stim.DetectorErrorModel("\n".join(line.format(k, 2 * k, 2 * k + 1) for k in range(blocks) for line in block))
    odds = np.prod([p / (1 - p) for p in (error.args_copy()[0] for error in dem[: len(block)])])
    gap = Decoder.from_detector_error_model(dem).decode_batch([[0] * dem.num_detectors], return_gaps=True)[1][0]
    assert gap == pytest.approx(max(-np.log((1 + odds) ** blocks - 1), 0), abs=0.15)


def test_a_search_that_gave_up_says_so_and_gets_a_small_gap():
    code = codes.get("gb254")
    errors = (np.random.default_rng(1).random((4000, code.n)) < 0.04).astype(np.uint8)
    decoder, shots = Decoder(code.hz, 0.04, code.lz), errors @ code.hz.T % 2
    found = decoder.decode_detailed(shots)
    wrong = (found.predictions != errors @ code.lz.T % 2).any(axis=1)
    assert wrong.sum() > 10 and found.gave_up[wrong].mean() > 0.9 and found.gave_up.mean() < 0.03
    assert decoder.decode_batch(shots[found.gave_up], return_gaps=True)[1].max() <= 1


def test_few_failures_have_large_gaps():
    circuit = codes.memory_circuit("bb72", 0.003, rounds=3, both_bases=True, noise="si1000")
    (shots, actual), decoder = sample(circuit, 20_000), Decoder.from_stim_circuit(circuit)
    wrong = (decoder.decode_batch(shots) != actual).any(axis=1)
    of_wrong, of_right = (
        decoder.decode_batch(some, return_gaps=True)[1] for some in (shots[wrong], shots[~wrong][:500])
    )
    assert len(of_wrong) > 300 and (of_wrong >= 8).mean() < 0.02 and (of_right >= 8).mean() > 0.5
