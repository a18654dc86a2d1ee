"""A shot's gap: the least that any rival found costs beyond its answer. docs/gaps.md lists the rivals."""

import functools

import numpy as np

from bpsf_gpu.backends.base import NO_RIVAL, Backend, words
from bpsf_gpu.bits import packed_width, set_bits
from bpsf_gpu.model.problem import Problem


class GapFinder:
    """`problem` has solves on. It may be another graph than the one that gave the corrections."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        self.problem, self._backend = problem, backend

    def _search(self, syndromes: np.ndarray, priors: np.ndarray | None, decisions: np.ndarray) -> np.ndarray:
        if not self.problem.graph.num_decided:
            return np.full(len(syndromes), np.inf)
        found = self._backend.find_gaps(syndromes, priors, decisions)
        return np.where(found == NO_RIVAL, np.inf, found / self.problem.graph.scale)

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

    def find(
        self, syndromes: np.ndarray, decisions: np.ndarray, shot_priors: tuple[np.ndarray, np.ndarray] | None
    ) -> np.ndarray:
        """`decisions` are packed into words. `shot_priors` are probabilities, and the graph's priors."""
        problem, (shot, variable) = self.problem, set_bits(decisions)
        if shot_priors is None:
            if_set, always = self._model_rivals
            gaps, rows = np.full(len(decisions), self._of_empty_answer), np.unique(shot)
            gaps[rows] = np.minimum(gaps[rows], self._search(syndromes[rows], None, decisions[rows]))
        else:
            probabilities, priors = shot_priors
            if_set, always = problem.merger.rivals(np.minimum(probabilities, 1 - probabilities))
            gaps = self._search(syndromes, priors, decisions)
        np.minimum.at(gaps, shot, if_set[shot % max(len(if_set), 1), problem.source[variable]])
        return np.maximum(np.minimum(gaps, always), 0)
