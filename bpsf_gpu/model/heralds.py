"""Heralds: detectors that report an erasure. They leave the graph, and a fired one changes its errors' priors."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import stim
from scipy.sparse import csr_array, hstack

from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.sparse import hash_rows, mix, row_of_entries

TAG = "herald"
_HERALDED = ("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")
_MAX_PAULIS = 3  # The errors of one qubit.
# A leaked qubit randomises what it touches. So the chances that a leakage model gives, given a herald, come to about a
# half or more. No herald fires so often.
_CONDITIONAL = 0.45


@dataclasses.dataclass(frozen=True)
class Known:
    """Heralds that need no check, since they come from the circuit or from a stored decoder."""

    detectors: np.ndarray


def of_circuit(circuit: stim.Circuit) -> np.ndarray:
    """The detectors that read a herald and nothing else, but for bits from MPAD, which can make it imperfect."""
    if "HERALDED" not in str(circuit):
        return np.zeros(0, np.int64)
    kinds, found, detector = bytearray(), [], 0  # For each record: 2 for a herald, 1 for padding, and else 0.
    for step in circuit.flattened():
        if step.name == "DETECTOR":
            read = [kinds[target.value] for target in step.targets_copy()]
            found += [detector] if 2 in read and 0 not in read else []
            detector += 1
        elif step.num_measurements:
            kinds += bytes([2 if step.name in _HERALDED else step.name == "MPAD"]) * step.num_measurements
    return np.array(found, np.int64)


def has_tags(dem: stim.DetectorErrorModel) -> bool:
    return f"detector[{TAG}]" in str(dem)


def tagged(dem: stim.DetectorErrorModel) -> np.ndarray:
    """Those from `DETECTOR[herald]`."""
    steps = dem.flattened() if has_tags(dem) else ()
    found = [t.val for step in steps if step.type == "detector" and step.tag == TAG for t in step.targets_copy()]
    return np.unique(np.array(found, np.int64))


def unshared(model: ErrorModel, detectors: np.ndarray) -> np.ndarray:
    """Leaves out each that shares an error with another. Those stay ordinary detectors."""
    lights = model.detectors[:, detectors]
    return np.delete(detectors, lights[np.diff(lights.indptr) > 1].indices)


def of_model(model: ErrorModel) -> np.ndarray:
    """The detectors whose errors are those of an erased qubit: equally likely, and a group once the detector is
    taken from them. Where the group is of two, an ordinary error must do what its other member does."""
    lone = model.detectors[(np.diff(model.detectors.indptr) == 1) & (np.diff(model.observables.indptr) == 0)]
    suspects = np.unique(lone.indices)
    if not len(suspects):
        return suspects.astype(np.int64)
    hashes, label = np.unique(
        hash_rows(hstack([model.detectors, model.observables], format="csr")), return_inverse=True
    )
    chances, lights = np.bincount(label, model.probabilities), csr_array(model.detectors[:, suspects].T)
    herald, error = np.divmod(np.unique(row_of_entries(lights) * len(hashes) + label[lights.indices]), len(hashes))
    starts, size = np.searchsorted(herald, np.arange(len(suspects))), np.bincount(herald)
    rests = hashes[error] ^ mix(suspects)[herald]
    are_equal = np.maximum.reduceat(chances[error], starts) <= (1 + 1e-4) * np.minimum.reduceat(chances[error], starts)
    total = np.bitwise_xor.reduceat(rests, starts)
    is_group = are_equal & ((size <= 2) | ((size == 4) & (total == 0)))
    is_certain = is_group & ((size == 4) | ((size == 2) & np.isin(total, hashes)))
    # One such detector could be chance. Where most of these are certain, the rest are heralds too.
    has_heralds = is_certain.sum() > max(is_group.sum() - (size == 1).sum() - is_certain.sum(), 2)
    return unshared(model, suspects[is_group & has_heralds].astype(np.int64))


def _fires_alone(model: ErrorModel) -> np.ndarray:
    """For each detector, whether some error flips no other."""
    return np.isin(np.arange(model.num_detectors), model.detectors[np.diff(model.detectors.indptr) == 1].indices)


def are_conditional(model: ErrorModel, heralds: np.ndarray) -> np.ndarray:
    """For each herald, whether its errors have their chances *given* that it fired, as in a model of leakage.

    Otherwise an error's chance is that of both, as in Stim. The harmless outcome then has an error too, unless the
    herald makes some harm certain.
    """
    errors = csr_array(model.detectors[:, heralds].T)
    herald, chances = row_of_entries(errors), model.probabilities[errors.indices]
    is_never_alone = ~_fires_alone(model)[heralds]
    is_leakage = (is_never_alone & (np.bincount(herald, chances, len(heralds)) >= _CONDITIONAL)).any()
    return (is_never_alone & is_leakage) | (np.bincount(herald, chances >= _CONDITIONAL, len(heralds)) > 0)


def warn_of_leakage(model: ErrorModel, heralds: np.ndarray) -> None:
    """Of unnamed detectors that never fire alone, and whose likely errors are rare ones with that detector added."""
    likely = np.flatnonzero(model.probabilities >= _CONDITIONAL / 2)
    if not len(likely):
        return
    hashes, flips = hash_rows(hstack([model.detectors, model.observables], format="csr")), model.detectors[likely]
    is_copy = np.isin(
        hashes[likely][row_of_entries(flips)] ^ mix(flips.indices), hashes[model.probabilities < _CONDITIONAL / 4]
    )
    cleared = flips.indices[~is_copy | _fires_alone(model)[flips.indices]]
    suspects = np.setdiff1d(flips.indices, np.concatenate([cleared, heralds]))
    if len(suspects := unshared(model, suspects)):
        warnings.warn(
            f"{len(suspects)} detectors, from D{suspects[0]} on, look like heralds of leakage whose errors have their "
            f"chances given the herald. If so, they are misread: name them as heralds, or tag them [{TAG}].",
            stacklevel=5,
        )


def _indices(heralds: Any, count: int) -> np.ndarray:
    given = np.asarray(sorted(heralds) if isinstance(heralds, set | frozenset) else heralds)
    if given.dtype == bool and given.shape == (count,):
        return np.flatnonzero(given)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(
            f"heralds must list detectors by their indices, or have a bool for each of the {count}, but is "
            f"{given.dtype} of shape {given.shape}."
        )
    for index in given[(given < 0) | (given >= count)][:1]:
        raise ValueError(f"heralds names detector {index}, but the model's detectors are 0 to {count - 1}.")
    indices, times = np.unique(given.astype(np.int64), return_counts=True)
    for index in indices[times > 1][:1]:
        raise ValueError(f"heralds names detector {index} more than once.")
    return indices


def checked(model: ErrorModel, heralds: Any) -> np.ndarray:
    """The caller's `heralds=` as sorted indices."""
    if isinstance(heralds, Known):
        return heralds.detectors
    indices = _indices([] if heralds is None else heralds, model.num_detectors)
    lights = model.detectors[:, indices]
    for error in np.flatnonzero(np.diff(lights.indptr) > 1)[:1]:
        first, second = indices[lights[[error]].indices[:2]]
        raise ValueError(
            f"heralds names detectors {first} and {second}, but error {error} flips both. No error lights two heralds, "
            "so one of them is an ordinary detector."
        )
    is_plausible = _fires_alone(model)[indices] | are_conditional(model, indices)
    errors = np.bincount(lights.indices, minlength=len(indices))
    for place in np.flatnonzero(~is_plausible & (errors > _MAX_PAULIS))[:1]:
        raise ValueError(
            f"heralds names detector {indices[place]}, which is not a herald: each of its {errors[place]} errors flips "
            "other detectors too. An erasure also fires its herald alone, when it does no harm, and a leak "
            "makes its errors likely."
        )
    return indices


class Heralds:
    """Of an erasure's errors at most one happens. Those that flip nothing else are *harmless*."""

    def __init__(self, model: ErrorModel, detectors: np.ndarray) -> None:
        self.detectors, self._probabilities = detectors, model.probabilities
        self._errors = csr_array(model.detectors[:, detectors].T)
        self._is_harmless = (np.diff(model.detectors.indptr) == 1) & (np.diff(model.observables.indptr) == 0)
        self.is_heralded = np.zeros(model.num_mechanisms, bool)
        self.is_heralded[self._errors.indices] = True
        self._is_conditional = np.zeros(model.num_mechanisms, bool)
        self._is_conditional[self._errors[are_conditional(model, detectors)].indices] = True

    def _outcomes(self, errors: csr_array, probabilities: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each entry of some heralds' rows: if it does harm; its herald's chance of none, and of the likeliest."""
        herald, harms, likeliest = row_of_entries(errors), ~self._is_harmless[errors.indices], np.zeros(errors.shape[0])
        np.maximum.at(likeliest, herald, probabilities * harms)
        return harms, np.bincount(herald, probabilities * ~harms, errors.shape[0])[herald], likeliest[herald]

    def quiet_probabilities(self) -> np.ndarray:
        """Each mechanism's, given that no herald fired.

        A perfect herald fires alone as often as with any one error. Any more is a flip of its own, which can hide one.
        """
        mechanisms, probabilities = self._errors.indices, self._probabilities.copy()
        harms, harmless, likeliest = self._outcomes(self._errors, probabilities[mechanisms])
        probabilities[mechanisms] *= harms * np.where(
            harmless > 1.01 * likeliest, np.minimum(harmless - likeliest, 0.5), 0
        )
        return np.where(self._is_conditional, 0, probabilities)

    def errors_of(self, shot: np.ndarray, herald: np.ndarray) -> tuple[np.ndarray, csr_array]:
        """For fired heralds, by their places in `detectors`: the shot of each of their errors, and those."""
        errors = self._errors[herald]
        return np.repeat(shot, np.diff(errors.indptr)), errors

    def given_fired(self, errors: csr_array, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Marks the errors that do harm, and gives each its odds over its herald's likeliest other outcome."""
        harms, harmless, likeliest = self._outcomes(errors, probabilities)
        is_likeliest = harms & (1.01 * probabilities >= likeliest)
        stands_out = is_likeliest & (np.bincount(herald := row_of_entries(errors), is_likeliest)[herald] == 1)
        runner_up = self._outcomes(errors, np.where(is_likeliest, 0, probabilities))[2]
        rival = np.maximum(harmless, np.where(stands_out, runner_up, likeliest))
        of_erasure = probabilities / np.maximum(probabilities + rival, 1e-300)
        return harms, np.where(self._is_conditional[errors.indices], probabilities, of_erasure)
