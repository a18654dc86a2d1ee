"""The coordinates of a circuit's qubits and detectors."""

import math

import numpy as np
import stim


def places_in_blocks(counts: list[int]) -> np.ndarray:
    """An (x, y) for the qubits of a code with no geometry. Each kind of qubit fills rows of its own."""
    width, top, blocks = math.isqrt(sum(counts)) + 1, 0, []
    for count in counts:
        rows, columns = np.divmod(np.arange(count), width)
        blocks.append(np.column_stack([columns, top + rows]))
        top += math.ceil(count / width) + 1
    return np.vstack(blocks)


def without_coordinates(circuit: stim.Circuit) -> stim.Circuit:
    bare = stim.Circuit()
    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            bare.append(stim.CircuitRepeatBlock(step.repeat_count, without_coordinates(step.body_copy()), tag=step.tag))
        elif step.name == "DETECTOR":
            bare.append(stim.CircuitInstruction(step.name, step.targets_copy(), tag=step.tag))
        elif step.name not in ("QUBIT_COORDS", "SHIFT_COORDS"):
            bare.append(step)
    return bare
