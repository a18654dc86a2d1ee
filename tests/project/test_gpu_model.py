"""The model's parts, against the emulator and against rates that can be worked out by hand."""

import dataclasses
import json

import numpy as np
import pytest

from bench import gpu_report
from bench.gpu_model import counts, kernels, model, paths, prices
from bench.gpu_model.cards import ASSUMED, CARDS
from bench.gpu_model.clock import Clock, Phase, Timeline
from bpsf_gpu import Decoder
from bpsf_gpu.backends.cuda import sampler, stages
from tests.helpers import SHORT, memory_circuit, sample

pytest.importorskip("cupy")
A100, CIRCUIT = CARDS["A100"], memory_circuit("bb72", 0.014, rounds=2)
SYNDROMES = np.packbits(sample(CIRCUIT, 200)[0], axis=1, bitorder="little")


def plan_of(**options):
    return Decoder.from_stim_circuit(CIRCUIT, backend="cpu", **options)._core.compiled.plan


def test_phases_share_the_gpu_only_when_they_crowd_it():
    for share, expected in (0.5, 3), (1, 4):
        clock, (short, long) = Clock(), (Timeline(), Timeline())
        clock.timelines += short, long
        short.add(Phase("short", 1, share))
        long.add(Phase("long", 3, share))
        clock.wait_for(long, 1)
        assert sum(clock.spent.values()) == pytest.approx(expected, abs=0.01)


def test_a_kernel_lasts_as_long_as_its_slowest_piece_and_does_all_its_work():
    phases = list(kernels.phases_of("", np.array([10.0] + [1.0] * 12), workers=4, capacity=8))
    assert sum(phase.seconds for phase in phases) == pytest.approx(10)
    assert 8 * sum(phase.seconds * phase.share for phase in phases) == pytest.approx(22)


def test_it_foresees_the_waves_that_the_kernels_run(emulator):
    options = SHORT | {"legs": 11, "leg_iterations": 2, "agreement": 4, "solutions": 30}
    shot, visits = max(paths.find_paths(plan_of(**options), SYNDROMES).visits.items(), key=lambda item: len(item[1]))
    emulator._edit = counts._with_tallies
    decoder = Decoder.from_stim_circuit(CIRCUIT, backend="cuda", **options)
    quiet = 0 * SYNDROMES[:20]  # A larger batch has room in its waves for all the rounds that run ahead.
    decoder.decode_batch(np.vstack([SYNDROMES[[shot]], quiet]), bit_packed_shots=True)
    judged = [launch.tallies[:, 0].sum() for launch in emulator.launches if launch.kernel == "solve_trials"]
    assert len(visits) > 3 and [count for count in judged if count] == [visit.judged for visit in visits]


def test_counts_and_prices_follow_the_work(monkeypatch):
    plan = plan_of(**SHORT)
    found = counts.count_work(plan, SYNDROMES, paths.find_paths(plan, SYNDROMES), samples=2)
    assert len(found["solve_trials"]) == 4 and found["redecode_shots"].mean() > 5 * found["predecode_shots"].mean()
    monkeypatch.setattr(stages, "search_text", sampler.sampling_text)  # It compiles far sooner.
    few, many = prices.price_warps(A100, {"sample": np.array([[10, 0, 0, 0], [0, 20, 0, 0]])})["sample"].instructions
    assert 20 < few < 500 and many == pytest.approx(2 * few)
    assert prices.price_sweeps(A100, plan).keys() == {"first_pass", "run_trials"}


def workload(searched_share):
    """Every first pass has ten iterations. A shot that is searched holds a warp for a tenth of a second."""
    searched = (np.arange(10_000) < 10_000 * searched_share).astype(int)
    sweep = prices.SweepPrice(instructions=1e6, streamed_bytes=0, warps=4, resident=1, slowdown=1)
    free, slow = (prices.WarpPrices(np.ones(1), np.array([cycles])) for cycles in (1, A100.hertz / 10))
    warps = {"predecode_shots": free, "settle_shots": free, "redecode_shots": slow}
    sweeps = {"first_pass": sweep, "run_trials": sweep}
    return kernels.Workload(A100, plan_of(), paths.Paths(np.full(10_000, 10), searched, {}), sweeps, warps)


@pytest.mark.parametrize("way_in", model.WAYS_IN)
def test_each_way_in_nears_the_rate_of_the_first_pass_and_a_slow_shot_holds_a_small_call_up(way_in):
    if way_in == "sinter":
        pytest.importorskip("sinter")
    case, easy = model.Case(CIRCUIT, {}, SYNDROMES, 50_000), workload(0)
    sweep = 1e6 / 4 * ASSUMED.cycles_a_sweep_instruction / A100.hertz
    limit = 4 * 108 / (sweep * (10 + ASSUMED.sweeps_to_start_and_end_a_run))
    assert 0.8 * limit < model.replay(easy, model.WAYS_IN[way_in](case), 4)["shots_per_second"] < 1.02 * limit
    small = model.WAYS_IN["decode_batch"](dataclasses.replace(case, shots_a_call=500))
    assert model.replay(workload(0.05), small, 1)["shots_per_second"] < 500 / 0.1


def test_the_first_runs_report_gets_a_prediction_beside_its_own_shape(monkeypatch, tmp_path):
    rows = [{"case": "paper", "warps": warps, "shots_per_second": 1} for warps in (None, 4)]
    (path := tmp_path / "r.json").write_text(json.dumps({"driver": {"gpus": [["any", 90]]}, "shapes": rows}))
    monkeypatch.setattr(gpu_report, "predict", lambda card, *_, **__: {"device": card, "shots_per_second": 2})
    gpu_report.add_predictions(path, CIRCUIT, 10)
    assert [row.get("modelled", {}).get("device") for row in json.loads(path.read_text())["shapes"]] == ["H100", None]
