"""The first run on a real GPU. `python -m bench.gpu_report FILE` writes one report, to attach to a bug.

It tries each size of block on each case, checks the bits against the CPU engine's, and times both. The report is
written after every step, so that a crash leaves the steps before it. Last come the predictions of
bench/gpu_model, which the measurements are there to correct.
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
from bench.gpu_model.cards import CARDS
from bench.gpu_model.model import predict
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
_TIMED, _CHECKED, _TRACED = 100_000, 2_000, 5_000  # Shots.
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
                gpu.decode(syndromes, None, Purpose.PREDICTIONS)  # Batches grow to their size.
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


def _cases(circuit: stim.Circuit, *others: stim.Circuit) -> list[tuple[str, stim.Circuit, dict[str, Any]]]:
    with_options = [(name, circuit, options) for name, options in CASES.items()]
    return [*with_options, *(("both bases", other, {}) for other in others)]


def write_report(path: Path, circuit: stim.Circuit, shots: int, checked: int, *others: stim.Circuit) -> bool:
    """Returns whether everything ran and had the CPU's bits."""
    report: dict[str, Any] = {"machine": describe_machine(), "driver": dataclasses.asdict(discovery.driver())}
    report |= {"selftest": check_backend("cuda"), "shapes": []}
    path.write_text(json.dumps(report, indent=1) + "\n")
    print("selftest:", *report["selftest"].values())
    for name, source, options in _cases(circuit, *others) if report["selftest"]["status"] != "unavailable" else ():
        for row in try_shapes(source, shots, checked, **options):
            report["shapes"].append({"case": name, **row})
            path.write_text(json.dumps(report, indent=1) + "\n")
            print(name, {key: value for key, value in row.items() if key != "plan"}, flush=True)
    print(f"Wrote {path}")
    return report["selftest"]["status"] == "ok" and all(row.get("differing") == [] for row in report["shapes"])


def add_predictions(path: Path, circuit: stim.Circuit, shots: int, *others: stim.Circuit) -> None:
    """Puts the model's rate beside each that was measured with the plan's own shape, if it knows the architecture."""
    report = json.loads(path.read_text())
    architectures = [architecture for _, architecture in report["driver"]["gpus"][:1]]
    card = next((name for name, card in CARDS.items() if card.device.architecture in architectures), None)
    for name, source, options in _cases(circuit, *others) if card else ():
        for row in report["shapes"]:
            if card and row["case"] == name and row["warps"] is None and "error" not in row:
                found = predict(card, source, options, ways_in=["decode_batch"], shots=_TRACED, shots_a_call=shots)
                row["modelled"] = found
                measured, modelled = row["shots_per_second"], found["shots_per_second"]
                print(f"{name}: {measured:,.0f} shots a second measured, and {modelled:,.0f} modelled for one {card}")
                path.write_text(json.dumps(report, indent=1) + "\n")


if __name__ == "__main__":
    one, both = (codes.memory_circuit("bb144", 0.003, both_bases=flag) for flag in (False, True))
    is_right = write_report(Path(sys.argv[1]), one, _TIMED, _CHECKED, both)
    try:
        add_predictions(Path(sys.argv[1]), one, _TIMED, both)
    except (ImportError, OSError) as error:  # It needs g++ and nvdisasm.
        print(f"The model could not run: {error}")
    sys.exit(not is_right)
