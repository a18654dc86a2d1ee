"""Measures the CPU engine itself: time an edge, busy lanes, threads, and the commands end to end.

Run `python -m bench.engine`, which writes bench/results/engine.json. Each ratio is the median over
repeats that alternate between its two sides, since a shared machine's speed drifts.
"""

import concurrent.futures
import contextlib
import functools
import io
import json
import multiprocessing
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bpsf_gpu import Decoder, codes
from bpsf_gpu.cli import main as bpsf
from bpsf_gpu.reporting.machine import describe_machine

HERE = Path(__file__).parent
_REPEATS = 5


@functools.cache
def _case(code: str, shots: int, p: float = 0.003, threads: int = 1, **circuit: Any) -> tuple[Decoder, np.ndarray]:
    built = codes.memory_circuit(code, p, **circuit)
    syndromes = built.compile_detector_sampler(seed=1).sample(shots, bit_packed=True)
    return Decoder.from_stim_circuit(built, backend="cpu", threads=threads), syndromes


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _decode(*arguments: Any, **keywords: Any) -> float:
    decoder, syndromes = _case(*arguments, **keywords)
    return _seconds(lambda: decoder.decode_batch(syndromes, bit_packed_shots=True))


def sweeps() -> list[dict[str, Any]]:
    models: dict[str, dict[str, Any]] = {
        "bb72": {"code": "bb72", "shots": 20_000},
        "bb144": {"code": "bb144", "shots": 2_000},
        "bb288": {"code": "bb288", "shots": 500},
        "bb144, both bases": {"code": "bb144", "shots": 1_000, "both_bases": True},
        "bb144, 120 rounds": {"code": "bb144", "shots": 40, "rounds": 120},
    }
    times: dict[str, list[float]] = {name: [] for name in models}
    rows = {}
    for _ in range(_REPEATS):
        for name, model in models.items():
            seconds, decoder = _decode(**model), _case(**model)[0]
            backend: Any = decoder._core.backend
            (count, busy), edges = backend.last_usage, len(decoder._core.problem.graph.checks.index)
            times[name].append(1e9 * seconds / (count * edges))
            rows[name] = {"model": name, "edges": edges, "busy_lanes": busy / (count * backend.lanes)}
    return [
        row
        | {
            "nanoseconds_per_edge": statistics.median(times[name]),
            "against_bb72": statistics.median(a / b for a, b in zip(times[name], times["bb72"], strict=True)),
        }
        for name, row in rows.items()
    ]


def core_limit() -> dict[str, float]:
    """The core's clock, and the time that its vector units need for one edge's arithmetic."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["g++", "-O2", HERE / "core_limit.cc", "-o", f"{folder}/limit"], check=True)
        cycle, edge = map(float, subprocess.check_output(f"{folder}/limit").split())
    return {"nanoseconds_per_cycle": cycle, "nanoseconds_per_edge": edge}


def _decode_half(half: int) -> float:
    decoder, syndromes = _case("bb144", 16_000)
    return _seconds(lambda: decoder.decode_batch(syndromes[half::2], bit_packed_shots=True))


def parallel_gains() -> dict[str, float]:
    threads, processes = [], []
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(2, context, _case, ("bb144", 16_000)) as pool:
        for _ in range(_REPEATS):
            alone = _decode("bb144", 16_000)
            threads.append(alone / _decode("bb144", 16_000, threads=2))
            processes.append(alone / max(pool.map(_decode_half, (0, 1))))
    return {"two_threads": statistics.median(threads), "two_processes": statistics.median(processes)}


def end_to_end(p: float, shots: int) -> dict[str, float]:
    """Each command's throughput, with its set-up, as a share of `decode_batch`'s."""
    shares: dict[str, list[float]] = {"simulate": [], "predict": []}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        codes.memory_circuit("bb144", p).detector_error_model().to_file("model.dem")
        _case("bb144", shots, p)[1].tofile("shots.b8")
        commands = {
            "simulate": f"simulate --code bb144 --p {p} --max-shots {shots} --seed 1",
            "predict": "predict --dem model.dem --in shots.b8 --out predictions.01",
        }
        for _ in range(3):
            batch = _decode("bb144", shots, p)
            for name, command in commands.items():
                arguments = [*command.split(), "--threads", "1", "--backend", "cpu"]
                shares[name].append(batch / _seconds(functools.partial(bpsf, arguments)))
    return {"p": p, "shots": shots} | {name: statistics.median(values) for name, values in shares.items()}


def main() -> None:
    machine = describe_machine()
    report = {
        "machine": machine,
        "parallel": parallel_gains(),
        "limit": core_limit() if machine["instruction_set"] == "avx2" else None,
        "sweeps": sweeps(),
        "end_to_end": [end_to_end(0.003, 25_000), end_to_end(0.001, 1_000_000)],
    }
    (HERE / "results" / "engine.json").write_text(json.dumps(report, indent=1) + "\n")


if __name__ == "__main__":
    main()
