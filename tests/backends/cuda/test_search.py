"""With solves on: the int8 first pass, the search and gaps, all on the device and with the CPU engine's bits."""

import numpy as np
import pytest
from hypothesis import given, settings

from bpsf_gpu import Decoder, WindowDecoder, codes
from bpsf_gpu.backends.cuda import plan, stages
from bpsf_gpu.backends.cuda.backend import CudaBackend
from tests.emulator import Schedule
from tests.helpers import SHORT, assert_same, generated, memory_circuit, random_case, rows_of, sample, seeds

CODE = codes.get("bb72")
SHOTS = (np.random.default_rng(0).random((40, CODE.n)) < 0.08) @ CODE.hz.T % 2


def build(backend="cuda", **keywords):
    return Decoder(CODE.hz, 0.07, CODE.lz, backend=backend, **SHORT | keywords)


@pytest.fixture
def without_cpu(monkeypatch):
    monkeypatch.setattr(CudaBackend, "host", property(lambda _: pytest.fail("a shot left the device")))


@pytest.fixture
def left_to_cpu(monkeypatch):
    counts, on_cpu = [], CudaBackend._on_cpu
    monkeypatch.setattr(CudaBackend, "_on_cpu", lambda self, given: counts.append(len(given)) or on_cpu(self, given))
    return counts


@settings(max_examples=10)
@given(seed=seeds)
def test_equals_the_reference_on_random_models(cuda, without_cpu, seed):
    case = random_case(seed, shots=8)
    options = case.options | {"solves": case.options["solves"] or 9, "chains": case.options["chains"] or 2}
    priors = (
        np.random.default_rng(seed).choice([0, 0.01, 0.1, 0.3, 0.7], (8, len(case.priors))) if seed % 3 == 0 else None
    )
    ours, expected = (
        Decoder(*case.matrices, backend=name, **options).decode_detailed(case.shots, priors=priors, return_gaps=True)
        for name in ("cuda", "reference")
    )
    assert_same(ours, expected)


@pytest.mark.parametrize(
    ("circuit", "options"),
    [
        (memory_circuit("bb72", 0.012, rounds=2), SHORT | {"legs": 5, "leg_iterations": 2}),
        (
            memory_circuit("bb72", 0.012, rounds=2),
            SHORT | {"chain_start": "first-pass", "chains": 7, "schedule": "flooding"},
        ),
        (memory_circuit("bb72", 0.006, rounds=2, both_bases=True), SHORT),
        (memory_circuit("bb72", 0.004, rounds=1, both_bases=True), SHORT | {"preset": "accurate", "breadth": 1}),
        (generated(distance=5, p=0.012, rounds=3), {}),
        (generated("repetition_code:memory", distance=9, p=0.08), {}),
    ],
    ids=["plain", "flooding", "correlated", "accurate", "surface", "repetition"],
)
def test_equals_the_cpu_on_circuits(cuda, without_cpu, circuit, options):
    shots, cpu = sample(circuit, 200)[0], Decoder.from_stim_circuit(circuit, backend="cpu", **options)
    is_swept = (results := cpu.decode_detailed(shots)).depth > results.iterations
    shots = np.vstack([shots[is_swept][:3], shots[~is_swept][:3]])
    assert is_swept.sum() >= 3
    decoder = Decoder.from_stim_circuit(circuit, backend="cuda", **options)
    assert_same(decoder.decode_detailed(shots, return_gaps=True), cpu.decode_detailed(shots, return_gaps=True))


@pytest.mark.parametrize("chains", [1, 16, 21, 37, 300])
def test_any_number_of_chains_equals_the_cpus(cuda, without_cpu, chains):
    options = {"chains": chains, "iterations": 2, "max_flips": 2, "legs": 2, "leg_iterations": 3}
    expected = build("cpu", **options).decode_detailed(SHOTS[:6])
    assert (expected.depth > expected.iterations).sum() >= 3
    assert_same(build(**options).decode_detailed(SHOTS[:6]), expected)


def test_a_region_that_is_cut_to_size_equals_the_cpus(cuda, without_cpu):
    circuit, options = memory_circuit("bb72", 0.012, rounds=14), SHORT | {"legs": 1, "leg_iterations": 2, "solves": 1}
    shots = sample(circuit, 1)[0]
    assert 9 * shots.sum() > 1_024
    assert_same(
        *(Decoder.from_stim_circuit(circuit, backend=n, **options).decode_detailed(shots) for n in ("cuda", "cpu"))
    )


@pytest.mark.parametrize("shared", [128, 163 << 10], ids=["global", "shared"])
@pytest.mark.parametrize(
    "schedule", [Schedule(shuffle=False, resident=1), Schedule(2)], ids=["in order", "interleaved"]
)
def test_runs_take_new_shots_as_they_end(emulator, without_cpu, monkeypatch, shared, schedule):
    emulator.properties |= {"multiProcessorCount": 1, "maxThreadsPerMultiProcessor": 128}
    emulator.schedule, make_plan = schedule, plan.make_plan
    monkeypatch.setattr(plan, "make_plan", lambda *a: make_plan(*a[:3], plan.Device("", 80, 1, shared, 164 << 10, 128)))
    shots = SHOTS * (np.arange(len(SHOTS)) % 5 > 0)[:, None]
    decoder = build()
    assert_same(decoder.decode_detailed(shots), build("cpu").decode_detailed(shots))
    assert decoder._core.backend.plan.runs == 4
    assert [(launch.kernel, launch.grid) for launch in emulator.launches if launch.kernel == "first_pass"] == [
        ("first_pass", (2,))
    ]


def test_shots_that_a_launch_has_no_time_for_fly_again(emulator, without_cpu, monkeypatch):
    emulator.properties |= {"multiProcessorCount": 1, "maxThreadsPerMultiProcessor": 128}
    monkeypatch.setattr(plan, "LAUNCH_SECONDS", 1e-9)
    decoder, expected = build(), build("cpu").decode_detailed(SHOTS, return_gaps=True)
    assert_same(decoder.decode_detailed(SHOTS, return_gaps=True), expected)
    assert sum(launch.kernel == "redecode_shots" for launch in emulator.launches) > 8
    steps = list(decoder.decode_stream(SHOTS, return_gaps=True))
    assert sorted(np.concatenate([indices for indices, _ in steps])) == list(range(len(SHOTS)))
    for indices, results in steps:
        assert_same(results, rows_of(expected, indices))


@pytest.mark.filterwarnings("ignore:.*CPU")
@pytest.mark.parametrize("limit", ["time", "memory"])
def test_a_shot_that_outgrows_the_device_gets_the_cpus_answer(emulator, left_to_cpu, monkeypatch, limit):
    if limit == "time":
        monkeypatch.setattr(plan, "SHOT_SECONDS", -1.0)
    else:
        monkeypatch.setattr(stages, "workspace_bytes", lambda *_: 12_800)
    decoder, expected = build(), build("cpu").decode_detailed(SHOTS[:12], return_gaps=True)
    results = decoder.decode_detailed(decoder._core.backend.xp.asarray(SHOTS[:12]), return_gaps=True)
    assert_same(type(results)(**{name: array.get() for name, array in vars(results).items()}), expected)
    assert 0 < sum(left_to_cpu) == decoder._core.backend.left_to_cpu
    np.testing.assert_array_equal([decoder.decode(shot.astype(bool)) for shot in SHOTS[:12]], expected.predictions)


def test_the_search_stays_under_a_cap_on_memory(emulator, without_cpu):
    decoder = build(gpu_memory=400_000)
    model_bytes = sum(pool.total_bytes() for pool in emulator.pools)
    shots = np.tile(SHOTS[:4], (40, 1))
    assert_same(decoder.decode_detailed(shots), build("cpu").decode_detailed(shots))
    assert sum(launch.kernel == "predecode_shots" for launch in emulator.launches) > 1
    assert 0 < emulator.peak_bytes - model_bytes <= 400_000


@pytest.mark.parametrize("observables", [CODE.lz, None], ids=["predictions", "corrections"])
@pytest.mark.parametrize("solves", [0, 8])
def test_a_lone_shot_takes_one_copy_back_and_no_new_memory(emulator, without_cpu, solves, observables):
    decoder, cpu = (
        Decoder(CODE.hz, 0.07, observables, backend=name, **SHORT, solves=solves) for name in ("cuda", "cpu")
    )
    shots = np.vstack([SHOTS[:8], 0 * SHOTS[:1], np.eye(1, len(CODE.hz), dtype=int)]).astype(np.uint8)
    decoder.decode(shots[0])
    peak, emulator.downloads = emulator.peak_bytes, []
    for shot in shots:
        ours, expected = (each.decode(shot, return_converged=True) for each in (decoder, cpu))
        assert ours[1] == expected[1] and ours[0].tolist() == expected[0].tolist()
    assert len(emulator.downloads) == len(shots) and emulator.peak_bytes == peak
    with pytest.raises(ValueError, match="only 0 and 1"):
        decoder.decode(shots[0] * 2)


def test_windows_keep_their_carry_on_the_device(emulator, without_cpu):
    circuit = generated(p=0.02, rounds=12)
    shots = sample(circuit, 10)[0]
    run = WindowDecoder.from_stim_circuit(circuit, window=4, backend="cuda").start(len(shots))
    run.push(shots)
    assert set(emulator.downloads) == {len(shots), 4 * stages.QUEUE_START, 8}  # A status byte a shot, and counters.
    expected = WindowDecoder.from_stim_circuit(circuit, window=4, backend="cpu").decode_batch(shots)
    np.testing.assert_array_equal(run.finish(), expected)


def test_a_steady_run_gives_no_memory_back(emulator, monkeypatch):
    """Batches follow the share of shots that the predecoder leaves, which wavers."""
    monkeypatch.setattr("bpsf_gpu.backends.cuda.pace._FIRST_BATCH", 16)
    decoder, random = build(gpu_memory=400_000), np.random.default_rng(0)
    for _ in range(3):
        emulator.frees, emulator.launches[:] = 0, []
        decoder.decode_batch((random.random((1_000, CODE.n)) < 0.01) @ CODE.hz.T % 2)
    assert sum(launch.kernel == "predecode_shots" for launch in emulator.launches) > 2
    assert emulator.frees == 0


def test_long_shots_are_cut_and_joined_on_the_device(emulator, without_cpu):
    circuit = generated(p=0.01, rounds=60)
    shots, decoder = sample(circuit, 6)[0], Decoder.from_stim_circuit(circuit, backend="cuda", **SHORT)
    on_device = decoder.decode_batch(decoder._core.backend.xp.asarray(shots), bit_packed_predictions=True)
    assert max(emulator.downloads) < shots.size / 8 and not hasattr(decoder._core, "compiled")
    cpu = Decoder.from_stim_circuit(circuit, backend="cpu", **SHORT)
    np.testing.assert_array_equal(on_device.get(), cpu.decode_batch(shots, bit_packed_predictions=True))
