"""Draws the two pictures of docs/algorithm.md. Run `python -m bench.pictures`."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle

from bench.common import ONE_CORE, RESULTS, SEED, pipeline_of, retuned, surface_code
from bpsf_gpu import Decoder, codes
from bpsf_gpu.backends.reference.decode import SearchDecoder, predecode
from bpsf_gpu.backends.reference.lsd import repair_all
from bpsf_gpu.backends.reference.relay import redecode_uncertain
from bpsf_gpu.backends.reference.uncertainty import is_uncertain, is_worth_redecoding, should_distrust

_SHOTS = 20_000
# Each stage's name, what it does, and why a shot goes on to the next.
_STAGES = [
    ("Predecoder", "greedy matching,\nthen local BP", "dense,\nor heavy"),
    ("First pass", "min-sum BP, then\nLSD repair", "uncertain\nerrors"),
    ("Regions", "Relay-BP ensemble\nand OSD, locally", "solutions\ndisagree"),
    ("Trials", "whole-graph BP, then\nOSD on a shortlist", "still\ndisagree"),
    ("Gave up", "valid, but\noften wrong", ""),
]
_BLUE, _RED, _AMBER = "#1f6fb2", "#c8372d", "#f5c04a"


def shares_reaching(decoder: Decoder, shots: np.ndarray) -> list[float]:
    """For each of `_STAGES`. A shot has reached the trials if their length changes its depth."""
    found = decoder.decode_detailed(shots)
    searched = shots[found.depth > found.iterations]
    short, long = (retuned(decoder, max_trials=1, trial_iterations=n).decode_detailed(searched).depth for n in (1, 2))
    counts = len(shots), np.count_nonzero(found.iterations), len(searched), (short != long).sum()
    return [count / len(shots) for count in (*counts, np.count_nonzero(np.asarray(found.gave_up)))]


def draw_stages() -> Figure:
    circuits = {
        "bb144, p = 0.001": codes.memory_circuit("bb144", 0.001),
        "bb144, p = 0.003": codes.memory_circuit("bb144", 0.003),
        "surface code,\nd = 9, p = 0.005": surface_code(9, 9, 0.005),
    }
    figure = Figure((11, 3.4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-1, 4.4), ylim=(-3.7, 1.6))
    axes.axis("off")
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    for x, (name, work, reason) in enumerate(_STAGES):
        axes.bar(x, 1.9, 0.68, -0.5, color="#e6eff7", edgecolor=_BLUE)
        axes.text(x, 1, name, weight="bold", size=11, **centred)
        axes.text(x, 0.2, work, size=8, **centred)
        if reason:
            axes.annotate("", (x + 0.66, 0.2), (x + 0.34, 0.2), arrowprops={"arrowstyle": "->"})
            axes.text(x + 0.5, 0.7, reason, size=8, **centred)
    for row, (name, circuit) in enumerate(circuits.items()):
        shots, y = circuit.compile_detector_sampler(seed=SEED).sample(_SHOTS), -1.2 - 0.8 * row
        axes.text(-0.4, y, name, ha="right", va="center", size=9)
        for x, share in enumerate(shares_reaching(Decoder.from_stim_circuit(circuit, **ONE_CORE), shots)):
            axes.barh(y, 0.68 * share, 0.55, x - 0.34, color="#b5d0e8")
            axes.text(x, y, f"{100 * share:.3g}%", **centred)
    axes.text(2, -3.45, f"The share of {_SHOTS:,} shots that reach each stage", size=9, style="italic", **centred)
    return figure


@dataclasses.dataclass
class Snapshot:
    """Sets of qubits, and the checks that the first of those leaves unsatisfied."""

    title: str
    errors: Iterable[int]
    uncertain: Iterable[int] = ()


def trace(decoder: Decoder, syndrome: np.ndarray) -> Iterator[Snapshot]:
    """Follows the reference, as far as the shot gets."""
    compiled: Any = pipeline_of(decoder).compiled
    reference, qubit_of = SearchDecoder(compiled.plan), compiled.mechanisms
    if predecode(reference._shot(syndrome, None), wants_all=True):
        return
    yield Snapshot("1. The syndrome, which\nthe predecoder refuses", [])
    first = reference.first_pass(syndrome, None)
    shot = reference._shot(syndrome, None, first)
    shot.add_parts(np.flatnonzero(first.decisions).tolist())
    if first.converged:
        return
    yield Snapshot("2. The first pass\ndoes not converge", qubit_of[list(shot.correction)])
    repair_all(shot, are_required=True)
    shot.is_distrusted, cost = should_distrust(shot), len(shot.correction)
    uncertain = [error for error in shot.correction if is_uncertain(shot, error)]
    yield Snapshot(f"3. LSD repairs it,\nwith {cost} errors", qubit_of[list(shot.correction)], qubit_of[uncertain])
    if is_worth_redecoding(shot) and redecode_uncertain(shot) and len(shot.correction) < cost:
        yield Snapshot(f"4. A region's OSDs\nagree on {len(shot.correction)}", qubit_of[list(shot.correction)])


def _draw_snapshot(axes: Axes, code: codes.Code, syndrome: np.ndarray, snapshot: Snapshot) -> None:
    assert code.places is not None
    qubits, checks, errors = code.places[: code.n], code.places[-len(code.hz) :], list(snapshot.errors)
    for check, qubit in np.argwhere(code.hz):
        axes.plot(*zip(checks[check], qubits[qubit], strict=True), color="0.85", linewidth=0.8, zorder=0)
    is_unsatisfied = (code.hz[:, errors].sum(axis=1) + syndrome) % 2 > 0
    layers = [
        ("uncertain", qubits[list(snapshot.uncertain)], 170, "o", _AMBER, _AMBER),
        ("error in the correction", qubits[errors], 45, "o", _BLUE, _BLUE),
        ("fired detector", checks[syndrome > 0], 45, "s", "white", _RED),
        ("unsatisfied detector", checks[is_unsatisfied], 45, "s", _RED, _RED),
    ]
    for label, places, size, marker, face, edge in layers:
        axes.scatter(places[:, 0], places[:, 1], size, marker=MarkerStyle(marker), color=face, ec=edge, label=label)
    axes.set(title=snapshot.title, aspect=1)
    axes.axis("off")


def draw_shot() -> Figure:
    """The first sampled shot that takes all four steps, on a surface code at code capacity."""
    code, p, random = codes.get("surface:9"), 0.07, np.random.default_rng(SEED)
    decoder = Decoder(code.hz, p, code.lz, backend="reference", correlated=False)
    syndromes = ((code.hz @ (random.random(code.n) < p) % 2).astype(np.uint8) for _ in itertools.count())
    syndrome, snapshots = next((s, found) for s in syndromes if len(found := list(trace(decoder, s))) == 4)
    figure = Figure((11, 3.6), layout="constrained")
    for axes, snapshot in zip(figure.subplots(1, 4), snapshots, strict=True):
        _draw_snapshot(axes, code, syndrome, snapshot)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    draw_stages().savefig(RESULTS / "stages.png", dpi=110)
    draw_shot().savefig(RESULTS / "one-shot.png", dpi=110)
