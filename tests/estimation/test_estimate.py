import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import stim

from bpsf_gpu import Decoder, estimate
from bpsf_gpu.files.rows import read_totals
from tests.helpers import enumerate_errors, line

CAPACITY = "--code bb72 --noise code-capacity --seed 1"
STRENGTHS = np.array([1, 2, 0.5, 1, 1.5, 1, 0.7])


def repetition(p):
    lines = [f"X_ERROR({p * strength}) {qubit}" for qubit, strength in enumerate(STRENGTHS)] + ["M 0 1 2 3 4 5 6"]
    lines += [f"DETECTOR rec[{k - 7}] rec[{k - 6}]" for k in range(6)] + ["OBSERVABLE_INCLUDE(0) rec[-7]"]
    return stim.Circuit("\n".join(lines))


def exact_rate(p, decoder_p):
    syndromes, flips, probability = enumerate_errors(line(7), p * STRENGTHS, np.eye(1, 7, dtype=int))
    every = np.arange(64)[:, None] >> np.arange(6) & 1
    predictions = Decoder.from_stim_circuit(repetition(decoder_p)).decode_batch(every)[:, 0]
    return probability[predictions[syndromes] != flips].sum()


def test_it_agrees_with_exact_enumeration_far_below_what_could_be_sampled():
    report = estimate(repetition(1e-3), [1e-3, 1e-4, 5e-3], built_at=1e-3, max_shots=300_000, seed=1)
    for entry in report["estimates"]:
        assert entry["rate"] == pytest.approx(exact_rate(entry["p"], 1e-3), rel=0.15)
        assert entry["sampled_share"] + entry["extrapolated_share"] == pytest.approx(1)
    assert report["estimates"][1]["rate"] < 1e-13 and "One run serves every p" in report["notes"][0]


@pytest.mark.parametrize("p", [0.002, 0.05])
def test_the_intervals_cover_the_true_rate_and_are_not_idle(p):
    truth = exact_rate(p, p)
    entries = [estimate(repetition(p), max_shots=6_000, seed=seed)["estimates"][0] for seed in range(60)]
    assert sum(low <= truth <= high for low, high in (entry["interval"] for entry in entries)) >= 54
    assert np.median([entry["rate"] for entry in entries]) == pytest.approx(truth, rel=0.1)
    assert np.median([entry["interval"][0] for entry in entries]) > truth / 2


def test_too_few_failures_give_a_bound(bpsf):
    (entry,) = json.loads(bpsf(f"estimate {CAPACITY} --p 0.001 --max-shots 150 --json").out)["estimates"]
    assert entry["rate"] is None and entry["interval"][0] == 0 < entry["interval"][1] < 1
    assert "below" in bpsf(f"estimate {CAPACITY} --p 0.001 --max-shots 150").out


def test_it_agrees_with_direct_sampling(bpsf):
    (direct,) = json.loads(bpsf(f"simulate {CAPACITY} --p 0.02 --max-errors 800 --json").out)
    (entry,) = json.loads(bpsf(f"estimate {CAPACITY} --p 0.02 --max-errors 2000 --json").out)["estimates"]
    assert entry["rate"] == pytest.approx(direct["rate"], rel=0.15)


def test_a_killed_run_resumes_and_its_files_are_drawn(bpsf):
    command = f"estimate {CAPACITY} --p 0.01 --save s.csv --max-shots"
    with subprocess.Popen([sys.executable, "-m", "bpsf_gpu", *command.split(), "1e12"]) as process:
        while process.poll() is None and not (Path("s.csv").exists() and Path("s.csv").read_text().count("\n") > 9):
            time.sleep(0.01)
        process.kill()
    (saved,) = read_totals("s.csv").values()
    assert bpsf(f"{command} {saved.shots + 777} --json e.json").code == 0
    report = json.loads(Path("e.json").read_text())
    assert report["shots"] == sum(entry["shots"] for entry in report["faults"]) == saved.shots + 777
    assert bpsf("plot s.csv e.json").code == 0


@pytest.mark.parametrize(
    ("p", "keywords", "message"),
    [(0, {}, "no noise"), (0.25, {}, "below 0.5"), (0.1, {"p": -1}, "above 0"), (0.1, {"max_shots": 0}, "max_shots")],
)
def test_what_cannot_be_estimated_says_why(p, keywords, message):
    with pytest.raises(ValueError, match=message):
        estimate(repetition(p), **keywords)
