import itertools
import json

import numpy as np
import pytest

import bpsf_gpu
from bpsf_gpu.reporting import plots
from bpsf_gpu.reporting.records import rows_of
from bpsf_gpu.reporting.saved import Figure

THRESHOLD = 0.01


def law(d, p):
    return 0.05 * (p / THRESHOLD) ** ((d + 1) / 2)


def records(seed, rates=(0.002, 0.004, 0.006, 0.009, 0.012), distances=(3, 5, 7), shots=200_000, law=law):
    random = np.random.default_rng(seed)
    return [
        {"decoder": "some", "d": d, "p": p, "shots": shots, "errors": int(random.binomial(shots, law(d, p)))}
        for d in distances
        for p in rates
    ]


def test_the_intervals_cover_a_known_law_and_are_not_idle():
    truths = {
        "threshold": THRESHOLD,
        "lambda": 5,
        "pseudo_threshold": 0.002 * 10**0.5 / 2**0.5,
        "extrapolated_rate": law(5, 0.001),
    }
    covered, widths = dict.fromkeys(truths, 0), dict.fromkeys(truths, 0)
    for seed in range(60):
        report = bpsf_gpu.fit(records(seed))
        for name, truth in truths.items():
            low, high = (report if name in ("threshold", "lambda") else report["curves"][1])[f"{name}_interval"] or (
                1,
                1,
            )
            covered[name] += low <= truth <= high
            widths[name] = max(widths[name], high / low)
    assert min(covered.values()) >= 52, covered
    assert widths["threshold"] < 1.05 and widths["extrapolated_rate"] < 10


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (records(0, distances=[5]), "two distances"),
        (records(0, rates=[0.002, 0.004, 0.006]), "do not cross"),
        (records(0, shots=20), "errors"),
        (records(0, law=lambda d, p: law(d, p) * (2 if d == 5 else 1)), "do not fit"),
    ],
)
def test_a_threshold_that_the_counts_cannot_support_is_not_given(rows, reason):
    report = bpsf_gpu.fit(rows)
    assert report["threshold"] is None and report["threshold_interval"] is None and reason in report["threshold_note"]


def test_from_a_simulation_to_records_fits_and_axes(bpsf):
    pytest.importorskip("matplotlib")
    flags = "--max-shots 3000 --seed 1 --save s.csv --json"
    for d in 3, 5:
        out = bpsf(f"simulate --code surface:{d} --basis XZ --p 0.003 0.005 0.007 0.01 {flags}").out
    (x, z, *_), joint = json.loads(out), json.loads(out)[8]
    assert (x["basis"], z["detectors"], joint["basis"]) == ("X", "Z", "XZ")
    assert joint["rate"] == pytest.approx(1 - (1 - x["rate"]) * (1 - z["rate"]))
    assert joint["interval"][0] < joint["rate"] < joint["interval"][1] < x["interval"][1] + z["interval"][1]

    found = bpsf_gpu.read_results("s.csv")
    assert len(found) == 16 and not any(isinstance(value, list | dict) for row in found for value in row.values())
    assert [found[8][key] for key in ("code", "parameters", "shots", "errors", "rate")] == [
        "surface:5",
        "[[25,1,5]]",
        3000,
        x["errors"],
        x["rate"],
    ]
    assert [found[8]["interval_low"], found[8]["interval_high"]] == x["interval"]

    report = json.loads(bpsf("fit s.csv --joint --json").out)
    assert 0.004 < report["threshold"] < 0.009 and report == bpsf_gpu.fit(found, joint=True)
    assert "threshold: 0.00" in bpsf("fit s.csv --joint").out and bpsf("plot s.csv --joint --fit --per-round").code == 0
    assert bpsf("plot s.csv --x d").code == 0

    legend = bpsf_gpu.plot(found).get_legend()
    assert [text.get_text() for text in legend.get_texts()][:2] == [
        "[[9,1,3]] basis=X rounds=3",
        "[[9,1,3]] basis=Z rounds=3",
    ]
    assert [line.get_color() for line in legend.get_lines()] == ["C0", "C0", "C1", "C1"]


def test_an_estimates_record_has_its_rate_and_not_its_counts_ratio(bpsf):
    report = json.loads(bpsf("estimate --code surface:3 --p 0.0005 --max-errors 300 --seed 1 --save e.csv --json").out)
    (record,) = bpsf_gpu.read_results("e.csv")
    assert record["estimated"] and record["rate"] == pytest.approx(report["estimates"][0]["rate"])


@pytest.mark.parametrize("name", ["short", "a very long name of a circuit, " * 4])
@pytest.mark.parametrize("rates", [(0.001, 0.0011, 0.0012, 0.005), (0.0091, 0.0092, 0.0093), (1e-5, 1e-3, 0.01)])
def test_the_legend_hides_nothing_and_no_ticks_collide(name, rates):
    pytest.importorskip("matplotlib")
    gathered = Figure(per_round=False)
    for row in rows_of([row | {"by": f"{name}{row['d']}"} for row in records(0, rates, range(3, 11))]):
        gathered.add_row(row)
    (figure := plots.figure_of(gathered.panels)).draw_without_rendering()
    (axes,) = figure.axes
    legend, (low, high) = axes.get_legend().get_window_extent(), axes.get_xlim()
    assert legend.y1 < axes.xaxis.label.get_window_extent().y0 and axes.bbox.height > 2.5 * figure.dpi
    assert legend.x0 >= 0 and legend.y0 >= 0 and legend.x1 <= figure.bbox.x1
    ticks = [text.get_window_extent() for text in axes.get_xticklabels() if low <= text.get_position()[0] <= high]
    assert len(ticks) >= 2 and all(left.x1 < right.x0 for left, right in itertools.pairwise(ticks))


def test_no_two_of_many_curves_look_alike_and_a_long_title_breaks_between_its_words():
    pytest.importorskip("matplotlib")
    name = "rotated_surface_code_memory_with_superconducting_noise"
    axes = bpsf_gpu.plot([row | {"experiment": name} for row in records(0, distances=range(3, 16))])
    lines = axes.get_legend().get_lines()
    assert len({(line.get_color(), line.get_marker(), line.get_linestyle()) for line in lines}) == 13
    assert axes.get_title().splitlines()[1:] == [f"experiment={name.removesuffix('noise')}", "noise"]
