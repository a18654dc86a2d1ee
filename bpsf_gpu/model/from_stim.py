"""Reads Stim circuits and detector error models."""

import collections
import re

import numpy as np
import stim

from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.limits import check_limit
from bpsf_gpu.model.sparse import binary_matrix

_ERROR_LINE = re.compile(r"^error\(([^)]*)\)(.*)$", re.MULTILINE)
_UNROLLED = "instructions and targets once its loops are unrolled"


def check_size(source: stim.Circuit | stim.DetectorErrorModel) -> None:
    """Refuses what is too large to expand. Counts in Python, since Stim's own counts can wrap around."""
    repetitions = [1]
    totals: collections.Counter[str] = collections.Counter()
    for line in str(source.without_tags()).splitlines():
        line = line.strip()
        if line.endswith("{"):
            repetitions.append(repetitions[-1] * max(1, int(line.split()[1])))
        elif line == "}":
            repetitions.pop()
        elif line.startswith("error"):
            totals["error mechanisms"] += repetitions[-1]
        elif line.startswith("DETECTOR"):
            totals["detectors"] += repetitions[-1]
        elif line.startswith("shift_detectors"):
            totals["detectors"] += repetitions[-1] * int(line.split()[-1])
        totals[_UNROLLED] += repetitions[-1] * (1 + line.count(" "))
    for what in ("detectors", "error mechanisms", _UNROLLED):
        check_limit(what, totals[what])
    check_limit("detectors", source.num_detectors)
    check_limit("observables", source.num_observables)


def error_model_of(circuit: stim.Circuit, *, decompose: bool = False) -> stim.DetectorErrorModel:
    """The circuit's detector error model, with disjoint errors treated as independent."""
    if not isinstance(circuit, stim.Circuit):
        raise TypeError(
            f"circuit must be a stim.Circuit, but is a {type(circuit).__name__}. "
            "For a file use stim.Circuit.from_file, and for a model Decoder.from_detector_error_model."
        )
    check_size(circuit)
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True, decompose_errors=decompose)
    except ValueError as error:
        raise ValueError(f"Stim cannot make an error model of the circuit: {error}") from None


def from_detector_error_model(dem: stim.DetectorErrorModel) -> ErrorModel:
    """One mechanism for each `error` instruction of the flattened model."""
    if not isinstance(dem, stim.DetectorErrorModel):
        raise TypeError(
            f"dem must be a stim.DetectorErrorModel, but is a {type(dem).__name__}. "
            "For a file use stim.DetectorErrorModel.from_file, and for a circuit Decoder.from_stim_circuit."
        )
    check_size(dem)
    # Reading the text is several times faster than visiting Stim's objects one by one.
    errors = _ERROR_LINE.findall(str(dem.without_tags().flattened()))
    probabilities = np.array([float(probability) for probability, _ in errors])
    counts = [targets.count("D") + targets.count("L") for _, targets in errors]
    text = "".join(targets for _, targets in errors).replace(" ^", "").replace("D", "0 ").replace("L", "1 ")
    kind, target = np.fromstring(text, np.int64, sep=" ").reshape(-1, 2).T
    mechanism = np.repeat(np.arange(len(errors)), counts)
    return ErrorModel(
        binary_matrix(mechanism[kind == 0], target[kind == 0], (len(errors), dem.num_detectors)),
        probabilities,
        binary_matrix(mechanism[kind == 1], target[kind == 1], (len(errors), dem.num_observables)),
        has_observables=True,
    )
