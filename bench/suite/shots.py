"""Shots whose true errors are known."""

import dataclasses
from pathlib import Path

import numpy as np
import stim
from scipy.sparse import csr_array

from bpsf_gpu.model.from_stim import from_detector_error_model
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.model.sparse import binary_matrix
from bpsf_gpu.simulation.sampling import fault_rates, outcome_of


@dataclasses.dataclass(frozen=True)
class Shots:
    syndromes: np.ndarray  # These two are bit-packed.
    observables: np.ndarray
    weights: np.ndarray | None  # Of the true errors.


def sample_model(dem: stim.DetectorErrorModel, count: int, seed: int) -> Shots:
    model, random = from_detector_error_model(dem), np.random.default_rng(seed)
    faults = np.repeat(np.arange(model.num_mechanisms), random.poisson(count * fault_rates(model.probabilities)))
    shot = random.integers(count, size=len(faults))
    errors: csr_array = binary_matrix(shot, faults, (count, model.num_mechanisms))
    return Shots(*outcome_of(model, faults, shot, count), errors @ log_odds(model.probabilities))


def sample(
    source: stim.Circuit | stim.DetectorErrorModel, dem: stim.DetectorErrorModel, count: int, seed: int
) -> Shots:
    """A herald's errors exclude each other, which a model cannot say. Those shots come from the circuit."""
    if "HERALDED" not in str(source):
        return sample_model(dem, count, seed)
    sampler = source.compile_detector_sampler(seed=seed)
    syndromes, observables = sampler.sample(count, separate_observables=True, bit_packed=True)
    return Shots(syndromes, observables, None)


def recorded(folder: Path, dem: stim.DetectorErrorModel, count: int) -> Shots:
    """The first shots of a machine's data."""
    widths = {"detection_events.b8": dem.num_detectors, "obs_flips_actual.01": dem.num_observables}
    syndromes, observables = (
        stim.read_shot_data_file(path=folder / name, format=name[-2:], num_detectors=width, bit_packed=True)[:count]
        for name, width in widths.items()
    )
    return Shots(syndromes, observables, None)
