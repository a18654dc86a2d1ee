"""Time and failures a round against an experiment's length, and a stream's delays. Run `python -m bench.lengths`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import stim

from bench.common import ONE_CORE, SEED, save, surface_code, timed
from bpsf_gpu import WindowDecoder, codes
from bpsf_gpu.benchmark.contestants import CONTESTANTS
from bpsf_gpu.benchmark.race import benchmark
from bpsf_gpu.reporting.panels import Panel, panel, rate_point
from bpsf_gpu.simulation.tasks import CircuitTask

_FAMILIES: dict[str, Callable[..., stim.Circuit]] = {
    "bb144, p = 0.003": functools.partial(codes.memory_circuit, "bb144", 0.003),
    "bb144, p = 0.001": functools.partial(codes.memory_circuit, "bb144", 0.001),
    "surface code, d = 5, p = 0.003": functools.partial(surface_code, 5, p=0.003),
}
_ROUNDS = (12, 120, 1_000)
_PEERS_MAX_ROUNDS = 120  # It builds a decoder for every window.
_SECONDS, _STREAMED_ROUNDS = 6, 10_000


def against_length(title: str, circuit_of: Callable[..., stim.Circuit]) -> list[Panel]:
    times: dict[str, list[dict[str, Any]]] = {}
    failures: dict[str, list[dict[str, Any]]] = {}
    for rounds in _ROUNDS:
        names = ["bpsf", "bpsf-window"] + ["qldpc-window"] * (rounds <= _PEERS_MAX_ROUNDS)
        task, contestants = CircuitTask(circuit_of(rounds=rounds), {}, rounds), {n: CONTESTANTS[n] for n in names}
        limits: dict[str, Any] = {"shots": 4_000_000 // rounds, "seconds": _SECONDS, "latency_shots": 1}
        for name, entry in benchmark(task, contestants, **limits, seed=SEED, placement=ONE_CORE)["decoders"].items():
            times.setdefault(name, []).append({"x": rounds, "y": 1e6 / entry["shots_per_second"] / rounds})
            failures.setdefault(name, []).append(
                rate_point(rounds, entry["failures"], entry["shots"], rounds, task.observables)
            )
    return [panel(title, "rounds", "microseconds a round", times), panel(title, "rounds", "failures a round", failures)]


def delays(circuit: stim.Circuit) -> dict[str, Any]:
    """One stream, pushed a round at a time. A window's delay is the time of the push that completes it."""
    decoder, setup = timed(WindowDecoder.from_stim_circuit, circuit, **ONE_CORE)
    events, run = circuit.compile_detector_sampler(seed=SEED).sample(1), decoder.start(1)
    windows: list[float] = []
    total = 0.0
    for start in range(0, decoder.num_detectors, decoder.detectors_per_round):
        committed = run.committed_detectors
        _, seconds = timed(run.push, events[:, start : start + decoder.detectors_per_round])
        windows, total = windows + [seconds] * (run.committed_detectors > committed), total + seconds
    median, p99 = np.percentile(windows, [50, 99])
    found = {"window": decoder.window, "step": decoder.step, "windows": len(windows), "setup_seconds": setup}
    return found | {"median_seconds": median, "p99_seconds": p99, "seconds_per_round": total / _STREAMED_ROUNDS}


def main() -> None:
    streams = {title: delays(circuit_of(rounds=_STREAMED_ROUNDS)) for title, circuit_of in _FAMILIES.items()}
    panels = [content for family in _FAMILIES.items() for content in against_length(*family)]
    save("lengths", {"delays": streams, "panels": panels})


if __name__ == "__main__":
    main()
