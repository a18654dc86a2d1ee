"""No batch waits for another's slowest shot, and a shot gives its memory back as soon as it can."""

import itertools

import numpy as np
import pytest

from bench.machine_code import DEVICES
from bpsf_gpu import Decoder, WindowDecoder, codes
from bpsf_gpu.backends.cuda import auto, backend, batch, memory, pace, plan
from tests.emulator import Schedule
from tests.helpers import SHORT, assert_same, generated, memory_circuit, rows_of, sample

CODE = codes.get("bb72")
SHOTS = (np.random.default_rng(0).random((60, CODE.n)) < 0.08) @ CODE.hz.T % 2


def build(backend="cuda", **keywords):
    return Decoder(CODE.hz, 0.07, CODE.lz, backend=backend, **SHORT | keywords)


def launches_of(emulator, kernel):
    return sum(launch.kernel == kernel for launch in emulator.launches)


def test_a_shot_that_is_held_back_delays_no_later_batch(emulator, monkeypatch):
    monkeypatch.setattr(pace.Pace, "max_shots", lambda *_: 10)
    expected, waves = build("cpu").decode_detailed(SHOTS), itertools.count()
    emulator.holds = lambda kernel: kernel == "solve_trials" and next(waves) == 0
    steps = list(build().decode_stream(SHOTS))
    *earlier, last = (indices for indices, _ in steps)
    assert last.max() < 10 and sorted([*np.concatenate(earlier), *last]) == list(range(60))
    for indices, results in steps:
        assert_same(results, rows_of(expected, indices))


def test_a_batch_of_bb144_holds_65_536_shots_at_the_default_memory():
    decoding = Decoder.from_stim_circuit(memory_circuit("bb144", 0.003), backend="reference")._core.compiled.plan
    own = pace.Pace(plan.tiles_and_plan(decoding.graph, decoding.bp, DEVICES[80])[1])
    own.learn(10_000, 0.03, batch.Demand(refused=10_000, swept=10_000, kept=500, wave_words=200 * 4_000))
    assert own.max_shots(backend.default_memory(decoding, 108) // memory.TRACKS, False, True) >= 65_536


def test_a_few_slots_serve_many_shots_in_one_batch(emulator, monkeypatch):
    monkeypatch.setattr(plan, "max_slots", lambda *_: 5)
    monkeypatch.setattr(pace.Pace, "max_shots", lambda *_: 60)
    assert_same(build().decode_detailed(SHOTS), build("cpu").decode_detailed(SHOTS))
    assert launches_of(emulator, "predecode_shots") == 1 and launches_of(emulator, "first_pass") >= 12


@pytest.mark.parametrize(
    "schedule", [Schedule(shuffle=False, resident=1), Schedule(3, resident=9)], ids=["one", "nine"]
)
@pytest.mark.parametrize("own_priors", [False, True])
def test_rounds_that_run_ahead_change_no_bit(emulator, schedule, own_priors):
    emulator.schedule, circuit = schedule, memory_circuit("bb72", 0.014, rounds=2)
    options = SHORT | {"legs": 11, "solves": 38, "leg_iterations": 2, "agreement": 4, "solutions": 30}
    cpu, gpu = (Decoder.from_stim_circuit(circuit, backend=name, **options) for name in ("cpu", "cuda"))
    shots, priors = sample(circuit, 100)[0], cpu.priors * np.linspace(0.5, 2, len(cpu.priors)) if own_priors else None
    depths = cpu.decode_detailed(shots, priors=priors).depth
    shots = shots[[np.argmax(depths == depth) for depth in np.unique(depths)[-3:]]]
    assert_same(gpu.decode_detailed(shots, priors=priors), cpu.decode_detailed(shots, priors=priors))
    assert launches_of(emulator, "run_trials") > 5 and not gpu._core.backend.left_to_cpu


def test_shots_that_find_a_wave_full_are_launched_again(emulator, monkeypatch):
    monkeypatch.setattr("bpsf_gpu.backends.cuda.buffers.max_wave_words", lambda _: 1_200)
    decoder = build()
    assert_same(decoder.decode_detailed(SHOTS), build("cpu").decode_detailed(SHOTS))
    assert launches_of(emulator, "predecode_shots") > 1 and not decoder._core.backend.left_to_cpu


def test_the_predecoder_keeps_to_its_deadline(emulator, monkeypatch):
    monkeypatch.setattr(plan, "LAUNCH_SECONDS", 1e-9)
    assert not build().decode_batch(0 * SHOTS[:8]).any()
    assert launches_of(emulator, "predecode_shots") == 8


def test_the_cap_on_memory_is_for_all_windows_together(emulator):
    circuit, cap = generated(p=0.02, rounds=8), 400_000
    decoder = WindowDecoder.from_stim_circuit(circuit, window=4, backend="cuda", gpu_memory=cap, **SHORT)
    run, tables = decoder.start(16), sum(pool.total_bytes() for pool in emulator.pools)
    run.push(sample(circuit, 16)[0])
    assert len(decoder._graphs) >= 3 and cap / 3 < emulator.peak_bytes - tables <= cap


def test_auto_gives_small_batches_to_the_quicker_engine(emulator):
    """The emulator is far slower than the CPU."""
    decoder, expected = build("auto"), build("cpu").decode_batch(SHOTS)
    for _ in range(5):
        decoder.decode_batch(SHOTS[:8])
    emulator.launches.clear()
    np.testing.assert_array_equal(decoder.decode_batch(SHOTS[:8]), expected[:8])
    assert not emulator.launches
    np.testing.assert_array_equal(decoder.decode_batch(decoder._core.backend.xp.asarray(SHOTS[:8])).get(), expected[:8])
    assert emulator.launches


@pytest.mark.parametrize(("on_cpu", "on_gpu"), [(1e-2, 1e-3), (1e-3, 1e-2)])
def test_a_race_finds_the_quicker_engine_and_seldom_tries_the_other(on_cpu, on_gpu):
    race, total = auto.Race(), 0
    for _ in range(5_000):
        race.add(race.gpu_leads, seconds := on_gpu if race.gpu_leads else on_cpu)
        total += seconds
    assert total < 1.1 * 5_000 * min(on_cpu, on_gpu)
