"""A shot's gap: the log-odds of its correction over all rivals found. docs/gaps.md lists the rivals."""

import functools
import math
from typing import Any

import numpy as np

from bpsf_gpu import backends
from bpsf_gpu.backends.base import NO_RIVAL, Backend, VariablePriors
from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.bits import set_bits
from bpsf_gpu.core.compile import CompiledModel
from bpsf_gpu.core.distance import odds_of_logicals
from bpsf_gpu.core.mechanism_map import folded
from bpsf_gpu.core.placing import on_host
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.model.merge import Members, log_odds, odd_probability
from bpsf_gpu.search.graph import OBSERVED

_NOTHING = np.zeros(0, np.int64)
_GAP_IF_GIVEN_UP = 1.0  # About one such shot in four fails, whatever rivals are found.
# The log-odds against a missed rival after a slow first pass: at least so much, or this share of a quiet shot's gap.
_MIN_GAP_IF_SLOW, _SHARE_IF_SLOW = 7.0, 0.25


class GapFinder:
    """Added to any correction, each of the model's logical errors makes a rival. So their odds bound a gap."""

    def __init__(self, compiled: CompiledModel, backend: Backend, placement: backends.Placement) -> None:
        assert isinstance(compiled.plan, SearchPlan)
        self._compiled, self._backend = compiled, backend
        # A window's rivals may not use the errors that it cut off, and its effects tell more than the prediction.
        self._is_window, plan = compiled.model.classes is not None, compiled.plan
        if compiled.is_cut is not None and compiled.is_cut.any():
            self._backend = backends.create(plan := plan.without(compiled.is_cut), placement)
        with np.errstate(divide="ignore"):
            self._bound = min(compiled.distance, -np.log(odds_of_logicals(plan)))
        self._own = ShotPriors(compiled.model.probabilities, _NOTHING, _NOTHING)

    @functools.cached_property
    def _odds_if_slow(self) -> float:
        """Rivals are missed only among errors of over two detectors, so this goes by their share."""
        compiled = self._compiled
        assert isinstance(compiled.plan, SearchPlan)
        graph = compiled.plan.search_graph
        chances = np.exp(-graph.costs / compiled.plan.graph.scale)
        sizes = graph.detectors.matrix(graph.num_detectors) @ (graph.roles & OBSERVED > 0).astype(int)
        share = chances[sizes > 2].sum() / max(chances[sizes > 0].sum(), 1e-300)
        return share * math.exp(-max(_MIN_GAP_IF_SLOW, _SHARE_IF_SLOW * self._bound))

    def tempered(self, gaps: np.ndarray, iterations: np.ndarray, gave_up: np.ndarray) -> np.ndarray:
        """Where the decoder struggled, the search for rivals does too. So a rival that was missed is allowed for."""
        is_slow = iterations > self._compiled.plan.bp.min_iterations
        with np.errstate(divide="ignore"):  # An infinite gap says that no error could make a rival.
            gaps = np.maximum(-np.logaddexp(-gaps, np.log((is_slow & np.isfinite(gaps)) * self._odds_if_slow)), 0)
        return np.where(gave_up, np.minimum(gaps, _GAP_IF_GIVEN_UP), gaps)

    def _effects(self, shot_priors: ShotPriors, shot: np.ndarray, members: Members) -> tuple[np.ndarray, np.ndarray]:
        shot = np.repeat(shot, np.diff(members.variable_starts, append=len(members.mechanisms)))
        return members.two_effects(folded(shot_priors.at(shot, members.mechanisms)))

    def _undetected(self, shot_priors: ShotPriors, shot: int) -> float:
        """Merging hides some changes of the prediction: unseen mechanisms, or two of one variable. This is -ln of the
        chance that none happens."""
        merger = self._compiled.merger
        unseen, several = merger.unseen, merger.members(np.flatnonzero(merger.has_rivals))
        chances = folded(shot_priors.at(np.full(len(unseen.mechanisms), shot), unseen.mechanisms))
        both = np.add(*self._effects(shot_priors, np.full(len(several.variable_starts), shot), several))
        against = np.concatenate([log_odds(odd_probability(chances, unseen.effect_starts)), both])
        return float(np.logaddexp(0, -against).sum())

    @functools.cached_property
    def _can_hide(self) -> np.ndarray:
        """Marks the mechanisms that `_undetected` reads."""
        merger = self._compiled.merger
        marks = np.append(merger.has_rivals, False)[merger.variable_of]
        marks[merger.unseen.mechanisms] = True
        return marks

    def find(
        self,
        syndromes: Any,
        decisions: Any,
        changes: VariablePriors | None,
        shot_priors: ShotPriors | None,
        rows: np.ndarray,
    ) -> np.ndarray:
        """`rows` are the shots' places among the shots' priors. Floats stay on the host, for the same bits."""
        compiled, shot_priors = self._compiled, shot_priors or self._own
        rivals = self._backend.find_rivals(syndromes, changes, decisions)
        log_odds_of_all = rivals.nearest / compiled.plan.graph.scale - np.log(rivals.odds / 2**16)
        gaps = np.where(rivals.nearest == NO_RIVAL, np.inf, log_odds_of_all)

        counted: np.ndarray = np.zeros(len(rows))
        # A set variable may have had its second likeliest effect.
        if compiled.merger.has_rivals.any() and not self._is_window:
            shot, variable = set_bits(on_host(decisions))
            several = compiled.merger.has_rivals[compiled.source[variable]]
            first, second = self._effects(
                shot_priors, rows[shot[several]], compiled.merger.members(compiled.source[variable[several]])
            )
            np.logaddexp.at(odds := -gaps, shot[several], np.where(np.isinf(first), 0, first) - second)
            gaps = -odds
            counted = np.bincount(shot[several], np.logaddexp(0, -first - second), len(rows))
        shot, mechanism = shot_priors.entries()
        gaps = np.minimum(gaps, np.where(np.isin(rows, shot), np.inf, self._bound))
        if self._is_window:
            return np.maximum(gaps, 0)
        hidden = np.full(len(rows), self._undetected(self._own, 0))
        is_own = np.isin(rows, shot[self._can_hide[mechanism]])
        hidden[is_own] = [self._undetected(shot_priors, row) for row in rows[is_own].tolist()]
        with np.errstate(divide="ignore", over="ignore"):
            return np.maximum(-np.logaddexp(-gaps, np.log(np.expm1(np.maximum(hidden - counted, 0)))), 0)
