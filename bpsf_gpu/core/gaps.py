"""A shot's gap: the least that any rival found costs beyond its answer. docs/gaps.md lists the rivals."""

import functools
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import NO_RIVAL, Backend, words
from bpsf_gpu.bits import packed_width, set_bits, unpack
from bpsf_gpu.core.placing import module_of
from bpsf_gpu.model.problem import Problem


class GapFinder:
    """`problem` has solves on. It may be another graph than the one that gave the corrections."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        self.problem, self._backend = problem, backend

    def _search(self, syndromes: Any, priors: np.ndarray | None, decisions: Any) -> Any:
        xp = module_of(self._backend, syndromes)
        if not self.problem.graph.num_decided:
            return xp.full(len(syndromes), np.inf)
        found = self._backend.find_gaps(syndromes, priors, decisions)
        return xp.where(found == NO_RIVAL, np.inf, found / self.problem.graph.scale)

    @functools.cached_property
    def _of_empty_answer(self) -> float:
        """The cheapest undetected change of the prediction. Added to any answer, it makes a rival."""
        graph = self.problem.graph
        syndrome = np.zeros((1, packed_width(graph.num_detectors)), np.uint8)
        return float(self._search(syndrome, None, np.zeros((1, words(graph.num_decided)), np.uint32))[0])

    @functools.cached_property
    def _model_rivals(self) -> tuple[np.ndarray, np.ndarray]:
        probabilities = self.problem.model.probabilities[None]
        return self.problem.merger.rivals(np.minimum(probabilities, 1 - probabilities))

    def _least_where_set(self, values: np.ndarray, decisions: Any) -> Any:
        """`values` has a column for each of the merger's variables, and one row or one for each shot."""
        xp, source = module_of(self._backend, decisions), self.problem.source
        least = xp.full(len(decisions), np.inf)
        if xp is np:
            shot, variable = set_bits(decisions)
            np.minimum.at(least, shot, values[shot % max(len(values), 1), source[variable]])
        elif len(decisions) and len(source):  # On a GPU it is quicker to look at every bit, in order of value.
            order = np.argsort(values[0, source])
            first = unpack(decisions, len(source), xp).take(xp.asarray(order), axis=1).argmax(axis=1)
            least = xp.where(decisions.any(axis=1), xp.asarray(values[0, source[order]])[first], least)
        return least

    def find(self, syndromes: Any, decisions: Any, shot_priors: tuple[np.ndarray, np.ndarray] | None) -> Any:
        """`decisions` are packed into words. `shot_priors` are probabilities, and the graph's priors.

        Without those, the arrays may be on the backend's GPU.
        """
        xp = module_of(self._backend, decisions)
        if shot_priors is None:
            if_set, always = self._model_rivals
            gaps, rows = xp.full(len(decisions), self._of_empty_answer), xp.flatnonzero(decisions.any(axis=1))
            gaps[rows] = xp.minimum(gaps[rows], self._search(syndromes[rows], None, decisions[rows]))
        else:
            probabilities, priors = shot_priors
            if_set, always = self.problem.merger.rivals(np.minimum(probabilities, 1 - probabilities))
            gaps = self._search(syndromes, priors, decisions)
        return xp.maximum(xp.minimum(xp.minimum(gaps, self._least_where_set(if_set, decisions)), xp.asarray(always)), 0)
