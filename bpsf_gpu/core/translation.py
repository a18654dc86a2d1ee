"""Translates between the caller's mechanisms and the graph's variables."""

import functools
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.backends.base import CONVERGED, Changes, Outcome
from bpsf_gpu.bits import pack, set_bits, unpack
from bpsf_gpu.core.overrides import Overrides
from bpsf_gpu.core.placing import Arrays
from bpsf_gpu.model.atlas import quantise_costs
from bpsf_gpu.model.graph import WEIGHT_UNIT, quantise_priors
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.model.problem import Problem
from bpsf_gpu.model.sparse import binary_matrix, modulo_two, row_of_entries

_HALF = -1e3  # Stands for ln(1 - 2p) at p = 1/2.


def folded(probabilities: np.ndarray) -> np.ndarray:
    return np.minimum(probabilities, 1 - probabilities)


def _log_bias(probabilities: np.ndarray) -> np.ndarray:
    """ln(1 - 2p), which adds up over the mechanisms of a variable."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.log1p(-2 * folded(probabilities)), _HALF)


def _parities(bits: Any, matrix: csr_array) -> np.ndarray:
    product = bits @ matrix
    return np.ascontiguousarray(product.toarray() if isinstance(bits, csr_array) else product) & 1


class Translation:
    """A mechanism with p > 1/2 is *presumed* to have happened, and goes on with 1 - p.

    With overrides, the work is on the host, and follows their number.
    """

    def __init__(self, problem: Problem, xp: Any = np) -> None:
        model, presumed = problem.model, (problem.model.probabilities > 0.5).astype(np.uint8)[None]
        self.problem, self.xp, self._model = problem, xp, model
        self._any_presumed, self._presumed = bool(presumed.any()), xp.asarray(presumed)
        self._presumed_syndrome = xp.asarray(pack(_parities(presumed, model.detectors)))
        self._presumed_prediction = xp.asarray(_parities(presumed, model.observables))
        self._presumed_weight = float(log_odds(model.probabilities[presumed[0] > 0]).sum())
        # A candidate is a part, which stands for its own error. The last entry maps the candidate -1 to itself.
        decided = problem.graph.atlas.alone if problem.graph.atlas else slice(None)
        self._decided = np.append(np.arange(problem.graph.num_outputs)[decided], -1)
        self._candidates = xp.asarray(np.append(problem.mechanisms[decided], -1).astype(np.int32))
        # For each mechanism the variable that it stands for, or else a column of zeros past the last one.
        variables, errors = np.full(model.num_mechanisms, len(problem.mechanisms)), np.flatnonzero(problem.source >= 0)
        variables[problem.mechanisms[errors]] = errors
        self._variables = xp.asarray(variables)

    def syndromes(self, syndromes: Any, overrides: Overrides | None) -> Any:
        syndromes = syndromes ^ self._presumed_syndrome if self._any_presumed else syndromes
        if overrides and (toggled := self._toggled(overrides, len(syndromes))).nnz:
            return syndromes ^ pack(_parities(toggled, self._model.detectors))
        return syndromes

    def _toggled(self, overrides: Overrides, shots: int) -> csr_array:
        """The mechanisms that a shot presumes and the model does not, or the other way round."""
        shot, mechanism = overrides.entries()
        differs = (overrides.values > 0.5) != (overrides.defaults[mechanism] > 0.5)
        return binary_matrix(shot[differs], mechanism[differs], (shots, self._model.num_mechanisms))

    def presumed(self, overrides: Overrides | None, shots: int) -> np.ndarray:
        return self._presumed ^ self._toggled(overrides, shots).toarray() if overrides else self._presumed

    @functools.cached_property
    def _biases(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each mechanism's log-bias. For each variable their sum, and how many of them are not 0."""
        own, variable = _log_bias(self._model.probabilities), self.problem.variable_of
        size = self.problem.graph.num_outputs + 1
        return own, np.bincount(variable % size, own, size), np.bincount(variable % size, own < 0, size)

    def changes(self, overrides: Overrides, shots: int) -> Changes:
        graph, (own, totals, counts) = self.problem.graph, self._biases
        shot, mechanism = overrides.entries()
        seen = np.flatnonzero((variable := self.problem.variable_of[mechanism]) >= 0)
        keys, place = np.unique(shot[seen] * len(totals) + variable[seen], return_inverse=True)
        (shot, variable), old = np.divmod(keys, len(totals)), own[mechanism[seen]]
        # What the other mechanisms add is exactly 0 if there are none, and never rounds to 0 otherwise.
        has_others = counts[variable] > np.bincount(place, old < 0)
        others = np.minimum(totals[variable] - np.bincount(place, old), -1e-300) * has_others
        probabilities = np.abs(np.expm1(others + np.bincount(place, _log_bias(overrides.values[seen])))) / 2
        return Changes(
            np.searchsorted(shot, np.arange(shots + 1)).astype(np.uint32),
            variable.astype(np.uint32),
            graph.coarsened(quantise_priors(probabilities, graph.scale), variable),
            quantise_costs(probabilities, graph.scale),
        )

    def representatives(self, overrides: Overrides, shot: np.ndarray, variable: np.ndarray) -> np.ndarray:
        """Which mechanism stands for a variable depends on the shot."""
        members = self.problem.merger.members(self.problem.source[variable])
        shot = np.repeat(shot, np.diff(members.variable_starts, append=len(members.mechanisms)))
        return members.representatives(folded(overrides.at(shot, members.mechanisms)))

    def results(self, outcome: Outcome, detailed: bool) -> Arrays:
        """With the model's own priors."""
        model, xp = self._model, self.xp
        found = {
            "weights": outcome.weights * WEIGHT_UNIT + self._presumed_weight,
            "converged": outcome.status == CONVERGED,
        }
        if detailed or not model.has_observables:
            size = self.problem.graph.num_outputs
            decisions = xp.zeros((len(outcome.status), size + 1), np.uint8)
            decisions[:, :size] = unpack(outcome.decisions, size, xp)
            found["corrections"] = decisions.take(self._variables, axis=1) ^ self._presumed
        if model.has_observables:
            found["predictions"] = unpack(outcome.predictions, model.num_observables, xp) ^ self._presumed_prediction
        else:
            found["predictions"] = found["corrections"].copy() if detailed else found.pop("corrections")
        if detailed:
            found |= {"iterations": outcome.iterations, "depth": outcome.depth}
            found["candidates"] = self._candidates[outcome.candidates]
        return found

    def overridden_results(
        self, outcome: Outcome, detailed: bool, overrides: Overrides, rows: np.ndarray, shots: int
    ) -> Arrays:
        """The outcome is of these `rows`, among so many `shots`."""
        model, (row, variable) = self._model, set_bits(outcome.decisions)
        mechanism, converged = self.representatives(overrides, rows[row], variable), outcome.status == CONVERGED
        # Going against a probability of exactly 0 or 1 explains nothing.
        converged[row[folded(overrides.at(rows[row], mechanism)) == 0]] = False
        chosen = (
            binary_matrix(row, mechanism, (len(rows), model.num_mechanisms)) + self._toggled(overrides, shots)[rows]
        )
        if self._any_presumed:
            chosen = chosen + csr_array(self._presumed)[np.zeros(len(rows), int)]
        chosen = modulo_two(chosen)
        odds = log_odds(overrides.at(rows[row_of_entries(chosen)], chosen.indices))
        found = {
            "weights": np.bincount(row_of_entries(chosen), odds, len(rows)).astype(np.float64),
            "converged": converged,
        }
        found["predictions"] = _parities(chosen, model.observables) if model.has_observables else chosen.toarray()
        if detailed:
            candidates = self._candidates[outcome.candidates]
            row, rank = np.nonzero(candidates >= 0)
            candidates[row, rank] = self.representatives(
                overrides, rows[row], self._decided[outcome.candidates[row, rank]]
            )
            found |= {"corrections": chosen.toarray(), "iterations": outcome.iterations, "depth": outcome.depth}
            found["candidates"] = candidates
        return found
