"""Merges the mechanisms that flip the same detectors into one variable."""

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


def _first_largest(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each run of each row, the place of its first maximum."""
    width = values.shape[1]
    largest = np.repeat(np.maximum.reduceat(values, starts, axis=1), np.diff(starts, append=width), axis=1)
    return np.minimum.reduceat(np.where(values == largest, np.arange(width), width), starts, axis=1)


def _effects(model: ErrorModel, mechanisms: np.ndarray) -> np.ndarray:
    return label_equal_rows(model.observables[mechanisms]) if model.has_observables else np.arange(len(mechanisms))


class Merger:
    """Groups the usable mechanisms by their detectors, and within that by their *effect* on the prediction."""

    def __init__(self, model: ErrorModel, usable: np.ndarray) -> None:
        is_seen = np.diff(model.detectors.indptr) > 0
        mechanisms = np.flatnonzero(usable & is_seen)
        variable = label_equal_rows(model.detectors[mechanisms])
        effect = _effects(model, mechanisms)
        order = np.lexsort((effect, variable))
        self._mechanisms = mechanisms[order]
        self._variable_starts = _starts(variable[order])
        self._effect_starts = _starts(variable[order], effect[order])
        self._first_effects = np.searchsorted(self._effect_starts, self._variable_starts)

        matters = np.diff(model.observables.indptr) > 0 if model.has_observables else True
        unseen = np.flatnonzero(usable & ~is_seen & matters)
        effect = _effects(model, unseen)
        self._unseen, self._unseen_starts = unseen[np.argsort(effect)], _starts(np.sort(effect))

    def merge(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns each variable's probability, and the mechanism that stands for it.

        Takes one row of probabilities, none above 1/2, for each set of priors.
        """
        p = probabilities.take(self._mechanisms, axis=1)
        if len(self._variable_starts) == len(self._mechanisms):
            return p, np.broadcast_to(self._mechanisms, p.shape)
        effect = _first_largest(odd_probability(p, self._effect_starts), self._first_effects)
        likeliest = np.take_along_axis(_first_largest(p, self._effect_starts), effect, axis=1)
        return odd_probability(p, self._variable_starts), self._mechanisms[likeliest]

    def rivals(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes of prediction that merging hides from the graph, as log-odds. Takes what `merge` takes.

        Returns what it costs to give each variable its second likeliest effect, if it is set. And, for each row, the
        cheapest change that any answer allows: an unseen mechanism, or two effects of one variable at once.
        """
        unseen = odd_probability(probabilities.take(self._unseen, axis=1), self._unseen_starts)
        always = log_odds(unseen).min(axis=1, initial=np.inf)
        if len(self._first_effects) == len(self._effect_starts):
            return np.broadcast_to(np.inf, (len(probabilities), len(self._first_effects))), always
        effects = odd_probability(probabilities.take(self._mechanisms, axis=1), self._effect_starts)
        likeliest = _first_largest(effects, self._first_effects)
        first = log_odds(np.take_along_axis(effects, likeliest, axis=1))
        np.put_along_axis(effects, likeliest, 0, axis=1)
        second = log_odds(np.maximum.reduceat(effects, self._first_effects, axis=1))
        return second - np.where(np.isinf(first), 0, first), np.minimum(always, (first + second).min(axis=1))
