import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bpsf_gpu.experiments.tasks import CapacityTask
from bpsf_gpu.files.stats import read_totals
from tests.helpers import generated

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
        assert bpsf(f"{CAPACITY} --p 0.05 --save s.csv --max-shots {shots}").code == 0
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
        ("--code bb72 --p 0.1 --json absent/out.json", "Cannot write"),
    ],
)
def test_a_task_that_cannot_run_says_why(bpsf, flags, message):
    Path("c.stim").write_text("M 0\nDETECTOR rec[-1]")
    result = bpsf(f"simulate {flags}")
    assert result.code == 1 and message in result.err
