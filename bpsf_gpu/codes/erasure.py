"""Turns a share of a circuit's depolarising noise into erasure."""

import numbers
import re

import stim

from bpsf_gpu.model.sizes import check_size

_QUBITS = {"DEPOLARIZE1": 1, "DEPOLARIZE2": 2}


def _exact_line(step: stim.CircuitInstruction) -> str:
    """Stim itself prints only six digits of an argument."""
    arguments = ",".join(map(repr, step.gate_args_copy()))
    return re.sub(r"^(\w+(?:\[.*?\])?)\(.*?\)", lambda match: f"{match[1]}({arguments})", str(step))


def with_erasure(circuit: stim.Circuit, share: float) -> stim.Circuit:
    """Each qubit of a gate is erased on its own, with half of the gate's share. Its herald is the next detector."""
    if not isinstance(share, numbers.Real) or not 0 <= share <= 1:
        raise ValueError(f"erasure must be a share of the noise, from 0 to 1, but is {share!r}.")
    if not share:
        return circuit
    check_size(circuit)
    lines, places, count = [], list[int](), 0  # `places` has each old measurement's place among the new.
    for step in circuit.flattened():
        name, targets, arguments = step.name, step.targets_copy(), step.gate_args_copy()
        if name in _QUBITS and arguments[0]:
            qubits = " ".join(str(target.value) for target in targets)
            lines += [f"{name}({arguments[0] * (1 - float(share))!r}) {qubits}"] * (share < 1)
            lines.append(f"HERALDED_ERASE({arguments[0] * float(share) / _QUBITS[name]!r}) {qubits}")
            lines += [f"DETECTOR[herald] rec[{k}]" for k in range(-len(targets), 0)]
            count += len(targets)
            continue
        targets = [stim.target_rec(places[t.value] - count) if t.is_measurement_record_target else t for t in targets]
        lines.append(_exact_line(stim.CircuitInstruction(name, targets, arguments, tag=step.tag)))
        places += range(count, count := count + step.num_measurements)
    return stim.Circuit("\n".join(lines))
