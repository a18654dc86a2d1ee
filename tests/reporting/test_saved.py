import json
import os
from pathlib import Path

import pytest

from bpsf_gpu.reporting.saved import panels_of_files
from tests.helpers import generated

pytest.importorskip("matplotlib")


def curves(*paths):
    (panel,) = panels_of_files(paths, per_round=False)
    return {
        label: sorted((point["x"], point["shots"]) for point in points) for label, points in panel["series"].items()
    }


@pytest.mark.parametrize("name", ["d{d}_p{p}.stim", "run{k}.stim", "c.stim"])
def test_circuits_that_differ_in_more_than_noise_get_their_own_curves(bpsf, name):
    for k, (d, p) in enumerate([(3, 0.002), (5, 0.003), (3, 0.004), (5, 0.005)]):
        generated(distance=d, p=p, rounds=2).to_file(path := name.format(d=d, p=p, k=k))
        bpsf(f"simulate --circuit {path} --p {p} --rounds 2 --max-shots 50 --save s.csv")
    os.link("s.csv", "again.csv")
    found = curves("s.csv", "./s.csv", "again.csv")
    assert list(found.values()) == [[(0.002, 50), (0.004, 50)], [(0.003, 50), (0.005, 50)]]


def test_labels_stay_text(bpsf):
    generated().to_file("p$_{x$.stim")
    assert (
        bpsf("simulate --circuit p$_{x$.stim --p 0.005 --metadata d=5,by=$\\oops$ --max-shots 50 --save s.csv").code
        == 0
    )
    assert list(curves("s.csv")) == ["bpsf by=$\\oops$ d=5"]
    assert bpsf("bench --circuit p$_{x$.stim --decoders bpsf --shots 50 --json b.json").code == 0
    assert bpsf("plot s.csv b.json --out p.svg").code == 0


def test_one_histogram_gives_the_rate_at_any_cut(bpsf):
    generated(p=0.02).to_file("c.stim")
    command = "simulate --circuit c.stim --max-shots 2000 --seed 1"
    (cut,) = json.loads(bpsf(f"{command} --discard-below 2 --json").out)
    bpsf(f"{command} --gaps --save s.csv")
    (points,) = panels_of_files(["s.csv"], per_round=False)[0]["series"].values()
    assert (cut["shots"] - cut["discards"], cut["errors"]) in [(point["shots"], point["failures"]) for point in points]
    assert cut["discards"] > 200 and cut["rate"] < 0.7 * points[0]["y"]
    assert bpsf("plot s.csv").code == 0 and Path("plot.png").exists()


def test_extrapolated_rates_are_dashed(bpsf):
    task = "--code bb144 --noise code-capacity --p 0.06 0.01"
    bpsf(f"estimate {task} --max-errors 400 --seed 1 --backend cpu --json e.json")
    _, rates = panels_of_files(["e.json"], per_round=False)
    (points,) = rates["series"].values()
    assert points[0]["dashed"] and not points[-1]["dashed"]
