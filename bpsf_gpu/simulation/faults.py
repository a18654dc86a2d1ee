"""What a task's light logical errors say about its circuit."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import stim

from bpsf_gpu import codes, logicals
from bpsf_gpu.model import from_stim
from bpsf_gpu.simulation.tasks import CapacityTask, CircuitTask, Task

_QUICK_EFFORT = 128


def places_of(task: Task, part: int, errors: Sequence[int]) -> list[str]:
    """For each error, one fault that causes it."""
    if not isinstance(task, CircuitTask):
        return [f"{'XZ'[part]} on qubit {qubit}" for qubit in errors]
    model, names = task.models[0], []
    for error in errors:
        detectors, observables = model.detectors[[error]].indices, model.observables[[error]].indices
        names.append(" ".join([*(f"D{d}" for d in sorted(detectors)), *(f"L{k}" for k in sorted(observables))]))
    wanted = stim.DetectorErrorModel("\n".join(f"error(1) {name}" for name in names))
    places = dict.fromkeys(names, "a fault")
    for found in task.circuit.explain_detector_error_model_errors(
        dem_filter=wanted, reduce_to_one_representative_error=True
    ):
        for place in found.circuit_error_locations:
            gate = place.instruction_targets
            paulis = "*".join(f"{t.gate_target.pauli_type}{t.gate_target.value}" for t in place.flipped_pauli_product)
            qubits = " ".join(str(t.gate_target.value) for t in gate.targets_in_range if not t.gate_target.is_combiner)
            name = " ".join(str(term.dem_target) for term in found.dem_error_terms)
            places[name] = f"{paulis or 'a wrong outcome'} from {gate.gate} {qubits}, after {place.tick_offset} ticks"
    return [f"{places[name]}, which flips {name}" for name in names]


def _lightest(task: Task, effort: int, seed: int, threads: int | None) -> dict[str, Any]:
    heralds = (
        from_stim.find_heralds(task.models[0], task.dem, task.circuit).detectors
        if isinstance(task, CircuitTask)
        else ()
    )
    searches = [logicals.search(model, effort, seed, threads, heralds) for model in task.models]
    report: dict[str, Any] = {"exact": all(search.is_exact for search in searches)}
    found = [(errors, part) for part, search in enumerate(searches) for errors in search.logicals[:1]]
    if not found:
        return report | {"distance": None, "hits": 0, "distinct": 0, "errors": [], "faults": []}
    errors, part = min(found, key=lambda pair: len(pair[0]))
    hits = [times for search in searches for other, times in search.hits.items() if len(other) == len(errors)]
    report |= {"distance": len(errors), "hits": sum(hits), "distinct": len(hits), "errors": list(errors)}
    return report | {"faults": places_of(task, part, errors)}


def distance_report(tasks: Sequence[Task], effort: int, seed: int, threads: int | None) -> dict[str, Any]:
    """Of one task, or of a code's two memories. Then it is the weaker one's, and `bases` has each."""
    found = [_lightest(task, effort, seed, threads) for task in tasks]
    task, weakest = min(zip(tasks[::-1], found[::-1], strict=True), key=lambda pair: pair[1]["distance"] or math.inf)
    report = {"task": task.metadata, **weakest, "exact": all(each["exact"] for each in found)}
    if (code := task.code) is None:
        return report
    of_code = weakest
    if isinstance(task, CircuitTask):
        of_code = _lightest(CapacityTask(code, 0.01), effort, seed, threads)
        report |= {
            "depth": len(code.schedule),
            "bases": {t.metadata["basis"]: f for t, f in zip(tasks, found, strict=True)},
        }
    return report | {"code": {"n": code.n, "k": code.k, "d": of_code["distance"], "exact": of_code["exact"]}}


def warn_if_short(code: codes.Code, basis: str) -> None:
    """Hook errors lie within a round, so two rounds show them."""
    if code.distance is None or code.schedule_name is None or not code.k:
        return
    dem = from_stim.error_model_of(codes.memory_circuit(code, 0.001, rounds=2, basis=basis))
    found = logicals.search(from_stim.from_detector_error_model(dem), _QUICK_EFFORT).logicals
    if found and len(found[0]) < code.distance:
        warnings.warn(
            f"{len(found[0])} faults of this circuit can flip a logical unseen, though the code's distance is "
            f"{code.distance}. `bpsf distance` shows them. With matrices, --schedule sets another order of gates.",
            stacklevel=2,
        )
