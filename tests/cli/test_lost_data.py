"""No command replaces what it must keep, and one that is stopped leaves what it has."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from bpsf_gpu.benchmark.timing import Timer
from bpsf_gpu.files.rows import read_totals
from tests.helpers import generated, line

SIMULATE = "simulate --circuit c.stim --max-shots 300"


@pytest.fixture(autouse=True)
def files(bpsf):
    generated().to_file("c.stim")
    generated().detector_error_model().to_file("m.dem")
    Path("s.b8").write_bytes(bytes(30))
    np.savetxt("h.png", line(3))
    os.link("s.b8", "hard")
    os.symlink("s.b8", "soft")
    os.symlink("new.csv", "ahead")
    Path("locked.png").touch(0o444)
    bpsf(f"{SIMULATE} --save t.csv")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{SIMULATE} --save t.csv --json ./t.csv", "same file"),
        (f"{SIMULATE} --save new.csv --json ahead", "same file"),
        (f"{SIMULATE} --json c.stim", "same file"),
        ("estimate --circuit c.stim --save c.stim", "same file"),
        ("predict --dem m.dem --in s.b8 --out hard", "same file"),
        ("predict --dem m.dem --in soft --gaps_out s.b8", "same file"),
        ("predict --dem m.dem --in s.b8 --out m.dem", "same file"),
        ("count_mistakes --dem m.dem --obs_in s.b8 --json soft", "same file"),
        ("bench --hx h.png --hz h.png --p 0.1 --plot h.png", "same file"),
        ("plot h.png --out h.png", "same file"),
        ("predict --dem m.dem --in s.b8 --out locked.png", "read-only"),
        (f"{SIMULATE} --save locked.png", "read-only"),
        ("bench --circuit c.stim --plot locked.png", "read-only"),
        ("bench --circuit c.stim --json /proc/out.json", "Cannot write"),
        (f"{SIMULATE} --json {'n' * 300}", "too long"),
    ],
)
def test_a_harmful_or_hopeless_output_is_refused_before_the_run(bpsf, command, message):
    def contents():
        return {path: path.exists() and path.read_bytes() for path in Path().iterdir()}

    before, result = contents(), bpsf(command)
    assert (result.code, result.out) == (1, "") and message in result.err and contents() == before


def start(command, **keywords):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    return subprocess.Popen([sys.executable, "-m", "bpsf_gpu", *command.split()], **streams, **keywords)


def stop(process, number, when):
    """Signals the whole group, as a terminal does."""
    while process.poll() is None and not when():
        time.sleep(0.02)
    os.killpg(process.pid, number)
    process.wait(60)
    return process.communicate()


def test_an_output_may_not_replace_standard_input():
    with open("s.b8") as shots:
        assert "same file" in start("predict --dem m.dem --out s.b8", stdin=shots).communicate()[1]


def test_sigterm_leaves_no_draft(usual_signals):
    before, process = set(Path().iterdir()), start("predict --dem m.dem --out p.01", stdin=subprocess.PIPE)
    _, err = stop(process, signal.SIGTERM, lambda: set(Path().iterdir()) != before)
    assert (process.returncode, err, set(Path().iterdir())) == (143, "bpsf predict: interrupted.\n", before)


@pytest.mark.parametrize(("number", "flags"), [(signal.SIGTERM, ""), (signal.SIGINT, "--workers 1")])
def test_a_stopped_simulation_gives_its_summary_and_one_line(usual_signals, number, flags):
    process = start(f"simulate --circuit c.stim --max-shots 1e12 --save u.csv --json u.json {flags}")
    out, err = stop(process, number, lambda: Path("u.csv").exists() and Path("u.csv").read_text().count("\n") > 3)
    assert (process.returncode, err) == (128 + number, "bpsf simulate: interrupted.\n") and "rate a shot" in out
    assert json.loads(Path("u.json").read_text())[0]["shots"] > 0


def test_an_interrupted_benchmark_reports_what_it_measured(bpsf, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Timer, "latencies", interrupt)
    result = bpsf("bench --circuit c.stim --decoders bpsf --shots 500 --json b.json")
    assert result.code == 130 and "interrupted" in result.out
    assert json.loads(Path("b.json").read_text())["decoders"]["bpsf"]["shots"] == 500


def test_a_renamed_circuit_resumes(bpsf):
    Path("c.stim").rename("renamed.stim")
    result = bpsf("simulate --circuit renamed.stim --max-shots 500 --save t.csv")
    assert "Resuming" in result.err and [row.shots for row in read_totals("t.csv").values()] == [500]
