"""The first run on a real GPU. `python -m bench.gpu_report FILE` writes one report, to attach to a bug.

It tries each size of block on each case, checks the bits against the CPU engine's, and times both. The report is
written after every step, so that a crash leaves the steps before it.
"""

import dataclasses
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import stim

from bench.common import ONE_CORE, SEED, timed
from bpsf_gpu import Decoder, codes
from bpsf_gpu.backends import Placement
from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.backend import CudaBackend
from bpsf_gpu.bits import unpack
from bpsf_gpu.reporting.machine import describe_machine
from bpsf_gpu.selftest import check_backend

CASES: dict[str, dict[str, Any]] = {
    "balanced": {},
    "accurate": {"preset": "accurate"},
    "without solves": {"solves": 0},
    "paper": {"preset": "paper"},
}
WARPS = (None, 4, 6, 8, 16)  # None is the plan's own choice.


def try_shapes(circuit: stim.Circuit, shots: int, checked: int, **options: Any) -> Iterator[dict[str, Any]]:
    """The first `checked` shots are compared, and time the CPU."""
    cpu = Decoder.from_stim_circuit(circuit, **ONE_CORE, **options)._core.backend
    syndromes = circuit.compile_detector_sampler(seed=SEED).sample(shots, bit_packed=True)
    expected, cpu_seconds = timed(cpu.decode, syndromes[:checked], None, Purpose.DETAILS)
    lone = unpack(syndromes[: min(checked, 200)], circuit.num_detectors)
    nowhere = np.zeros(0, np.int64)  # With no places for a correction, it predicts the observables.
    judged = syndromes[:checked], None, expected.decisions
    for warps in WARPS:
        predictions = np.zeros((len(lone), circuit.num_observables), np.uint8)
        try:
            gpu = CudaBackend(cpu.decoding, Placement("cuda", None, None), warps)
            with gpu.scope():
                found = gpu.decode(syndromes[:checked], None, Purpose.DETAILS).arrays()
                _, seconds = timed(gpu.decode, syndromes, None, Purpose.PREDICTIONS)
                gaps, gap_seconds = timed(gpu.find_rivals, *judged) if cpu.params.solves else (None, None)
                singly = [timed(gpu.decode_one, lone[k], nowhere, predictions[k])[1] for k in range(len(lone))]
        except (MemoryError, RuntimeError) as error:
            yield {"warps": warps, "error": str(error)}
            continue
        differing = [name for name, values in expected.arrays().items() if not np.array_equal(values, found[name])]
        if not np.array_equal(predictions, unpack(expected.predictions[: len(lone)], circuit.num_observables)):
            differing.append("lone predictions")
        if gaps is not None and not np.array_equal(
            dataclasses.astuple(gaps), dataclasses.astuple(cpu.find_rivals(*judged))
        ):
            differing.append("gaps")
        yield {
            "warps": warps,
            "differing": differing,
            "shots_per_second": shots / seconds,
            "times_one_core": shots / seconds * cpu_seconds / checked,
            "median_seconds_for_one": float(np.median(singly)),
            "left_to_cpu": gpu.left_to_cpu / max(gpu.shots, 1),
            "gaps_per_second": gap_seconds and checked / gap_seconds,
            "plan": dataclasses.asdict(gpu.plan),
        }


def write_report(path: Path, circuit: stim.Circuit, shots: int, checked: int, *others: stim.Circuit) -> bool:
    """Returns whether everything ran and had the CPU's bits."""
    report: dict[str, Any] = {"machine": describe_machine(), "driver": dataclasses.asdict(discovery.driver())}
    report |= {"selftest": check_backend("cuda"), "shapes": []}
    path.write_text(json.dumps(report, indent=1) + "\n")
    print("selftest:", *report["selftest"].values())
    cases = [(name, circuit, options) for name, options in CASES.items()] + [
        ("both bases", other, {}) for other in others
    ]
    for name, source, options in cases if report["selftest"]["status"] != "unavailable" else ():
        for row in try_shapes(source, shots, checked, **options):
            report["shapes"].append({"case": name, **row})
            path.write_text(json.dumps(report, indent=1) + "\n")
            print(name, {key: value for key, value in row.items() if key != "plan"}, flush=True)
    print(f"Wrote {path}")
    return report["selftest"]["status"] == "ok" and all(row.get("differing") == [] for row in report["shapes"])


if __name__ == "__main__":
    one, both = (codes.memory_circuit("bb144", 0.003, both_bases=flag) for flag in (False, True))
    sys.exit(not write_report(Path(sys.argv[1]), one, 100_000, 2_000, both))
