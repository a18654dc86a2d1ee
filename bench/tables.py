"""Makes the docs' tables, and the plots, from bench/results. Run `python -m bench.tables`.

A table stands between `<!-- table: NAME ARGUMENT ... -->` and `<!-- end -->`.
"""

import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from bench.common import RESULTS, load
from bench.suite import report as suite_report
from bpsf_gpu import codes
from bpsf_gpu.reporting import panels, plots
from bpsf_gpu.reporting.formatting import duration, figure, machine_line, rate, scientific
from bpsf_gpu.simulation.statistics import rates, ratio_interval

ROOT = Path(__file__).parents[1]
Rows = Iterator[list[str]]


def _circuit(task: dict[str, Any]) -> str:
    if "circuit" not in task:
        return f"`{task['code']}`, p = {task['p']}" + ", both bases" * task.get("both_bases", False)
    return f"`{task['circuit'].removesuffix('.stim')}`"


def _counts(failures: int, shots: int) -> str:
    return f"{failures:,} / {shots:,}"


def _times(ratio: float) -> str:
    return f"{figure(ratio)} \N{MULTIPLICATION SIGN}"


def accuracy(*names: str) -> Rows:
    yield ["circuit", "decoder", "failures / shots", "rate a shot [95%]", "time a shot", "time / first row's"]
    for name in names:
        report = load(name)
        for place, (decoder, entry) in enumerate(report["decoders"].items()):
            yield [
                "" if place else _circuit(report["task"]),
                f"`{decoder}`",
                _counts(entry["failures"], entry["shots"]),
                rate(entry["rate"], entry["interval"]),
                duration(1 / entry["shots_per_second"]),
                _times(entry["against_first"]["time_ratio"]),
            ]


def headline() -> Rows:
    return (row[1:] for row in accuracy("bb144_p0.003"))


def simulated(*names: str) -> Rows:
    yield ["circuit", "decoder", "failures / shots", "rate a shot [95%]"]
    for entry in (entry for name in names for entry in load(f"{name}-rate")):
        counts = _counts(entry["errors"], entry["shots"])
        yield [_circuit(entry), f"`{entry['decoder']}`", counts, rate(entry["rate"], entry["interval"])]


def suite(name: str, *halves: str) -> Rows:
    report = load(name)
    yield suite_report.header(False)
    yield from (suite_report.cells(entry, False) for half in halves for entry in report[half])


def stages() -> Rows:
    without = load("stages")["without"]
    yield ["without", "failures / shots", "right only then", "time", "time on the circuit that it suits best"]
    for name, rows in without.items():
        ratios = [row["seconds"] / whole["seconds"] for row, whole in zip(rows, without["nothing"], strict=True)]
        failures, shots, mended = (sum(row[key] for row in rows) for key in ("failures", "shots", "mended"))
        yield [
            name,
            _counts(failures, shots),
            f"{mended:,}",
            _times(statistics.geometric_mean(ratios)),
            _times(max(ratios)),
        ]


def predecoder_savings() -> Rows:
    yield ["circuit", "time a shot", "swept whole", "without local BP", "time then", "time without either"]
    for name, row in load("predecoder")["savings"].items():
        swept, ratios = (f"{share:.1%}" for share in row["swept"].values()), row["ratios"]
        yield [name, duration(row["seconds"]), *swept, _times(ratios["predecoder"]), _times(ratios["neither"])]


def predecoder_wrong_answers() -> Rows:
    yield ["circuit, p = 0.001", "shots with", "failures / shots", "the predecoder's own"]
    for name, rows in load("predecoder")["wrong_answers"].items():
        yield from ([name, row["kind"], _counts(row["failures"], row["shots"]), f"{row['own']:,}"] for row in rows)


def distances() -> Rows:
    yield ["circuit", "`light_logicals`", "its time", "Stim's search, in 5 s", "BP-OSD, in 5 s"]
    for row in load("tools")["distances"]:
        yield [
            f"`{row['circuit']}`",
            str(row["found"]),
            duration(row["seconds"]),
            str(row["stim"] or "none"),
            str(row["bp_osd"]),
        ]


def learning() -> Rows:
    yield [
        "data",
        "shots learnt from",
        "time",
        "the circuit's priors",
        "learnt from flat ones",
        "learnt from the circuit's",
    ]
    for row in load("tools")["learning"]:
        found = (panels.rate_point(0, row[key], row["shots"]) for key in ("own", "from_flat", "from_own"))
        yield [f"`{row['data']}`", f"{row['learnt_from']:,}", duration(row["seconds"]), *map(_point, found)]


def throughput(*names: str) -> Rows:
    yield ["circuit", "peer", "peer's shots", "`bpsf`'s speed / peer's", "`bpsf-paper`'s speed / peer's"]
    for name in names:
        entries = load(name)["decoders"]
        for peer, entry in entries.items():
            if not peer.startswith("bpsf"):
                ours = [entries.get(decoder) for decoder in ("bpsf", "bpsf-paper")]
                ratios = [_times(e["shots_per_second"] / entry["shots_per_second"]) if e else "" for e in ours]
                yield [f"`{name}`", f"`{peer}`", f"{entry['shots']:,}", *ratios]


def latency(name: str) -> Rows:
    keys, entries = ("mean", "median", "p99", "longest"), load(name)["decoders"]
    yield ["decoder", "shots", *keys, "mean / `bpsf`'s", "p99 / `bpsf`'s", "set-up"]
    for decoder, entry in entries.items():
        times, ours = entry["latency_seconds"], entries["bpsf"]["latency_seconds"]
        ratios = [_times(times[key] / ours[key]) for key in ("mean", "p99")]
        durations = [duration(times[key]) for key in keys]
        yield [f"`{decoder}`", f"{times['shots']:,}", *durations, *ratios, duration(entry["setup_seconds"])]


def every_code(noise: str) -> Rows:
    yield ["code", "noise", "`bpsf` failures", "BP-OSD failures", "ratio [95%]", "speed / BP-OSD's"]
    for code in codes.NAMES:
        report = load(f"{code}-{noise}")
        ours, theirs = report["decoders"].values()
        counts = ours["failures"], ours["shots"], theirs["failures"], theirs["shots"]
        low, high = ratio_interval(*counts)
        ratio = f"{ours['rate'] / theirs['rate']:.2f} [{low:.2f}, {high:.2f}]" if theirs["failures"] else "too few"
        speed = _times(theirs["against_first"]["time_ratio"])
        task = report["task"]
        setting = f"p = {task['p']}" + (f", {task['rounds']} rounds" if "rounds" in task else "")
        yield [f"`{code}`", setting, _counts(*counts[:2]), _counts(*counts[2:]), ratio, speed]


def _of_the_paper(name: str) -> dict[str, Any]:
    """`bpsf reproduce` also runs the default preset, whose figures stand on other pages."""
    report = load(f"paper/{name}")
    for panel in report["panels"]:
        panel["series"].pop("default", None)
    return report | {"notes": [note for note in report["notes"] if not note.startswith("default")]}


def curves(name: str) -> Rows:
    (panel,) = _of_the_paper(name)["panels"]
    yield ["p", *panel["series"]]
    for points in zip(*panel["series"].values(), strict=True):
        yield [str(points[0]["x"]), *map(_point, points)]


def notes(name: str) -> Rows:
    yield [f"`bpsf reproduce {name}`"]
    yield from ([note] for note in _of_the_paper(name)["notes"])


def machine(name: str) -> Rows:
    yield ["machine"]
    yield [machine_line(load(name)["machine"])]


def sweeps() -> Rows:
    report = load("engine")
    cycle = report["limit"]["nanoseconds_per_cycle"]
    yield ["model", "edges", "lanes", "ns an edge", "cycles an edge", "busy lanes"]
    for row in report["sweeps"]:
        time = row["nanoseconds_per_edge"]
        yield [
            row["model"],
            f"{row['edges']:,}",
            str(row["lanes"]),
            figure(time),
            figure(time / cycle),
            f"{row['busy']:.1%}",
        ]
    limit = report["limit"]["nanoseconds_per_edge"]
    yield ["the vector units' limit", "", "", figure(limit), figure(limit / cycle), ""]


def overheads() -> Rows:
    report = load("engine")
    yield ["on `bb144`", "throughput / one thread's `decode_batch`"]
    for name, gain in report["parallel"].items():
        yield [name.replace("_", " "), _times(gain)]
    for row in report["end_to_end"]:
        for command in ("simulate", "predict"):
            yield [f"`bpsf {command}`, p = {row['p']}, {row['shots']:,} shots", f"{row[command]:.0%}"]


def peak_memory() -> Rows:
    found = load("engine")["peak_memory"]
    yield ["`bpsf simulate` on `bb144`", "peak memory"]
    yield [f"{found['shots']:,} shots", f"{found['bytes'] / 1e6:.0f} MB"]


def python_loop() -> Rows:
    times = load("engine")["python_loop"]
    yield ["a Python loop over `decode`", "time a shot", "time / BP-OSD's"]
    yield from ([name, duration(time), _times(time / times["BP-OSD"])] for name, time in times.items())


def _point(point: dict[str, Any]) -> str:
    return f"{rate(point['y'], point['interval'])}<br>{_counts(point['failures'], point['shots'])}"


def lengths() -> Rows:
    yield ["circuit", "decoder", "rounds", "time a round", "rate a round [95%]<br>failures / shots"]
    found = load("lengths")["panels"]
    for times, failures in zip(found[::2], found[1::2], strict=True):
        for name, points in times["series"].items():
            for time, point in zip(points, failures["series"][name], strict=True):
                yield [times["title"], f"`{name}`", f"{time['x']:,}", duration(time["y"] / 1e6), _point(point)]


def delays() -> Rows:
    yield ["circuit", "window, step", "windows", "median delay", "p99", "cycle time that one core keeps up with"]
    for title, row in load("lengths")["delays"].items():
        seconds = [duration(row[key]) for key in ("median_seconds", "p99_seconds", "seconds_per_round")]
        yield [title, f"{row['window']}, {row['step']}", f"{row['windows']:,}", *seconds]


def discards(*shares: str) -> Rows:
    report = load("gaps")
    yield ["circuit", "sorted by", "time / without gaps", *(f"{float(share):.0%} discarded" for share in shares)]
    for content in report["panels"][:-1]:
        for name, points in content["series"].items():
            cost = _times(report["time_ratios"][content["title"]]) if name == "gap" else ""
            yield [content["title"], name, cost, *(_point(p) for p in points if p["x"] in map(float, shares))]


def calibration() -> Rows:
    bins = load("gaps")["bins"]
    starts = bins["starts"]
    yield ["circuit", "shots", *(f"{a} to {b}" for a, b in itertools.pairwise(starts)), f"{starts[-1]} or more"]
    for row in bins["rows"]:
        pairs = zip(row["failures"], row["expected"], strict=True)
        cells = (f"{failures:,.0f} / {expected:,.{int(expected < 10)}f}" for failures, expected in pairs)
        yield [f"`{row['circuit']}`", f"{row['shots']:,}", *cells]


def estimates() -> Rows:
    yield ["code", "p", "`simulate`", "its time", "`estimate`", "its time", "extrapolated"]
    for row in load("estimates")["rows"]:
        direct, share = row["direct"], row["extrapolated_share"]
        sampled = f"{rate(direct['rate'], direct['interval'])}<br>{_counts(direct['errors'], direct['shots'])}"
        found = rate(row["rate"], row["interval"]) if row["rate"] else f"below {scientific(row['interval'][1])}"
        times = duration(direct["seconds"]), duration(row["seconds"])
        yield [
            f"`{row['code']}`",
            str(row["p"]),
            sampled,
            times[0],
            found,
            times[1],
            "-" if share is None else f"{share:.0%}",
        ]


def machine_code() -> Rows:
    yield ["preset", "target", "registers", "shared KiB", "resident runs", "instructions", "global bytes written"]
    for row in load("machine-code")["rows"]:
        yield [
            f"`{row['preset']}`",
            f"sm_{row['architecture']} ({row['device']})",
            str(row["registers"]),
            f"{row['shared_bytes'] / 1024:.1f}" if row["state_is_shared"] else "global state",
            str(row["resident_runs"]),
            *(f"{row[key]:.1f}" if key in row else "-" for key in ("instructions_per_edge", "bytes_written_per_edge")),
        ]


def a_round(name: str, rounds: str, observables: str, *decoders: str) -> Rows:
    yield ["decoder", "failures / shots", "rate a round [95%]"]
    for decoder in decoders:
        entry = load(name)["decoders"][decoder]
        found = rates(entry["failures"], entry["shots"], int(rounds), int(observables))
        counts = _counts(entry["failures"], entry["shots"])
        yield [f"`{decoder}`", counts, rate(found["rate_per_round"], found["interval_per_round"])]


def _markdown(rows: Iterable[list[str]]) -> str:
    header, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body))


def refreshed(page: str) -> str:
    def table(match: re.Match[str]) -> str:
        name, *arguments = match[1].split()
        make: Callable[..., Rows] = globals()[name]
        return f"<!-- table: {match[1]} -->\n{_markdown(make(*arguments))}<!-- end -->"

    return re.sub(r"<!-- table: (.*?) -->.*?<!-- end -->", table, page, flags=re.S)


def main() -> None:
    for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        path.write_text(refreshed(path.read_text()))
    plots.draw([panels.benchmark_panel(load("bb144_p0.003"))], RESULTS / "bb144_p0.003.png")
    for path in (RESULTS / "paper").glob("*.json"):
        plots.draw(_of_the_paper(path.stem)["panels"], path.with_suffix(".png"))
    for name in ("erasure", "estimates", "gaps", "lengths"):
        plots.draw(load(name)["panels"], RESULTS / f"{name}.png")


if __name__ == "__main__":
    main()
