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


def made_by(report: dict[str, Any]) -> str:
    return f"bpsf-gpu {report['version']}" + ("" if report["seed"] is None else f", seed {report['seed']}")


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
                "saturated"
                if entry.get("saturated")
                else "-"
                if entry["rate_per_round"] is None
                else scientific(entry["rate_per_round"], 2),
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
    heading = " ".join(
        f"{key}={value}"
        for key, value in {**report["task"], "threads": report["threads"], "seed": report["seed"]}.items()
    )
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


def _detectors_shown(report: dict[str, Any]) -> list[str]:
    """A decoder that sees both bases fails far less often, so rates are comparable only if this is the same."""
    bases = report.get("detectors")
    return [] if bases is None else ["detectors: both bases" if bases == "XZ" else f"detectors: {bases} only"]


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
    if result["saturated"]:
        lines.append("  rate a round  none: the rate a shot is too near saturation to convert. Use fewer rounds.")
    if "observable_errors" in result:
        lines.append("  errors of each observable: " + " ".join(map(str, result["observable_errors"])))
    if result["seconds"]:
        lines.append(f"  {figure(result['shots'] / result['seconds'])} shots/s, sampling included")
    return "\n".join([*lines, *(f"  {line}" for line in (*_detectors_shown(result), made_by(result)))])


def joint_text(labels: dict[str, Any], entries: Sequence[dict[str, Any]]) -> str:
    """Of `simulate`'s or `estimate`'s rates for both memories, one for each p."""
    rows = [["  p", "rate a shot [95%]", "rate a round [95%]"]]
    for entry in entries:
        cells = (_rate_or_bound(entry[f"rate{unit}"], entry[f"interval{unit}"]) for unit in ("", "_per_round"))
        rows.append([f"  {entry['p']}", *cells])
    return f"code={labels['code']} basis=XZ: the joint rate, at which either memory fails\n{table(rows)}"


def _rate_or_bound(value: float | None, bounds: Sequence[float] | None) -> str:
    if bounds is None:
        return "saturated"
    return f"below {scientific(bounds[1])}" if value is None else rate(value, bounds)


def estimate_text(label: str, report: dict[str, Any]) -> str:
    rows = [["p", "mean faults", "rate a shot [95%]", "a round", "sampled", "extrapolated"]]
    for entry in report["estimates"]:
        rows.append(
            [
                str(entry["p"] or "-"),
                figure(entry["mean_faults"]),
                _rate_or_bound(entry["rate"], entry["interval"]),
                _rate_or_bound(entry["rate_per_round"], entry["interval_per_round"])
                if "rate_per_round" in entry
                else "-",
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
    return "\n".join([*lines, *report["notes"], *_detectors_shown(report), made_by(report)])


def _bound(found: dict[str, Any], key: str = "distance") -> str:
    return "unknown" if found[key] is None else f"{'exactly' if found['exact'] else 'at most'} {found[key]}"


def distance_text(report: dict[str, Any]) -> str:
    lines, label = [], " ".join(f"{key}={value}" for key, value in report["task"].items())
    if code := report.get("code"):
        lines.append(f"The code is [[{code['n']},{code['k']},{code['d'] or '?'}]], with d {_bound(code, 'd')}.")
    if "bases" in report:
        distances = " and ".join(f"{_bound(found)} in basis {basis}" for basis, found in report["bases"].items())
        lines.append(f"Its circuit has a depth of {report['depth']} CX layers a round, and a distance of {distances}.")
    if report["distance"] is None:
        lines.append(f"{label}: {'there is no logical error' if report['exact'] else 'no logical error was found'}.")
    else:
        caution = "" if report["exact"] else " That is an upper bound, and more --effort may lower it."
        lines.append(f"{label}: the distance is {_bound(report)}.{caution}")
        lines.append(f"It was hit {report['hits']:,} times, in {report['distinct']:,} ways. The faults of one:")
        lines += [f"  {place}" for place in report["faults"]]
    return "\n".join([*lines, made_by(report)])


def fit_text(report: dict[str, Any]) -> str:
    def cell(entry: dict[str, Any], name: str) -> str:
        if entry[name] is None:
            if (note := entry[f"{name}_note"]) not in notes:
                notes.append(note)
            return f"none ({notes.index(note) + 1})"
        laws[name] = entry[f"{name}_law"]
        low, high = entry[f"{name}_interval"]
        return f"{entry[name]:.3g} [{low:.3g}, {high:.3g}]"

    notes: list[str] = []
    laws: dict[str, str] = {}
    curves = [["curve", "pseudo-threshold [95%]", "at p", "extrapolated rate [95%]", "of a"]]
    for curve in report["curves"]:
        extrapolated = f"{curve['extrapolated_p']:g}", cell(curve, "extrapolated_rate"), curve["unit"]
        curves.append([curve["label"], cell(curve, "pseudo_threshold"), *extrapolated])
    lines = [report["shared_labels"], table(curves)]
    for family in report["families"] or [report | {"label": "", "lambdas": []}]:
        lines += [" ", f"{family['label']} threshold: {cell(family, 'threshold')}".strip()]
        lines += [f"  Lambda at p = {entry['p']:g}: {cell(entry, 'lambda')}" for entry in family["lambdas"]]
    lines += [" ", *(f"({number}) {note}" for number, note in enumerate(notes, 1))]
    lines += [f"Law of the {name.replace('_', ' ')}: {law}" for name, law in laws.items()]
    return "\n".join(line.rstrip() for line in [*lines, made_by(report)] if line)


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
    return "\n".join([f"Learnt from {report['shots']:,} shots, by {made_by(report)}.", *lines])
