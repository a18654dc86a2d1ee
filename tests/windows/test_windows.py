import gc
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
import stim
from hypothesis import given, settings

from bpsf_gpu import Decoder, WindowDecoder
from tests.helpers import SHORT, failures, generated, memory_circuit, sample, seeds

CIRCUIT = generated(p=0.008, rounds=30)
SHOTS, ACTUAL = sample(CIRCUIT, 40)


@pytest.mark.parametrize(
    ("circuit", "shots", "round_length"),
    [
        (generated(distance=5, p=0.006, rounds=50), 1200, 24),
        (generated("repetition_code:memory", 7, 0.03, 80).flattened(), 2000, 6),
        (memory_circuit("bb72", 0.003, rounds=40), 1200, 36),
        (memory_circuit("bb72", 0.005, rounds=30, both_bases=True), 400, 72),
    ],
    ids=["surface", "no loops", "no coordinates", "both bases"],
)
def test_it_finds_the_rounds_and_fails_about_as_often_as_the_whole_decoder(circuit, shots, round_length):
    (events, actual), decoder = sample(circuit, shots), WindowDecoder.from_stim_circuit(circuit)
    assert decoder.detectors_per_round == round_length and decoder.window * round_length < circuit.num_detectors
    whole = failures(Decoder.from_stim_circuit(circuit).decode_batch(events), actual)
    assert whole > 30 and failures(decoder.decode_batch(events), actual) <= 1.15 * whole + 3


@settings(max_examples=15)
@given(seeds)
def test_the_cutting_of_pushes_changes_nothing(seed):
    decoder, random = WindowDecoder.from_stim_circuit(CIRCUIT, window=6, step=1 + seed % 5), np.random.default_rng(seed)
    run, committed = decoder.start(len(SHOTS)), [0]
    for piece in np.split(SHOTS, np.sort(random.integers(SHOTS.shape[1], size=random.integers(40))), axis=1):
        run.push(piece)
        assert committed[-1] <= run.committed_detectors and 0 <= run.pushed_detectors - run.committed_detectors <= 7 * 8
        committed.append(run.committed_detectors)
    np.testing.assert_array_equal(run.finish(), decoder.decode_batch(SHOTS))
    np.testing.assert_array_equal(run.committed_flips, run.finish())


def test_every_single_fault_is_corrected_wherever_the_windows_end():
    dem = generated(p=0.001, rounds=14).detector_error_model()
    shots, actual, _ = dem.compile_sampler().sample(
        dem.num_errors, recorded_errors_to_replay=np.eye(dem.num_errors, dtype=bool)
    )
    np.testing.assert_array_equal(WindowDecoder(dem, window=5, step=2).decode_batch(shots), actual)


def test_a_million_rounds_need_no_more_memory_as_they_pass():
    decoder = WindowDecoder.from_stim_circuit(generated(p=0.003, rounds=1_000_000), backend="cpu")
    assert decoder.num_detectors == 8_000_000
    run, events, held = decoder.start(20), np.zeros((20, 800), np.uint8), []
    tracemalloc.start()
    for _ in range(2):
        for _ in range(25):
            run.push(events)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert run.committed_detectors > 39_000 and held[1] - held[0] < 50_000


def test_backends_and_pickles_give_the_same_bits(backend):
    keywords = {"window": 16, "step": 13, "preset": "accurate", **SHORT}
    decoder = pickle.loads(pickle.dumps(WindowDecoder.from_stim_circuit(CIRCUIT, backend=backend, **keywords)))
    assert (decoder.backend, decoder.options["chains"]) == (backend, 6)
    expected = WindowDecoder.from_stim_circuit(CIRCUIT, backend="cpu", **keywords).decode_batch(SHOTS[:2])
    np.testing.assert_array_equal(decoder.decode_batch(SHOTS[:2]), expected)


def test_a_refused_push_leaves_the_run_usable():
    decoder = WindowDecoder.from_stim_circuit(CIRCUIT)
    run = decoder.start(len(SHOTS))
    run.push(SHOTS[:, :100])
    for events, message in (
        (SHOTS, "Too many detectors"),
        (SHOTS[:3, :5], r"shape \(40, detectors\)"),
        (np.hstack([SHOTS[:, 100:-1], np.full((40, 1), 2)]), "only 0 and 1"),
    ):
        with pytest.raises(ValueError, match=message):
            run.push(events)
    with pytest.raises(ValueError, match="Too few detectors"):
        run.finish()
    run.push(SHOTS[:, 100:])
    np.testing.assert_array_equal(run.finish(), decoder.decode_batch(SHOTS))


def test_a_model_with_no_order_in_time_is_refused():
    order = np.random.default_rng(0).permutation(2000)
    dem = stim.DetectorErrorModel("".join(f"error(0.01) D{a} D{b}\n" for a, b in itertools.pairwise(order)))
    with pytest.raises(ValueError, match="time"):
        WindowDecoder(dem)


def test_the_whole_decoder_points_here():
    with pytest.raises(ValueError, match="WindowDecoder"):
        Decoder.from_stim_circuit(generated(rounds=1_000_000))


def test_two_detectors_that_always_fire_together_may_straddle_the_careless_edge():
    chain = [f"error(0.01) D{2 * i} D{2 * i + 2}\nerror(0.01) D{2 * i} L0" for i in range(40)]
    pairs = [f"error(0.2) D{4 * i + 1} D{4 * i + 3}" for i in range(20)]
    dem = stim.DetectorErrorModel("\n".join(chain + pairs))
    events = dem.compile_sampler(seed=0).sample(200)[0]
    for window in range(4, 12):
        run = WindowDecoder(dem, window=window, trusted_iterations=0).start(len(events))
        run.push(events), run.finish()
        assert run.converged.all()
