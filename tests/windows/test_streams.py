import pickle

import numpy as np
import pytest
import stim

from bpsf_gpu import Decoder, WindowDecoder
from bpsf_gpu.windows import graphs, run
from tests.helpers import failures, generated, model_of, sample

CIRCUIT = generated(p=0.008, rounds=61)
SHOTS, ACTUAL = sample(CIRCUIT, 300)


def patches(counts, distance=7, p=0.04):
    """Repetition codes with noisy measurements, so many in each round."""
    places = [(t, patch, y) for t, count in enumerate(counts) for patch in range(count) for y in range(distance - 1)]
    number, lines = {place: index for index, place in enumerate(places)}, []
    for (t, patch, y), own in number.items():
        others = [f"D{number[near]}" for near in ((t + 1, patch, y), (t, patch, y + 1)) if near in number]
        lines += [
            f"error({p}) D{own} {other}" for other in others + [f"L{patch}"] * (y == 0) + [""] * (y == distance - 2)
        ]
    return stim.DetectorErrorModel("\n".join(lines))


@pytest.mark.parametrize("circuit", [CIRCUIT, CIRCUIT.flattened()], ids=["loop", "flat"])
@pytest.mark.parametrize("step", [1, 3, 4])
def test_the_engines_loop_gives_the_general_loops_bits_and_builds_nothing(circuit, step, monkeypatch):
    decoder = WindowDecoder.from_stim_circuit(circuit, window=6, step=step, backend="cpu")
    native = decoder.start(5)
    monkeypatch.setattr(graphs, "whole_pipeline", None)
    with monkeypatch.context() as patch:
        patch.setattr(run, "_MAX_ENGINE_SHOTS", 0)
        general, states = decoder.start(5), []
        for first in range(0, SHOTS.shape[1], 13):
            general.push(SHOTS[:5, first : first + 13])
            states.append((general.committed_detectors, general.committed_flips.tolist()))
    monkeypatch.setattr(run.WindowRun, "_decode", None)
    for first, state in zip(range(0, SHOTS.shape[1], 13), states, strict=True):
        native.push(SHOTS[:5, first : first + 13])
        assert (native.committed_detectors, native.committed_flips.tolist()) == state
    np.testing.assert_array_equal(native.finish(), general.finish())


def test_a_run_predicts_from_all_that_has_arrived_and_goes_on_unchanged():
    decoder, model = WindowDecoder.from_stim_circuit(CIRCUIT, window=12), model_of(CIRCUIT)
    arrived = 8 * 9 + 4
    errors = np.flatnonzero(model.detectors[:, arrived:].sum(axis=1) == 0)
    shots, flips = model.detectors[errors].toarray(), model.observables[errors].toarray()
    stream = decoder.start(len(errors))
    stream.push(shots[:, :arrived])
    assert flips.any() and not stream.committed_flips.any() and failures(stream.predict(), flips) <= 0.02 * len(errors)
    stream = pickle.loads(pickle.dumps(stream))
    stream.push(shots[:, arrived:])
    np.testing.assert_array_equal(stream.predict(), flips)


def test_a_push_brings_the_priors_of_its_rounds():
    decoder, model = WindowDecoder.from_stim_circuit(CIRCUIT), model_of(CIRCUIT)
    priors = model.probabilities * np.random.default_rng(0).uniform(0.01, 10, (40, model.num_mechanisms))
    first, stream = model.detectors.indices[model.detectors.indptr[:-1]], decoder.start(40)
    for start in range(0, SHOTS.shape[1], 24):
        own = (first >= start) & (first < start + 24)
        np.testing.assert_array_equal(stream.next_priors(24), model.probabilities[own])
        stream.push(SHOTS[:40, start : start + 24], priors=priors[:, own])
    np.testing.assert_array_equal(stream.finish(), decoder.decode_batch(SHOTS[:40], priors=priors))
    assert (stream.finish() != decoder.decode_batch(SHOTS[:40])).any()
    with pytest.raises(ValueError, match="priors must have shape"):
        decoder.start(40).push(SHOTS[:40, :24], priors=priors)


def test_windows_give_nearly_the_whole_graphs_gaps():
    shots = sample(circuit := generated(distance=5, p=0.005, rounds=40), 300)[0]
    ours, expected = (
        kind.from_stim_circuit(circuit).decode_batch(shots, return_gaps=True)[1] for kind in (WindowDecoder, Decoder)
    )
    assert np.corrcoef(ours, expected)[0, 1] > 0.85 and abs(np.median(ours - expected)) < 0.7
    with pytest.raises(ValueError, match="return_gaps=True"):
        _ = WindowDecoder.from_stim_circuit(circuit).start(1).gaps


@pytest.mark.parametrize("counts", [[6] * 30 + [1] * 200, [1] * 200 + [5] * 20 + [1] * 10])
def test_windows_and_segments_follow_the_size_of_each_round(counts):
    shots, actual, _ = (dem := patches(counts)).compile_sampler(seed=1).sample(400)
    segmented, plain = Decoder.from_detector_error_model(dem), Decoder.__new__(Decoder)
    plain._core = segmented._core.whole
    expected = failures(plain.decode_batch(shots), actual)
    for decoder in WindowDecoder(dem), segmented:
        assert expected > 30 and failures(decoder.decode_batch(shots), actual) <= 1.15 * expected + 3
