import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from bpsf_gpu import codes
from bpsf_gpu.files.rows import read_totals
from bpsf_gpu.model.limits import LIMITS
from bpsf_gpu.simulation.tasks import CapacityTask
from tests.helpers import generated, line

CAPACITY = "simulate --code bb72 --noise code-capacity --seed 1"


def test_it_stops_at_either_limit_and_a_seed_repeats(bpsf):
    low, high = json.loads(bpsf(f"{CAPACITY} --p 0.01 0.1 --max-shots 3e3 --max-errors 20 --json").out)
    assert (low["shots"], high["shots"]) == (3000, 256) and low["errors"] < 20 <= high["errors"]
    assert high["interval"][0] < high["errors"] / 256 < high["interval"][1]
    assert f"{high['errors']} errors / 256 shots" in bpsf(f"{CAPACITY} --p 0.1 --max-errors 20").out


def test_resuming_draws_new_seeds_and_keeps_tasks_apart(bpsf, monkeypatch):
    sinter = pytest.importorskip("sinter")
    seeds, sample = [], CapacityTask.sample
    monkeypatch.setattr(CapacityTask, "sample", lambda task, n, seed: seeds.append(seed) or sample(task, n, seed))
    for shots in (1000, 1000, 2500):
        assert bpsf(f"{CAPACITY} --p 0.05 --save s.csv --backend cpu --max-shots {shots}").code == 0
        Path("s.csv").write_bytes(
            subprocess.check_output([Path(sys.executable).with_name("sinter"), "combine", "s.csv"])
        )
    assert len(seeds) == len(set(seeds)) == 6
    for other in ("--p 0.06", "--p 0.05 --preset paper", "--p 0.05 --option chain_memory=(0,0.5)"):
        bpsf(f"{CAPACITY} {other} --save s.csv --max-shots 300")
    assert sorted(stats.shots for stats in sinter.read_stats_from_csv_files("s.csv")) == [300, 300, 300, 2500]
    assert bpsf("plot s.csv --out p.png").code == 0 and Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_an_edited_circuit_is_another_task(bpsf):
    for p in (0.01, 0.02):
        generated(p=p).to_file("c.stim")
        bpsf("simulate --circuit c.stim --save s.csv --max-shots 300")
    assert [row.shots for row in read_totals("s.csv").values()] == [300, 300]


def test_a_killed_run_resumes_to_the_exact_count(bpsf):
    command = f"{CAPACITY} --p 0.02 --save s.csv --max-shots"
    with subprocess.Popen([sys.executable, "-m", "bpsf_gpu", *command.split(), "1e12"]) as process:
        while process.poll() is None and not (Path("s.csv").exists() and Path("s.csv").read_text().count("\n") > 5):
            time.sleep(0.01)
        process.kill()
    (saved,) = read_totals("s.csv").values()
    (result,) = json.loads(bpsf(f"{command} {saved.shots + 777} --json").out)
    assert result["shots"] == next(iter(read_totals("s.csv").values())).shots == saved.shots + 777


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--code bb72", "needs --p"),
        ("--code bb72 --p 0.001 --rounds 1e9", "the limit is"),
        ("--code bb72 --p 0.1 --noise code-capacity --rounds 3", "do not apply"),
        ("--circuit c.stim", "no observables"),
        ("--hx c.stim --p 0.1", "go together"),
        ("--code bb72 --p 0.1 --metadata shots=3", "cannot set shots"),
        ("--code bb72 --p 0.1 --window --gaps --preset paper", "no gaps"),
        ("--code bb72 --p 0.1 --json absent/out.json", "Cannot write"),
    ],
)
def test_a_task_that_cannot_run_says_why(bpsf, flags, message):
    Path("c.stim").write_text("M 0\nDETECTOR rec[-1]")
    result = bpsf(f"simulate {flags}")
    assert result.code == 1 and message in result.err


def test_own_matrices_work_with_every_noise_and_command(bpsf):
    code = codes.hypergraph_product(line(3))
    np.save("x.npy", code.hx)
    np.savetxt("z.txt", code.hz)
    source = "--hx x.npy --hz z.txt --p 0.004 --seed 1 --max-shots 3000 --json"
    capacity, uniform, si1000 = (
        json.loads(bpsf(f"simulate {source} --noise {noise}").out)[0]
        for noise in ("code-capacity", "circuit", "si1000")
    )
    assert capacity["errors"] < uniform["errors"] < si1000["errors"] and si1000["code"] == code.name
    assert json.loads(bpsf(f"estimate {source}").out)["estimates"][0]["rate"] == pytest.approx(uniform["rate"], rel=0.5)
    assert (
        json.loads(bpsf(f"bench {source} --decoders bpsf --window 6").out)["decoders"]["bpsf"]["settings"]["step"] == 3
    )


def test_errors_are_counted_for_each_observable_across_a_resume(bpsf):
    for shots in (300, 900):
        (result,) = json.loads(
            bpsf(f"{CAPACITY} --p 0.08 --count-observables --save s.csv --max-shots {shots} --json").out
        )
    counts = result["observable_errors"]
    assert len(counts) == 24 and 0 < min(counts) <= max(counts) < result["errors"] < sum(counts)


def test_windows_take_a_circuit_that_is_too_long_to_unroll(bpsf, monkeypatch):
    monkeypatch.setitem(LIMITS, "detectors", 500)
    generated(p=0.001, rounds=100).to_file("c.stim")
    assert "--window" in bpsf("simulate --circuit c.stim").err
    (result,) = json.loads(bpsf("simulate --circuit c.stim --window --max-shots 1000 --seed 1 --json").out)
    assert result["decoder"] == "bpsf-window" and 5 < result["errors"] < 50
