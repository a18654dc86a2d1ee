"""A shot's gap: the log-odds of its answer over all rivals found. docs/gaps.md lists the rivals."""

import functools
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import NO_RIVAL, Backend, Changes
from bpsf_gpu.bits import set_bits
from bpsf_gpu.core.overrides import Overrides
from bpsf_gpu.core.placing import on_host
from bpsf_gpu.core.translation import folded
from bpsf_gpu.model.merge import Members, log_odds, odd_probability
from bpsf_gpu.model.problem import Problem

_NOTHING = np.zeros(0, np.int64)


class GapFinder:
    """`distance` is the cost of the lightest logical error found. Added to any answer, that makes a rival."""

    def __init__(self, problem: Problem, backend: Backend, distance: float) -> None:
        self._problem, self._backend, self._distance = problem, backend, distance
        self._own = Overrides(problem.model.probabilities, _NOTHING, _NOTHING)

    def _effects(self, overrides: Overrides, shot: np.ndarray, members: Members) -> tuple[np.ndarray, np.ndarray]:
        shot = np.repeat(shot, np.diff(members.variable_starts, append=len(members.mechanisms)))
        return members.two_effects(folded(overrides.at(shot, members.mechanisms)))

    def _undetected(self, overrides: Overrides, shot: int) -> float:
        """The cheapest change of the prediction that merging hides: an unseen mechanism, or two of one variable."""
        merger = self._problem.merger
        unseen, several = merger.unseen, merger.members(np.flatnonzero(merger.has_rivals))
        chances = folded(overrides.at(np.full(len(unseen.mechanisms), shot), unseen.mechanisms))
        both = np.add(*self._effects(overrides, np.full(len(several.variable_starts), shot), several))
        return np.concatenate([log_odds(odd_probability(chances, unseen.effect_starts)), both]).min(initial=np.inf)

    @functools.cached_property
    def _can_hide(self) -> np.ndarray:
        """Marks the mechanisms that `_undetected` reads."""
        merger = self._problem.merger
        marks = np.append(merger.has_rivals, False)[merger.variable_of]
        marks[merger.unseen.mechanisms] = True
        return marks

    def find(
        self, syndromes: Any, decisions: Any, changes: Changes | None, overrides: Overrides | None, rows: np.ndarray
    ) -> np.ndarray:
        """`rows` are the shots' places among the overrides. Floats are worked out on the host, for the same bits."""
        problem, overrides = self._problem, overrides or self._own
        found = on_host(self._backend.find_gaps(syndromes, changes, decisions))
        nearest, together = (found >> 32) / problem.graph.scale, (found & 2**32 - 1) / 2**16
        gaps = np.where(found >> 32 == NO_RIVAL, np.inf, nearest - np.log(together))

        if problem.merger.has_rivals.any():  # A set variable may have had its second likeliest effect.
            shot, variable = set_bits(on_host(decisions))
            several = problem.merger.has_rivals[problem.source[variable]]
            first, second = self._effects(
                overrides, rows[shot[several]], problem.merger.members(problem.source[variable[several]])
            )
            np.logaddexp.at(odds := -gaps, shot[several], np.where(np.isinf(first), 0, first) - second)
            gaps = -odds
        shot, mechanism = overrides.entries()
        bounds = np.where(np.isin(rows, shot), np.inf, self._distance)
        is_hidden = np.isin(rows, shot[self._can_hide[mechanism]])
        bounds[~is_hidden] = np.minimum(bounds[~is_hidden], self._undetected(self._own, 0))
        bounds[is_hidden] = [self._undetected(overrides, row) for row in rows[is_hidden].tolist()]
        return np.maximum(np.minimum(gaps, bounds), 0)
