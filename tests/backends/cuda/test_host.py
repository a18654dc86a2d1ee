"""What the host code owes to whoever shares the GPU: its memory, its time, and the right bits."""

import gc
import json

import numpy as np
import pytest

from bench import gpu_report
from bpsf_gpu import Decoder, codes
from bpsf_gpu.backends.cuda import discovery, plan
from tests.helpers import WHOLE_GRAPH, assert_same, memory_circuit

CODE = codes.get("bb72")
SHOTS = (np.random.default_rng(0).random((60, CODE.n)) < 0.07) @ CODE.hz.T % 2


def build(backend="cuda", **keywords):
    return Decoder(CODE.hz, 0.07, CODE.lz, backend=backend, **WHOLE_GRAPH | keywords)


@pytest.mark.parametrize("solves", [0, 8])
def test_leaving_a_stream_early_spoils_nothing_that_it_yielded(cuda, solves):
    decoder, expected = build(solves=solves), build("cpu", solves=solves).decode_detailed(SHOTS)
    indices, results = next(decoder.decode_stream(cuda.asarray(SHOTS)))
    decoder.decode_detailed(cuda.asarray(SHOTS[::-1].copy()))
    np.testing.assert_array_equal(results.corrections.get(), expected.corrections[indices.get()])


def test_memory_stays_under_the_cap_and_is_given_back(emulator):
    decoder = build(gpu_memory=12_000)
    model_bytes = sum(pool.total_bytes() for pool in emulator.pools)
    assert_same(decoder.decode_detailed(SHOTS), build("cpu").decode_detailed(SHOTS))
    assert sum(launch.kernel == "first_pass" for launch in emulator.launches) > 4
    assert 0 < emulator.peak_bytes - model_bytes <= 12_000
    del decoder
    gc.collect()
    assert sum(pool.total_bytes() for pool in emulator.pools) == 0
    with pytest.raises(RuntimeError, match="Raise gpu_memory"):
        build(gpu_memory=100)


def test_a_launch_takes_only_the_chains_that_fit_its_time(emulator, monkeypatch):
    monkeypatch.setattr(plan, "LAUNCH_SECONDS", 1e-5)
    decoder = build()
    assert_same(decoder.decode_detailed(SHOTS), build("cpu").decode_detailed(SHOTS))
    rows = [launch.grid[1] for launch in emulator.launches if launch.kernel == "chains"]
    assert len(rows) > 5 and max(rows) <= decoder._core.backend.plan.hard_shots_in_time


def test_another_device_opens_no_context_on_the_first(emulator):
    build(device=1).decode_batch(SHOTS[:4])
    assert emulator.contexts == {1}


def test_an_nvrtc_too_old_for_the_gpu_gets_the_right_advice(emulator):
    emulator.properties |= {"major": 12, "minor": 0}
    emulator.libraries.nvrtc_version = (12, 6)
    with pytest.raises(RuntimeError, match=r"12\.8"):
        discovery.describe_device(emulator.libraries, 0)


def test_auto_leaves_a_gpu_that_gives_other_bits(emulator):
    emulator._edit = lambda source: source.replace("out.status[shot] = status;", "out.status[shot] = 0 * status + 1;")
    with pytest.warns(RuntimeWarning, match="differed from the CPU engine"):
        assert build("auto", chains=0, iterations=1).backend == "cpu"


@pytest.mark.parametrize("is_faulty", [False, True])
def test_the_first_runs_report_compares_each_shape(emulator, monkeypatch, tmp_path, is_faulty):
    monkeypatch.setattr(gpu_report, "check_backend", lambda name: {"status": "ok"})
    monkeypatch.setattr(gpu_report, "CASES", {"short": WHOLE_GRAPH})
    monkeypatch.setattr(gpu_report, "WARPS", (2, 16))
    if is_faulty:
        emulator._edit = lambda source: source.replace("out.weights[shot] = i64(weight);", "out.weights[shot] = 1;")
    assert gpu_report.write_report(tmp_path / "r.json", memory_circuit("bb72", 0.01, rounds=1), 3, 3) != is_faulty
    shapes = json.loads((tmp_path / "r.json").read_text())["shapes"]
    assert [(row["plan"]["threads"], row["differing"]) for row in shapes] == [
        (n, ["weights"] * is_faulty) for n in (64, 512)
    ]
