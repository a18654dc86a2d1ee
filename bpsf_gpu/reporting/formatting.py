"""Turns results into text."""

import math
from collections.abc import Sequence
from typing import Any


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value)))}f}" if 0 < value < math.inf else f"{value:g}"


def duration(seconds: float) -> str:
    factor, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "us")
    return f"{figure(seconds * factor)} {unit}"


def scientific(value: float, digits: int = 1) -> str:
    return f"{value:.{digits}e}".replace("e-0", "e-").replace("e+00", "") if value else "0"


def rate(value: float | None, bounds: Sequence[float] | None) -> str:
    if value is None or bounds is None:
        return "-"
    return f"{scientific(value, 2)} [{scientific(bounds[0])}, {scientific(bounds[1])}]"


def machine_line(machine: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    gpus = ", ".join(machine["gpus"]) or "no GPU"
    return f"{machine['cpu']} ({machine['instruction_set']}, {machine['cores']} cores), {gpus}; {versions}"


def benchmark_text(report: dict[str, Any]) -> str:
    decoders = report["decoders"]
    lead = next(iter(decoders))
    accuracy = [["decoder", "failures / shots", "rate a shot [95%]", "a round", "shots/s", f"time / {lead}'s"]]
    latency = [["one at a time", "shots", "mean", "median", "p99", "longest", "set-up"]]
    notes = []
    for name, entry in decoders.items():
        against, times = entry["against_first"], entry["latency_seconds"]
        accuracy.append(
            [
                name,
                f"{entry['failures']:,} / {entry['shots']:,}",
                rate(entry["rate"], entry["interval"]),
                "-" if entry["rate_per_round"] is None else scientific(entry["rate_per_round"], 2),
                figure(entry["shots_per_second"]),
                f"{figure(against['time_ratio'])} x",
            ]
        )
        if times:
            seconds = [times["mean"], times["median"], times["p99"], times["longest"], entry["setup_seconds"]]
            latency.append([name, f"{times['shots']:,}", *map(duration, seconds)])
        if entry["shots"] < report["shots"]:
            notes.append(f"{name} had time for a prefix: the first {entry['shots']:,} of {report['shots']:,} shots.")
        if name != lead:
            notes.append(
                f"On their {against['common_shots']:,} common shots {name} failed {against['failures']:,}, "
                f"and {lead} {against['failures_of_first']:,}."
            )
        if entry["unconverged"]:
            notes.append(f"{name} did not converge on {entry['unconverged']:,} of {entry['shots']:,} shots.")
    notes += [f"{name} was skipped: {reason}" for name, reason in report["skipped"].items()] + report["notes"]
    settings = [
        f"{name} {entry['version']} on {entry['device']}: " + " ".join(f"{k}={v}" for k, v in entry["settings"].items())
        for name, entry in decoders.items()
    ]
    heading = " ".join(f"{key}={value}" for key, value in {**report["task"], "threads": report["threads"]}.items())
    parts = [heading, table(accuracy), table(latency) if latency[1:] else "", "\n".join(notes)]
    return "\n\n".join(filter(None, [*parts, "\n".join([machine_line(report["machine"]), *settings])]))


def panels_text(panels: list[dict[str, Any]]) -> str:
    """Each panel as a table. A long curve is thinned to about a dozen points."""
    tables = []
    for panel in panels:
        rows = [[panel["title"], panel["x"], panel["y"], "count"]]
        for label, points in panel["series"].items():
            for point in points[:: max(1, len(points) // 12)]:
                counted = "interval" in point
                value = rate(point["y"], point["interval"]) if counted else figure(point["y"])
                counts = f"{point['failures']:,} / {point['shots']:,}" if counted else ""
                rows.append([label, f"{point['x']:.4g}", value, counts])
        tables.append(table(rows))
    return "\n\n".join(tables)


def simulation_text(label: str, result: dict[str, Any]) -> str:
    kept = result["shots"] - result["discards"]
    discarded = f" kept; {result['discards']:,} discarded" if "discard_below" in result else ""
    lines = [
        f"{label} decoder={result['decoder']}",
        f"  {result['errors']:,} errors / {kept:,} shots{discarded}; {result['unconverged']:,} did not converge",
        f"  rate a shot   {rate(result['rate'], result['interval'])} (95% interval)",
    ]
    if result["rate_per_round"] is not None:
        lines.append(f"  rate a round  {rate(result['rate_per_round'], result['interval_per_round'])}")
    if "observable_errors" in result:
        lines.append("  errors of each observable: " + " ".join(map(str, result["observable_errors"])))
    if result["seconds"]:
        lines.append(f"  {figure(result['shots'] / result['seconds'])} shots/s, sampling included")
    return "\n".join(lines)


def estimate_text(label: str, report: dict[str, Any]) -> str:
    def cell(value: float | None, bounds: Sequence[float]) -> str:
        return f"below {scientific(bounds[1])}" if value is None else rate(value, bounds)

    rows = [["p", "mean faults", "rate a shot [95%]", "a round", "sampled", "extrapolated"]]
    for entry in report["estimates"]:
        rows.append(
            [
                str(entry["p"] or "-"),
                figure(entry["mean_faults"]),
                cell(entry["rate"], entry["interval"]),
                cell(entry["rate_per_round"], entry["interval_per_round"]) if "rate_per_round" in entry else "-",
                *("-" if entry["rate"] is None else f"{entry[f'{k}_share']:.0%}" for k in ("sampled", "extrapolated")),
            ]
        )
    faults = [entry["faults"] for entry in report["faults"]] or [0]
    lines = [
        f"{label} decoder={report['decoder']}",
        f"{report['errors']:,} errors / {report['shots']:,} shots of {faults[0]} to {faults[-1]} faults",
        table(rows),
    ]
    if any(entry["rate"] is None for entry in report["estimates"]):
        lines.append("Where there were too few failures to give a rate, its upper bound is shown.")
    return "\n".join([*lines, *report["notes"]])


def distance_text(label: str, report: dict[str, Any]) -> str:
    if report["distance"] is None:
        return f"{label}: {'there is no logical error' if report['exact'] else 'no logical error was found'}."
    claim = "exactly {0}" if report["exact"] else "at most {0}. That is an upper bound, and more --effort may lower it"
    lines = [
        f"{label}: the distance is {claim.format(report['distance'])}.",
        f"It was hit {report['hits']:,} times, in {report['distinct']:,} ways. The faults of one:",
    ]
    return "\n".join([*lines, *(f"  {place}" for place in report["faults"])])


def learning_text(report: dict[str, Any]) -> str:
    def named(detectors: list[int]) -> str:
        return " ".join(f"D{d}" for d in detectors)

    sections = {
        "Dead detectors, which were left out": [named(report["dead"])] * bool(report["dead"]),
        "Stuck detectors, which were left out": [named(report["stuck"])] * bool(report["stuck"]),
        "Detectors furthest from the starting model": [
            f"D{d['detector']} fires in {d['seen']:.3g} of shots, not {d['start']:.3g}" for d in report["detectors"]
        ],
        "Errors furthest from it": [
            f"{named(e['detectors'])} has probability {e['learnt']:.3g}, not {e['start']:.3g}" for e in report["errors"]
        ],
        f"Pairs that fire together though no error joins them, {report['unjoined_pairs']:,} in all": [
            f"{named(p['detectors'])}, as if by an error of {p['probability']:.2g}, at {p['sigmas']:.0f} sigma"
            for p in report["pairs"]
        ],
    }
    lines = [line for title, rows in sections.items() if rows for line in (f"{title}:", *(f"  {row}" for row in rows))]
    return "\n".join([f"Learnt from {report['shots']:,} shots.", *lines])
