"""Merges the mechanisms that flip the same detectors into one variable."""

import dataclasses

import numpy as np

from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.sparse import label_equal_rows


def _starts(*labels: np.ndarray) -> np.ndarray:
    """Where any of the sorted labels changes."""
    return np.flatnonzero(np.any([np.diff(label, prepend=-1) != 0 for label in labels], axis=0))


def log_odds(p: np.ndarray) -> np.ndarray:
    """ln((1 - p) / p)."""
    with np.errstate(divide="ignore"):
        return np.log1p(-p) - np.log(p)


def odd_probability(p: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each run of the last axis, the probability that an odd number happen. Needs p <= 1/2."""
    with np.errstate(divide="ignore"):
        return np.abs(np.expm1(np.add.reduceat(np.log1p(-2 * p), starts, axis=-1))) / 2


def first_largest(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each run, the place of its first maximum."""
    largest = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values)))
    return np.minimum.reduceat(np.where(values == largest, np.arange(len(values)), len(values)), starts)


def ranges(starts: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some ranges joined together, and where each begins in that."""
    begins = np.cumsum(sizes) - sizes
    return np.repeat(starts - begins, sizes) + np.arange(sizes.sum()), begins


def _effects(model: ErrorModel, mechanisms: np.ndarray) -> np.ndarray:
    return label_equal_rows(model.observables[mechanisms]) if model.has_observables else np.arange(len(mechanisms))


@dataclasses.dataclass(frozen=True)
class Members:
    """The mechanisms of some variables, variable by variable, and within that effect by effect."""

    mechanisms: np.ndarray
    effect_starts: np.ndarray
    variable_starts: np.ndarray

    def _effects(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each effect's probability; and each variable's first effect, and its likeliest."""
        effects = odd_probability(probabilities, self.effect_starts)
        firsts = np.searchsorted(self.effect_starts, self.variable_starts)
        return effects, firsts, first_largest(effects, firsts)

    def representatives(self, probabilities: np.ndarray) -> np.ndarray:
        """For each variable, the likeliest mechanism of its likeliest effect. Takes a probability for each member."""
        if len(self.variable_starts) == len(self.mechanisms):
            return self.mechanisms
        return self.mechanisms[first_largest(probabilities, self.effect_starts)[self._effects(probabilities)[2]]]

    def likeliest_effects(self, probabilities: np.ndarray) -> np.ndarray:
        """For each variable, the probability of its likeliest effect."""
        effects, _, likeliest = self._effects(probabilities)
        return effects[likeliest]

    def two_effects(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each variable, the log-odds against its likeliest effect and its second likeliest."""
        effects, firsts, likeliest = self._effects(probabilities)
        first, effects[likeliest] = log_odds(effects[likeliest]), 0
        return first, log_odds(np.maximum.reduceat(effects, firsts))


class Merger:
    """Groups the usable mechanisms by their detectors, and within that by their *effect* on the prediction.

    It takes probabilities of at most 1/2.
    """

    def __init__(self, model: ErrorModel, usable: np.ndarray) -> None:
        is_seen = np.diff(model.detectors.indptr) > 0
        mechanisms = np.flatnonzero(usable & is_seen)
        variable = label_equal_rows(model.detectors[mechanisms])
        effect = _effects(model, mechanisms)
        order = np.lexsort((effect, variable))
        self.all = Members(mechanisms[order], _starts(variable[order], effect[order]), _starts(variable[order]))
        self.num_variables = len(self.all.variable_starts)
        self.variable_of = np.full(model.num_mechanisms, -1)
        self.variable_of[mechanisms] = variable
        self._sizes, self._starts_effect = np.bincount(variable), np.zeros(len(mechanisms), bool)
        self._starts_effect[self.all.effect_starts] = True
        self.has_rivals = np.bincount(variable[order][self.all.effect_starts]) > 1  # Several effects.

        matters = np.diff(model.observables.indptr) > 0 if model.has_observables else True
        unseen = np.flatnonzero(usable & ~is_seen & matters)
        effect = _effects(model, unseen)
        # Those that change the prediction and no detector, with a variable for each effect.
        self.unseen = Members(unseen[np.argsort(effect)], *[_starts(np.sort(effect))] * 2)

    def members(self, variables: np.ndarray) -> Members:
        places, starts = ranges(self.all.variable_starts[variables], self._sizes[variables])
        return Members(self.all.mechanisms[places], np.flatnonzero(self._starts_effect[places]), starts)

    def merge(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns each variable's probability, and the mechanism that stands for it."""
        p = probabilities[self.all.mechanisms]
        merged = p if self.num_variables == len(p) else odd_probability(p, self.all.variable_starts)
        return merged, self.all.representatives(p)
