"""Launches, device arrays, and what happens when something is missing."""

import concurrent.futures
import itertools
import pickle
import sys
import types

import numpy as np
import pytest

from bpsf_gpu import Decoder, Results, codes
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.plan import Device, launch_shape, make_plan, max_shots
from bpsf_gpu.backends.cuda.tiles import make_tiles
from tests.helpers import WHOLE_GRAPH, assert_same, rows_of

CODE = codes.get("bb72")
PRIORS = np.where(np.arange(CODE.n) == 5, 0.9, 0.08)
SHOTS = (np.random.default_rng(0).random((20, CODE.n)) < PRIORS) @ CODE.hz.T % 2


def build(backend="cuda", **keywords):
    return Decoder(CODE.hz, PRIORS, CODE.lz, backend=backend, **WHOLE_GRAPH | keywords)


def on_host(results):
    return Results(**{name: array.get() for name, array in vars(results).items()})


@pytest.fixture(scope="module")
def expected():
    return build("reference").decode_detailed(SHOTS)


def test_device_arrays_go_in_and_come_out(cuda, expected):
    decoder, shots = build(), cuda.asarray(SHOTS)
    assert_same(on_host(decoder.decode_detailed(shots)), expected)
    np.testing.assert_array_equal(decoder.decode(shots[3]).get(), expected.predictions[3])
    packed = cuda.asarray(np.packbits(SHOTS, axis=1, bitorder="little"))
    predictions = decoder.decode_batch(packed, bit_packed_shots=True, bit_packed_predictions=True)
    np.testing.assert_array_equal(predictions.get(), np.packbits(expected.predictions, axis=1, bitorder="little"))
    for indices, results in decoder.decode_stream(shots):
        assert_same(on_host(results), rows_of(expected, indices.get()))
    assert_same(on_host(decoder.decode_detailed(shots, priors=cuda.asarray(np.tile(PRIORS, (20, 1))))),
                build("cpu").decode_detailed(SHOTS, priors=np.tile(PRIORS, (20, 1))))  # fmt: skip
    assert decoder.decode_batch(shots[:0]).shape == (0, 12)
    with pytest.raises(ValueError, match=r"shots\[0, 0\] is 2"):
        decoder.decode_batch(cuda.asarray(0 * SHOTS + 2))
    with pytest.raises(TypeError, match="on a GPU, but the decoder uses the cpu"):
        build("cpu").decode_batch(shots)


def test_dlpack_arrays_never_leave_the_device(emulator, expected):
    packed = emulator.libraries.cupy.asarray(np.packbits(SHOTS, axis=1, bitorder="little"))
    foreign = types.SimpleNamespace(exported=packed, __dlpack_device__=packed.__dlpack_device__)
    results = build().decode_detailed(foreign, bit_packed_shots=True)
    assert sum(emulator.downloads) == len(SHOTS)  # One status byte a shot.
    assert_same(on_host(results), expected)


def test_device_picks_the_gpu(emulator, expected):
    decoder, cupy = build("auto", device=1), emulator.libraries.cupy
    with cupy.cuda.Device(1):
        shots = cupy.asarray(SHOTS)
    assert_same(on_host(decoder.decode_detailed(shots)), expected)
    assert {results.weights.index for _, results in decoder.decode_stream(shots)} == {1}
    with pytest.raises(ValueError, match="on GPU 0, but the decoder is on GPU 1"):
        decoder.decode_batch(cupy.asarray(SHOTS))
    with pytest.raises(RuntimeError, match="device must be below 2"):
        build(device=2)


def test_batches_are_cut_to_fit_memory(emulator, expected):
    emulator.free_bytes = 4 * 7 * build()._core.backend.plan.shot_bytes
    assert_same(build().decode_detailed(SHOTS), expected)
    assert [launch.grid for launch in emulator.launches if launch.kernel == "first_pass"] == [(7,), (7,), (6,)]
    assert set(emulator.ranges) == {"copy in", "first_pass", "chains", "choice", "copy out"}


def test_batches_shrink_when_memory_is_taken_later(emulator, expected):
    decoder = build()
    emulator.free_bytes = 4 * decoder._core.backend.plan.record_bytes
    assert_same(decoder.decode_detailed(SHOTS), expected)
    emulator.free_bytes = 1 << 30
    decoder, emulator.free_bytes = build(gpu_memory=1 << 20), 16  # This one holds no memory yet.
    with pytest.raises(MemoryError, match="too little free memory"):
        decoder.decode_batch(SHOTS)


def test_easy_shots_arrive_before_the_chains_have_run(emulator):
    stream = build().decode_stream(SHOTS)
    indices, _ = next(stream)
    assert 0 < len(indices) < len(SHOTS)
    assert [launch.kernel for launch in emulator.launches] == ["first_pass"]
    stream.close()


def test_threads_and_pickles(cuda, expected):
    decoder = pickle.loads(pickle.dumps(build("auto")))
    assert decoder.backend == "cuda"
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        for results in pool.map(decoder.decode_detailed, [SHOTS] * 3):
            assert_same(results, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"free_bytes": 100}, "too little free memory"),
        ({"properties": {"major": 6, "minor": 1}}, "sm_70 is needed"),
    ],
)
def test_an_unusable_gpu_is_an_error_or_a_warning(emulator, change, message):
    emulator.free_bytes = change.get("free_bytes", emulator.free_bytes)
    emulator.properties |= change.get("properties", {})
    with pytest.raises(RuntimeError, match=message):
        build("cuda")
    with pytest.warns(RuntimeWarning, match=message):
        assert build("auto").backend == "cpu"


@pytest.mark.parametrize(
    ("missing", "driver", "message"),
    [
        ("cupy", discovery.Driver(13_000, (("H100", 90),)), r"needs CuPy.*\[cuda13\]"),
        ("cupy", discovery.Driver(13_000, (("V100", 70),)), r"needs CuPy.*\[cuda12\]"),
        ("cupy_backends.cuda.libs.nvrtc", discovery.Driver(12_040, (("A100", 80),)), r"NVRTC.*\[cuda12\]"),
    ],
)
def test_a_missing_library_gets_its_install_command(monkeypatch, missing, driver, message):
    pytest.importorskip("cupy")
    monkeypatch.setattr(discovery, "driver", lambda: driver)
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(RuntimeError, match=message):
        build("cuda")


@pytest.mark.skipif(discovery.driver().version > 0, reason="this machine has a driver")
@pytest.mark.filterwarnings("error")
def test_without_a_driver_auto_is_silent_and_cuda_says_why():
    assert build("auto").backend == "cpu"
    with pytest.raises(RuntimeError, match="No NVIDIA driver"):
        build("cuda")


@pytest.mark.parametrize("shared", [128, 96 << 10])
def test_launches_stay_within_the_grid_limits_and_the_memory(shared):
    for chains, memory, processors in itertools.product((0, 1, 4096), (1 << 20, 1 << 31), (1, 20_000)):
        problem = Decoder(CODE.hz, PRIORS, backend="reference", chains=chains, solves=0)._core.compiled.plan
        device = Device("", 70, processors, shared, 96 << 10, 2048)
        plan = make_plan(problem.graph, problem.bp, make_tiles(problem.graph), device)
        for shots in {1, max_shots(plan, memory)}:
            shape = launch_shape(plan, shots, memory)
            assert min(*shape.first_pass, *shape.chains, *shape.choice) >= 1 and shape.chains[1] <= 65_535
            assert shots * plan.shot_bytes + shape.slabs * plan.state_bytes <= memory
            assert plan.state_is_shared or shape.slabs >= max(*shape.first_pass, np.prod(shape.chains))


def test_with_the_real_cupy_only_the_gpu_itself_is_missing(monkeypatch):
    pytest.importorskip("cupy")
    if discovery.gpu_is_present():
        pytest.skip("this machine has a GPU")
    monkeypatch.setattr(discovery, "driver", lambda: discovery.Driver(12_040, (("A100", 80),)))
    assert discovery.load_libraries().nvrtc_version >= (12, 0)
    with pytest.raises(RuntimeError, match=r"could not load the kernels \(cudaError"):
        build("cuda")
