"""The folder 590ee22 holds files that this release wrote, with its own results beside its decoders."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from bpsf_gpu import codes
from bpsf_gpu.codes.coordinates import without_coordinates
from tests.helpers import assert_same, failures

STORED = Path(__file__).with_name("590ee22")
CAPACITY = "simulate --code bb72 --noise code-capacity --p 0.05 --seed 1 --save rates.csv --json"


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((STORED / "objects.pickle").read_bytes())


@pytest.mark.parametrize("name", ["balanced", "accurate", "paper", "plain"])
def test_a_pickled_decoder_keeps_its_options_and_without_solves_its_bits(objects, name):
    decoder, expected = objects["decoders"][name], objects["results"][name]
    results = decoder.decode_detailed(objects["shots"])
    chosen = ("iterations", "chain_scaling", "breadth") if decoder.options["solves"] else ()  # These were "auto".
    assert all(decoder.options[key] == value for key, value in objects["options"][name].items() if key not in chosen)
    assert results.converged.tolist() == expected.converged.tolist()
    assert failures(results.predictions, expected.predictions) <= 2
    if not decoder.options["solves"]:
        np.testing.assert_array_equal(results.predictions, expected.predictions)
    if name == "paper":
        assert_same(results, expected)


@pytest.mark.parametrize(("name", "differing"), [("balanced", 2), ("paper", 0)])
def test_a_pickled_window_decoder_opens(objects, name, differing):
    decoder = objects["windows"][name]
    assert decoder.window == 4
    assert failures(decoder.decode_batch(objects["shots"]), objects["window_predictions"][name]) <= differing


def test_a_pickled_code_and_the_coloured_schedule_give_the_circuit_that_they_gave(objects):
    code = objects["code"]
    for same in code, codes.css(code.hx, code.hz, schedule="coloured"):
        assert str(without_coordinates(codes.memory_circuit(same, 0.001, rounds=2))) == objects["circuit"]


def test_the_old_defaults_counts_are_kept_apart(bpsf):
    shutil.copy(STORED / "rates.csv", "rates.csv")
    assert json.loads(bpsf(f"{CAPACITY} --preset paper --max-shots 300").out)[0]["shots"] == 700
    result = bpsf(f"{CAPACITY} --max-shots 300")
    assert json.loads(result.out)[0]["shots"] == 300 and "Not resuming the 700 shots" in result.err


def test_counts_saved_before_a_files_name_gave_labels_resume(bpsf):
    shutil.copy(STORED / "labelled.csv", "rates.csv")
    Path("d=3,p=0.1.stim").write_text(
        "X_ERROR(0.1) 0 1 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    command = "simulate --circuit d=3,p=0.1.stim --preset paper --save rates.csv --json --max-shots 300"
    assert json.loads(bpsf(command).out)[0]["shots"] == 700
    assert json.loads(bpsf(f"{command} --metadata run=2").out)[0]["shots"] == 300


@pytest.mark.parametrize("name", ["estimate.csv", "estimate.json", "rates.csv"])
def test_saved_results_are_drawn(bpsf, name):
    pytest.importorskip("matplotlib")
    assert bpsf(f"plot {STORED / name}").code == 0
    assert Path("plot.png").stat().st_size > 10_000
