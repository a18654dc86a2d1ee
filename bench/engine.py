"""Measures the CPU engine itself: time an edge, busy lanes, threads, and the commands end to end.

Run `python -m bench.engine`, which writes bench/results/engine.json. Each ratio is the median over
repeats that alternate between its two sides, since a shared machine's speed drifts.
"""

import concurrent.futures
import contextlib
import functools
import io
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bench.common import ONE_CORE, SEED, save, timed
from bpsf_gpu import Decoder, codes
from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.backends.cpu import instruction_sets
from bpsf_gpu.benchmark.contestants import CONTESTANTS
from bpsf_gpu.cli import main as bpsf
from bpsf_gpu.extras import import_extra
from bpsf_gpu.integrations.ldpc import BpSfDecoder

HERE = Path(__file__).parent
_REPEATS = 3


@functools.cache
def _case(code: str, shots: int, p: float = 0.003, threads: int = 1, **circuit: Any) -> tuple[Decoder, np.ndarray]:
    built = codes.memory_circuit(code, p, **circuit)
    syndromes = built.compile_detector_sampler(seed=1).sample(shots, bit_packed=True)
    return Decoder.from_stim_circuit(built, backend="cpu", threads=threads), syndromes


def _seconds(work: Callable[[], object]) -> float:
    return timed(work)[1]


def _decode(*arguments: Any, **keywords: Any) -> float:
    decoder, syndromes = _case(*arguments, **keywords)
    return _seconds(lambda: decoder.decode_batch(syndromes, bit_packed_shots=True))


def sweeps() -> list[dict[str, Any]]:
    """The first pass alone, which is where the engine stops for the easy shots of a stream."""
    models: dict[str, dict[str, Any]] = {
        "bb72": {"code": "bb72", "shots": 40_000},
        "bb144": {"code": "bb144", "shots": 8_000},
        "bb288": {"code": "bb288", "shots": 2_000},
        "bb144, both bases": {"code": "bb144", "shots": 2_000, "both_bases": True},
    }
    times: dict[str, list[float]] = {name: [] for name in models}
    rows = {}
    for _ in range(_REPEATS):
        for name, model in models.items():
            decoder, syndromes = _case(**model)
            backend: Any = decoder._core.backend
            _, seconds = timed(backend.decode, syndromes, None, Purpose.PREDICTIONS, first_pass_only=True)
            (count, busy), edges = backend.last_usage, len(backend.graph.checks.index)
            times[name].append(1e9 * seconds / (count * edges))
            rows[name] = {"model": name, "edges": edges, "lanes": backend.lanes, "busy": busy / (count * backend.lanes)}
    return [row | {"nanoseconds_per_edge": statistics.median(times[name])} for name, row in rows.items()]


def python_loop() -> dict[str, float]:
    """Seconds a call, on bb144 at code capacity with p = 0.01."""
    checks = codes.get("bb144").hz
    shots = list((np.random.default_rng(SEED).random((20_000, 144)) < 0.01).astype(np.uint8) @ checks.T % 2)
    bp_osd = import_extra("ldpc", "ldpc").BpOsdDecoder(checks, error_rate=0.01, **CONTESTANTS["ldpc-bposd"].settings)
    decoders = {
        "BP-OSD": bp_osd,
        "Decoder": Decoder(checks, 0.01, **ONE_CORE),
        "BpSfDecoder": BpSfDecoder(checks, 0.01, **ONE_CORE),
    }
    times = [[timed(list, map(decoder.decode, shots))[1] for decoder in decoders.values()] for _ in range(_REPEATS)]
    return dict(zip(decoders, np.median(times, axis=0) / len(shots), strict=True))


def peak_memory(shots: int) -> dict[str, int]:
    """Linux's own count for the process, since `getrusage` would start from this one's."""
    script = "import sys, bpsf_gpu.cli; bpsf_gpu.cli.main(sys.argv[1:]); print(open('/proc/self/status').read())"
    command = f"simulate --code bb144 --p 0.001 --max-shots {shots} --backend cpu"
    status = subprocess.check_output([sys.executable, "-c", script, *command.split()], text=True)
    return {"shots": shots, "bytes": 1024 * int(status.partition("VmHWM:")[2].split()[0])}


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
    report = {
        "parallel": parallel_gains(),
        "limit": core_limit() if "avx2" in instruction_sets() else None,
        "sweeps": sweeps(),
        "python_loop": python_loop(),
        "end_to_end": [end_to_end(0.003, 30_000), end_to_end(0.001, 2_000_000)],
        "peak_memory": peak_memory(3_000_000),
    }
    save("engine", report)


if __name__ == "__main__":
    main()
