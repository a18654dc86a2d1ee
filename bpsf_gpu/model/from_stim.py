"""Reads Stim circuits and detector error models."""

import numpy as np
import stim

from bpsf_gpu.model import heralds
from bpsf_gpu.model.blocks import FAR, Loop
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.limits import check_limit
from bpsf_gpu.model.sizes import check_folds, check_growth, check_size, totals_of


def error_model_of(circuit: stim.Circuit, *, decompose: bool = False, unrolls: bool = True) -> stim.DetectorErrorModel:
    """The circuit's detector error model, with disjoint errors treated as independent.

    Unless the caller `unrolls` it, the circuit's loops may be of any length.
    """
    if not isinstance(circuit, stim.Circuit):
        raise TypeError(
            f"circuit must be a stim.Circuit, but is a {type(circuit).__name__}. "
            "For a file use stim.Circuit.from_file, and for a model from_detector_error_model."
        )
    if unrolls:
        check_size(circuit)
    check_growth(circuit)
    if not unrolls:
        check_folds(circuit)
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True, decompose_errors=decompose)
    except ValueError as error:
        raise ValueError(f"Stim cannot make an error model of the circuit: {error}") from None


def _check_type(dem: stim.DetectorErrorModel) -> None:
    if not isinstance(dem, stim.DetectorErrorModel):
        raise TypeError(
            f"dem must be a stim.DetectorErrorModel, but is a {type(dem).__name__}. "
            "For a file use stim.DetectorErrorModel.from_file, and for a circuit from_stim_circuit."
        )


def from_detector_error_model(dem: stim.DetectorErrorModel) -> ErrorModel:
    """One mechanism for each `error` instruction of the flattened model."""
    _check_type(dem)
    check_size(dem)
    return Loop.parse(dem).unrolled(dem.num_detectors, dem.num_observables)


def find_heralds(model: ErrorModel, dem: stim.DetectorErrorModel, circuit: stim.Circuit | None = None) -> heralds.Known:
    """Those that the circuit or the model shows, and those that are tagged."""
    declared = heralds.tagged(dem) if circuit is None else np.union1d(heralds.tagged(dem), heralds.of_circuit(circuit))
    found = heralds.unshared(model, declared)
    # A guess never displaces a herald that was declared.
    found = np.union1d(found, heralds.unshared(model, np.union1d(found, heralds.of_model(model))))
    heralds.warn_of_leakage(model, found)
    return heralds.Known(found)


def heralds_of_circuit(circuit: stim.Circuit, dem: stim.DetectorErrorModel) -> heralds.Known | None:
    """None if the circuit shows no more than its model does. Then nothing is unrolled."""
    if "HERALDED" not in str(circuit):
        return None
    return find_heralds(from_detector_error_model(dem), dem, circuit)


def rolled_up(dem: stim.DetectorErrorModel) -> Loop:
    _check_type(dem)
    if (detectors := totals_of(dem)["detectors"]) >= FAR // 2:
        raise ValueError(f"The model has {detectors:,} detectors, which Stim cannot count.")
    check_limit("observables", dem.num_observables)
    return Loop.parse(dem)
