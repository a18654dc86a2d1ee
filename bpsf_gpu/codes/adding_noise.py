"""Puts a noise model on a circuit that has none."""

from collections.abc import Iterator

import stim

from bpsf_gpu.codes.noise import Noise, model_named

_ANNOTATIONS = ("DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "MPAD")


def _instructions(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    """Those of a loop come once."""
    for step in circuit:
        yield from _instructions(step.body_copy()) if isinstance(step, stim.CircuitRepeatBlock) else [step]


def _is_channel(step: stim.CircuitInstruction) -> bool:
    gate = stim.gate_data(step.name)
    return gate.is_noisy_gate and not gate.produces_measurements


def has_noise(circuit: stim.Circuit) -> bool:
    return any(
        stim.gate_data(step.name).is_noisy_gate and any(step.gate_args_copy()) for step in _instructions(circuit)
    )


class _Writer:
    """Writes one block, a layer at a time. A layer ends at a TICK, at a loop, or when a qubit is used again."""

    def __init__(self, qubits: set[int], p: float, noise: Noise) -> None:
        self._qubits, self._p, self._noise = qubits, p, noise
        self._lines: list[str] = []
        self._busy: set[int] = set()
        self._is_slow = False

    def write(self, block: stim.Circuit) -> str:
        for step in block:
            if isinstance(step, stim.CircuitRepeatBlock):
                self._end_layer()
                body = _Writer(self._qubits, self._p, self._noise).write(step.body_copy())
                self._lines += [f"REPEAT {step.repeat_count} {{", body, "}"]
            elif step.name == "TICK":
                self._end_layer()
                self._lines.append(str(step))
            elif step.name in _ANNOTATIONS or step.name.startswith("HERALDED"):
                self._lines.append(str(step))
            elif not _is_channel(step):
                self._operate(step)
        self._end_layer()
        return "\n".join(self._lines)

    def _operate(self, step: stim.CircuitInstruction) -> None:
        gate, noise = stim.gate_data(step.name), self._noise
        arguments = f"({noise.measurement * self._p!r})" if gate.produces_measurements else ""
        heading = str(stim.CircuitInstruction(step.name, tag=step.tag)) + arguments
        written = str(stim.CircuitInstruction(step.name, step.targets_copy())).split()[1:]
        words = zip(*[iter(written)] * (1 + gate.is_two_qubit_gate), strict=True)
        gates, faults = list[str](), list[str]()
        for group, word in zip(step.target_groups(), words, strict=True):
            qubits = [target.qubit_value for target in group]
            if None not in qubits:  # Otherwise it is a Pauli gate with a classical control, which software applies.
                if not self._busy.isdisjoint(qubits):
                    self._lines += gates + faults
                    gates, faults = [], []
                    self._end_layer()
                self._busy.update(qubits)
                self._is_slow |= gate.produces_measurements or gate.is_reset
                faults += self._faults_after(gate, qubits)
            gates.append(" ".join([heading, *word]))
        self._lines += gates + faults

    def _faults_after(self, gate: stim.GateData, qubits: list[int]) -> list[str]:
        targets = " ".join(map(str, qubits))
        if gate.is_reset:
            return [f"{'Z' if gate.name.endswith('X') else 'X'}_ERROR({self._noise.reset * self._p!r}) {targets}"]
        if gate.produces_measurements:
            return []
        if len(qubits) > 2:
            raise ValueError(f"The noise models have no rule for {gate.name} on {len(qubits)} qubits. Decompose it.")
        return [f"DEPOLARIZE{len(qubits)}({self._p * (self._noise.idle if len(qubits) == 1 else 1)!r}) {targets}"]

    def _end_layer(self) -> None:
        if self._busy and (idle := " ".join(map(str, sorted(self._qubits - self._busy)))):
            strengths = self._noise.idle, self._noise.waiting * self._is_slow
            self._lines += [f"DEPOLARIZE1({strength * self._p!r}) {idle}" for strength in strengths if strength]
        self._busy, self._is_slow = set(), False


def add_noise(circuit: stim.Circuit, p: float, noise: str = "uniform") -> stim.Circuit:
    """A copy of a noiseless circuit, under "uniform" or "si1000" noise.

    A layer of gates ends at a `TICK`, or when a qubit is used again. Qubits that a layer leaves out get idle noise.

    >>> print(add_noise(stim.Circuit("R 0 1\\nTICK\\nMPP Z0*Z1"), 0.01))
    R 0 1
    X_ERROR(0.01) 0 1
    TICK
    MPP(0.01) Z0*Z1
    """
    if not isinstance(circuit, stim.Circuit):
        raise TypeError(f"circuit must be a stim.Circuit, but is a {type(circuit).__name__}.")
    model = model_named(noise, p)
    if has_noise(circuit):
        raise ValueError("The circuit already has noise. Decode it as it is, or take circuit.without_noise() first.")
    operations = (step for step in _instructions(circuit) if step.name not in _ANNOTATIONS)
    qubits = {target.qubit_value for step in operations for target in step.targets_copy()} - {None}
    return stim.Circuit(_Writer(qubits, float(p), model).write(circuit))
