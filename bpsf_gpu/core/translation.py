"""Translates between the caller's mechanisms and the graph's variables, for one batch of shots."""

from typing import Any

import numpy as np

from bpsf_gpu.backends.base import CONVERGED, Outcome
from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.model.graph import WEIGHT_UNIT, quantise_priors
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.model.problem import Problem
from bpsf_gpu.results import Results


def _parities(bits: np.ndarray, matrix: Any) -> np.ndarray:
    return np.ascontiguousarray(bits.astype(np.uint8, copy=False) @ matrix) & 1


class Translation:
    """For the model's own priors. A mechanism with p > 1/2 is taken to have happened."""

    needs_details: bool
    priors: Any = None

    def __init__(self, problem: Problem, xp: Any = np) -> None:
        model = problem.model
        presumed = (model.probabilities > 0.5)[None]
        self.problem, self.xp = problem, xp
        self.needs_details = not model.has_observables
        self._model = model
        self._any_presumed = bool(presumed.any())
        self._presumed = xp.asarray(presumed.astype(np.uint8))
        self._presumed_syndrome = xp.asarray(pack(_parities(presumed, model.detectors)))
        self._presumed_prediction = xp.asarray(_parities(presumed, model.observables))
        self._presumed_weight = float(log_odds(model.probabilities[presumed[0]]).sum())
        # The last entry maps the candidate -1 to itself.
        self._mechanisms = xp.asarray(np.append(problem.mechanisms, -1).astype(np.int32))
        # For each mechanism its variable, or else a column of zeros past the last one.
        variables = np.full(model.num_mechanisms, len(problem.mechanisms))
        variables[problem.mechanisms] = np.arange(len(problem.mechanisms))
        self._variables = xp.asarray(variables)

    def syndromes(self, syndromes: Any) -> Any:
        return syndromes ^ self._presumed_syndrome if self._any_presumed else syndromes

    def corrections(self, outcome: Outcome) -> Any:
        decided = len(self._mechanisms) - 1
        decisions = self.xp.zeros((len(outcome.status), decided + 1), np.uint8)
        decisions[:, :decided] = unpack(outcome.decisions, decided, self.xp)
        return decisions.take(self._variables, axis=1) ^ self._presumed

    def summary(self, outcome: Outcome) -> tuple[Any, Any, Any]:
        """Returns the predictions, the weights, and whether each shot converged."""
        if self._model.has_observables:
            predictions = unpack(outcome.predictions, self._model.num_observables, self.xp)
            predictions = predictions ^ self._presumed_prediction
        else:
            predictions = self.corrections(outcome)
        return predictions, outcome.weights * WEIGHT_UNIT + self._presumed_weight, outcome.status == CONVERGED

    def results(self, outcome: Outcome, rows: Any) -> Results:
        predictions, weights, converged = self.summary(outcome)
        corrections = self.corrections(outcome) if self._model.has_observables else predictions.copy()
        candidates = self._mechanisms[outcome.candidates]
        return Results(predictions, corrections, converged, weights, outcome.iterations, outcome.depth, candidates)


class ShotTranslation:
    """For one row of priors a shot. Which mechanism stands for a variable then depends on the shot."""

    needs_details = True
    xp = np

    def __init__(self, problem: Problem, probabilities: np.ndarray) -> None:
        self.problem, self.probabilities, self._model = problem, probabilities, problem.model
        self._presumed = probabilities > 0.5
        merged, mechanisms = problem.merger.merge(np.minimum(probabilities, 1 - probabilities))
        self._source, self._mechanisms = problem.source, mechanisms
        priors, largest = quantise_priors(merged, problem.graph.scale), problem.graph.largest_prior
        if problem.tables.solves:  # The search takes the largest prior to mean that a variable cannot happen.
            priors[(priors == largest) & (merged > 0)] -= 1
        self.priors = priors.take(problem.source, axis=1)

    def log_odds(self, posteriors: np.ndarray) -> np.ndarray:
        """Each mechanism's own log-odds, moved by the evidence on the variable that it stands for."""
        evidence = np.zeros(self.probabilities.shape)
        found = (posteriors - self.priors) / self.problem.graph.scale
        np.put_along_axis(evidence, self._mechanisms[:, self._source], found, axis=1)
        return log_odds(self.probabilities) + np.where(self._presumed, -evidence, evidence)

    def syndromes(self, syndromes: np.ndarray) -> np.ndarray:
        if not self._presumed.any():
            return syndromes
        return syndromes ^ pack(_parities(self._presumed, self._model.detectors))

    def summary(self, outcome: Outcome) -> tuple[Any, Any, Any]:
        results = self.results(outcome, np.arange(len(outcome.status)))
        return results.predictions, results.weights, results.converged

    def results(self, outcome: Outcome, rows: np.ndarray) -> Results:
        """`rows` says which of the batch's shots the outcome is for."""
        shot, variable = np.nonzero(unpack(outcome.decisions, len(self._source)))
        mechanism = self._mechanisms[rows[shot], self._source[variable]]
        corrections = self._presumed[rows].astype(np.uint8)
        corrections[shot, mechanism] ^= 1
        converged = outcome.status == CONVERGED
        # Going against a probability of exactly 0 or 1 explains nothing.
        converged[shot[np.isin(self.probabilities[rows[shot], mechanism], (0, 1))]] = False

        shot, mechanism = np.nonzero(corrections)
        weights = np.bincount(shot, log_odds(self.probabilities[rows[shot], mechanism]), len(rows))
        candidates = outcome.candidates.copy()
        shot, rank = np.nonzero(candidates >= 0)
        candidates[shot, rank] = self._mechanisms[rows[shot], self._source[candidates[shot, rank]]]
        model = self._model
        predictions = _parities(corrections, model.observables) if model.has_observables else corrections.copy()
        return Results(
            predictions,
            corrections,
            converged,
            weights.astype(np.float64),
            outcome.iterations,
            outcome.depth,
            candidates,
        )
