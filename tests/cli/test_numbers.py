"""No command prints a wrong number, or advice that cannot be followed."""

import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stim

import bpsf_gpu
from bpsf_gpu import cli, codes
from bpsf_gpu.cli.shared.errors import fitting_advice
from bpsf_gpu.estimation import estimator
from bpsf_gpu.simulation.statistics import per_round, rates
from tests.helpers import ROOT, generated, line


@pytest.mark.parametrize(("rate", "rounds", "observables"), [(1e-7, 12, 12), (0.36, 1000, 1), (0.9, 30, 12)])
def test_the_rate_a_round_is_sinters(rate, rounds, observables):
    theirs = pytest.importorskip("sinter").shot_error_rate_to_piece_error_rate(rate, pieces=rounds, values=observables)
    assert per_round(rate, rounds, observables) == pytest.approx(theirs, rel=1e-5)


def test_a_toss_of_a_coin_gets_no_rate_a_round(bpsf):
    assert rates(490, 1000, 100)["rate_per_round"] is None and rates(490, 1000, 100, 12)["rate_per_round"] < 0.01
    assert (
        "saturation" in bpsf("simulate --code surface:3 --p 0.05 --rounds 30 --max-shots 300 --seed 1 --save s.csv").out
    )
    assert bpsf("plot s.csv --per-round").code == 0


def test_estimate_records_where_the_circuit_was_built():
    circuit, limits = codes.memory_circuit("surface:3", 0.001, noise="si1000"), {"max_errors": 300, "seed": 1}
    told = bpsf_gpu.estimate(circuit, [0.001, 5e-4, 2e-4, 1e-4], built_at=0.001, **limits)
    with pytest.warns(UserWarning, match="built at p = 0.001"):
        guessed = bpsf_gpu.estimate(circuit, [5e-4, 1e-4], **limits)
    assert told["built_at"] == guessed["built_at"] == 0.001
    assert guessed["estimates"][0]["mean_faults"] == told["estimates"][1]["mean_faults"]
    uppers = [entry["interval"][1] for entry in told["estimates"]]
    assert uppers == sorted(uppers, reverse=True)


def test_a_bound_is_nearly_that_of_sampling_as_many_shots():
    report = bpsf_gpu.estimate(codes.memory_circuit("bb144", 0.001), max_shots=100_000, seed=1)
    assert report["estimates"][0]["interval"][1] < 2 * 3.7 / report["shots"]


def test_an_interrupt_keeps_what_estimate_has_counted(monkeypatch):
    def interrupted(*arguments, sample=estimator.sample, **keywords):
        for total in sample(*arguments, **keywords):
            yield total
            if total.shots:
                raise KeyboardInterrupt

    monkeypatch.setattr(estimator, "sample", interrupted)
    with pytest.warns(UserWarning, match="Interrupted"):
        assert bpsf_gpu.estimate(generated())["shots"] > 0


def test_distance_gives_the_code_the_depth_and_both_bases(bpsf):
    code = codes.hypergraph_product(line(2), line(4))
    np.savez("code.npz", hx=code.hx, hz=code.hz)
    report = json.loads(bpsf("distance --hx code.npz --rounds 2 --json").out)
    assert sorted(report["bases"][basis]["distance"] for basis in "XZ") == [2, 4]
    assert (report["distance"], report["depth"], report["code"]["d"], report["seed"]) == (2, len(code.schedule), 2, 0)
    assert "[[25,1,5]]" in bpsf("distance --code surface:5 --rounds 2 --erasure 1").out


def test_an_erasure_counts_once():
    erased = stim.Circuit("HERALDED_ERASE(0.1) 0 1 2\n" + "".join(f"DETECTOR rec[-{k}]\n" for k in (1, 2, 3)))
    erased += stim.Circuit("M 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert len(bpsf_gpu.light_logicals(erased)[0]) == 3


def test_labels_tell_folders_apart_and_a_contradiction_is_pointed_out(bpsf):
    for d in 3, 5:
        os.mkdir(f"d{d}"), generated(distance=d, rounds=2).to_file(f"d{d}/p=0.005,r=2.stim")
    both = bpsf(
        "simulate --circuit d3/p=0.005,r=2.stim d5/p=0.005,r=2.stim --max-shots 50 --seed 7 --save s.csv --json"
    )
    assert [(r["circuit"][:3], r["seed"], r["version"]) for r in json.loads(both.out)] == [
        (f"d{d}/", 7, bpsf_gpu.__version__) for d in (3, 5)
    ]
    assert not both.err and "seed=7" in Path("s.csv").read_text() and bpsf("plot s.csv --per-round").code == 0
    assert "says p=0.005" in bpsf("simulate --circuit d3/p=0.005,r=2.stim --p 0.001 --max-shots 50").err


def test_a_bicycle_code_takes_a_distance(bpsf):
    command = "simulate --p 0.001 --max-shots 10 --distance 4 --json --code"
    assert json.loads(bpsf(f"{command} bicycle:3,3,1+x+y,1+x^2+y^2").out)[0]["rounds"] == 4
    assert "that of bb72 is 6" in bpsf(f"{command} bb72").err


def test_counts_saved_before_circuits_had_coordinates_resume(tmp_path):
    circuit, limits = codes.memory_circuit("surface:3", 0.01), {"save": tmp_path / "s.csv", "preset": "paper"}
    bpsf_gpu.estimate(codes.coordinates.without_coordinates(circuit), max_shots=100, **limits)
    assert bpsf_gpu.estimate(circuit, max_shots=1, **limits)["shots"] == 100


def test_every_flag_that_a_message_names_exists_and_is_dropped_where_it_does_not():
    parsers = cli._parser()._subparsers._group_actions[0].choices.values()
    flags = [parser.get_default("flags") for parser in parsers]
    for path in (ROOT / "bpsf_gpu").rglob("*.py"):
        texts = (node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant))
        for text in (text for text in texts if isinstance(text, str) and " " in text and "pip " not in text):
            named = set(re.findall(r"(?<![\w-])--[a-z][\w-]*", re.sub("`(?!bpsf).*?`", "", text)))
            assert named <= {flag for own in flags for flag in own}, (path, text)
            for own in flags if "`" not in text else ():
                left = fitting_advice(f"It failed. See{text}", own)
                assert set(re.findall(r"(?<![\w-])--[a-z][\w-]*", left)) <= set(own)


@pytest.mark.parametrize("closed", [1, 2])
def test_a_closed_stream_loses_no_results(closed, tmp_path):
    command = "-m bpsf_gpu simulate --code surface:3 --p 0.01 --max-shots 100 --json r.json"
    done = subprocess.run(
        [sys.executable, *command.split()],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        preexec_fn=lambda: os.close(closed),
    )
    assert "Traceback" not in done.stderr and json.loads((tmp_path / "r.json").read_text())[0]["shots"] == 100
