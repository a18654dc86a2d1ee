"""What a task's light logical errors say about its circuit."""

import warnings
from collections.abc import Sequence

import stim

from bpsf_gpu import codes, logicals
from bpsf_gpu.model import from_stim
from bpsf_gpu.simulation.tasks import CircuitTask, Task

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


def warn_if_short(code: codes.Code, basis: str) -> None:
    """Hook errors lie within a round, so two rounds show them."""
    if code.distance is None or code.schedule_name is None or not code.k:
        return
    dem = from_stim.error_model_of(codes.memory_circuit(code, 0.001, rounds=2, basis=basis))
    found = logicals.search(from_stim.from_detector_error_model(dem), _QUICK_EFFORT).logicals
    if found and len(found[0]) < code.distance:
        warnings.warn(
            f"{len(found[0])} faults of this circuit can flip a logical unseen, though the code's distance is "
            f"{code.distance}. `bpsf distance` shows them, and --schedule sets another order of gates.",
            stacklevel=2,
        )
