"""Finds how large a Stim circuit or model will become, before anything expands it."""

import collections
import re

import stim

from bpsf_gpu.model.limits import LIMITS, NESTING, UNROLLED, WIDEST, check_limit, check_memory

_PROBE_TURNS, _PROBE_DETECTORS = 48, 1_024


def check_nesting(text: str) -> None:
    """Stim reads a nested block by recursion, so this comes before it sees the text."""
    depth = deepest = 0
    for token in re.findall(r"#.*|\[[^\]\n]*\]|[{}]", text) if text.count("{") > LIMITS[NESTING] else ():
        depth = max(depth + (token == "{") - (token == "}"), 0)
        deepest = max(deepest, depth)
    check_limit(NESTING, deepest)


def totals_of(source: stim.Circuit | stim.DetectorErrorModel) -> collections.Counter[str]:
    """Counts in Python, since Stim's own counts can wrap around."""
    repetitions, text = [1], str(source.without_tags())
    check_nesting(text)
    totals: collections.Counter[str] = collections.Counter()
    for line in text.splitlines():
        line = line.strip()
        if line.endswith("{"):
            repetitions.append(repetitions[-1] * max(1, int(line.split()[1])))
        elif line == "}":
            repetitions.pop()
        elif line.startswith("error"):
            totals["error mechanisms"] += repetitions[-1]
            totals["edges"] += repetitions[-1] * line.count("D")
        elif line.startswith("DETECTOR"):
            totals["detectors"] += repetitions[-1]
        elif line.startswith("shift_detectors"):
            totals["detectors"] += repetitions[-1] * int(line.split()[-1])
        totals[UNROLLED] += repetitions[-1] * (1 + line.count(" "))
    return totals


def check_size(source: stim.Circuit | stim.DetectorErrorModel) -> None:
    """Refuses what is too large to unroll."""
    totals = totals_of(source)
    for what in ("detectors", "error mechanisms", UNROLLED):
        check_limit(what, totals[what])
    check_limit("detectors", source.num_detectors)
    check_limit("observables", source.num_observables)
    check_memory(totals["error mechanisms"], totals["edges"])


def _shortened(circuit: stim.Circuit, turns: int, detectors: int | None) -> stim.Circuit:
    """With at most `turns` in each loop, or fewer where they nest; and perhaps only up to so many detectors."""
    lines, depth, seen = [], 0, 0
    for line in str(circuit.without_tags()).splitlines():
        if detectors is not None and seen >= detectors and not depth:
            break
        if line.endswith("{"):
            line, depth = f"REPEAT {min(int(line.split()[1]), turns if depth < 2 else 1)} {{", depth + 1
        depth -= line.endswith("}")
        seen += "DETECTOR" in line
        if detectors is None or "OBSERVABLE" not in line:  # Part of an observable need not be deterministic.
            lines.append(line)
    return stim.Circuit("\n".join(lines))


def _probes(circuit: stim.Circuit, cut: bool) -> list[stim.DetectorErrorModel]:
    """The models of a short version of the circuit, and of one twice as long. None, if they are not valid."""
    try:
        versions = [_shortened(circuit, k * _PROBE_TURNS, k * _PROBE_DETECTORS if cut else None) for k in (1, 2)]
        return [version.detector_error_model(approximate_disjoint_errors=True) for version in versions]
    except (IndexError, ValueError):
        return []


def check_growth(circuit: stim.Circuit) -> None:
    """Refuses a circuit whose errors flip ever more detectors. Stim would exhaust the memory on its model."""
    if circuit.num_detectors <= LIMITS[WIDEST] or not (models := _probes(circuit, cut=True)):
        return
    short, long = (max(line.count("D") for line in f"{model} ".splitlines()) for model in models)
    if long >= _PROBE_TURNS // 2 and long >= 1.5 * short:
        slope = (long - short) / max(models[1].num_detectors - models[0].num_detectors, 1)
        if (widest := int(slope * circuit.num_detectors)) > LIMITS[WIDEST]:
            raise ValueError(
                f"Some errors of the circuit are never undone, so that one flips about {widest:,} detectors, but the "
                f"limit is {LIMITS[WIDEST]:,}. Is a reset missing, or a detector's earlier measurement?"
            )


def check_folds(circuit: stim.Circuit) -> None:
    """Refuses a circuit that is too large to unroll, unless Stim keeps its loops in the model."""
    totals = totals_of(circuit)
    if totals["detectors"] >= 2**62:
        raise ValueError(f"The circuit has {totals['detectors']:,} detectors, which Stim cannot count.")
    if totals[UNROLLED] > LIMITS[UNROLLED] // 10:
        sizes = [str(model).count("\n") for model in _probes(circuit, cut=False)]
        if sizes and sizes[1] > 1.5 * sizes[0]:
            raise ValueError(
                "Stim finds no period in the errors of the circuit's loops, and they are too long to unroll: "
                f"{totals[UNROLLED]:,} instructions and targets."
            )
