"""The folder 4d78533 holds files that this release wrote, with its own results beside its decoders."""

import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from bpsf_gpu import Results, codes
from bpsf_gpu.codes.coordinates import without_coordinates
from bpsf_gpu.files.rows import read_totals
from tests.helpers import assert_same, failures, generated

STORED = Path(__file__).with_name("4d78533")
CAPACITY = "--code bb72 --noise code-capacity --p 0.05 --seed 1"
# How many of the 24 shots a later release may predict otherwise. digests.json holds the present bits.
DIFFERING = {"balanced": 1, "accurate": 1, "paper": 0}


@pytest.fixture
def objects():
    pytest.importorskip("sinter")
    return pickle.loads((STORED / "objects.pickle").read_bytes())


@pytest.mark.parametrize("preset", DIFFERING)
def test_a_pickled_decoder_keeps_its_options_and_heralds(objects, preset):
    decoder, expected = objects["decoders"][preset], objects["results"][preset]
    results = decoder.decode_detailed(objects["shots"])
    assert decoder.options == objects["options"][preset]
    assert decoder.heralds.tolist() == ([] if preset == "paper" else objects["heralds"].tolist())
    assert results.converged.tolist() == expected.converged.tolist()
    assert failures(results.predictions, expected.predictions) <= DIFFERING[preset]
    if preset == "paper":
        assert_same(expected, dataclasses.replace(results, gave_up=None))


def test_pickled_results_open_with_and_without_gaps(objects):
    with_gaps, without = objects["results"]["balanced"], objects["results"]["accurate"]
    assert isinstance(with_gaps, Results) and with_gaps.gaps.shape == (24,)
    assert without.gaps is None and len(without) == 24


@pytest.mark.parametrize("preset", ["balanced", "paper"])
def test_a_pickled_window_decoder_opens_and_its_run_finishes(objects, preset):
    shots, run = objects["long_shots"], objects["runs"][preset]
    predictions = objects["windows"][preset].decode_batch(shots)
    assert failures(predictions, objects["window_predictions"][preset]) <= DIFFERING[preset]
    assert 0 < run.committed_detectors < run.pushed_detectors == objects["cut"]
    run.push(shots[:, objects["cut"] :])
    assert failures(run.finish(), objects["finished"][preset]) <= DIFFERING[preset]


def test_a_pickled_code_gives_its_circuit_whether_or_not_its_schedule_had_been_read(objects):
    for code in objects["codes"]:
        assert str(without_coordinates(codes.memory_circuit(code, 0.001, rounds=2))) == objects["circuit"]


def test_pickled_adapters_open(objects):
    ldpc, dem = objects["ldpc"], generated().detector_error_model()
    assert ldpc.error_channel[-1] == 0.4 and ldpc.decoding.tolist() == [0] * 6 + [1]
    assert ldpc.decode(np.array([1, 0, 0])).tolist() == [1] + [0] * 6
    assert objects["sinter"].compile_decoder_for_dem(dem=dem).decoder.options["legs"] == 3
    assert hasattr(objects["gpu_sinter"], "compiled_sampler_for_task")
    assert objects["qldpc"].decode([1, 0, 0]).tolist() == [1] + [0] * 6 + [1]
    assert objects["qldpc_model"].decode_observables(np.zeros(dem.num_detectors)).tolist() == [0]


def test_saved_counts_resume(bpsf):
    for name in ("rates.csv", "estimate.csv"):
        shutil.copy(STORED / name, name)
    result = bpsf(f"simulate {CAPACITY} --preset paper --save rates.csv --max-shots 300 --json")
    assert json.loads(result.out)[0]["shots"] == 700
    before = [row.shots for row in read_totals("estimate.csv").values()]
    assert bpsf(f"estimate {CAPACITY} --preset paper --save estimate.csv --max-shots 100").code == 0
    assert [row.shots for row in read_totals("estimate.csv").values()] == before == [3000, 3000]


@pytest.mark.parametrize(
    "name", ["rates.csv", "gaps.csv", "estimate.csv", "estimate.json", "report.json", "learn.json", "reproduce.json"]
)
def test_saved_results_are_drawn(bpsf, name):
    pytest.importorskip("matplotlib")
    assert bpsf(f"plot {STORED / name}").code == 0
    assert Path("plot.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "command"),
    [("distance", "distance --circuit c.stim"), ("simulate", f"simulate {CAPACITY} --max-shots 50 --gaps")],
)
def test_reports_that_only_users_read_keep_their_fields(bpsf, name, command):
    generated(p=0.01).to_file("c.stim")
    stored, now = json.loads((STORED / f"{name}.json").read_text()), json.loads(bpsf(f"{command} --json").out)
    stored, now = (report[0] if isinstance(report, list) else report for report in (stored, now))
    assert stored.keys() <= now.keys()
