"""Translates between the caller's mechanisms and the graph's variables."""

import functools
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.backends.base import GAVE_UP, Outcome, VariablePriors
from bpsf_gpu.bits import pack, packed_width, set_bits, unpack
from bpsf_gpu.core.compile import CompiledModel
from bpsf_gpu.core.decoded import Decoded
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.graph.graph import WEIGHT_UNIT, quantise_priors
from bpsf_gpu.model.merge import Members, log_odds
from bpsf_gpu.model.sparse import binary_matrix, modulo_two, row_of_entries
from bpsf_gpu.search.graph import quantise_costs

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


class MechanismMap:
    """A mechanism with p > 1/2 is *presumed* to have happened, and goes on with 1 - p.

    With shots' own priors, the work is on the host, and follows their number.
    """

    def __init__(self, compiled: CompiledModel, xp: Any = np) -> None:
        model, presumed = compiled.model, (compiled.model.probabilities > 0.5).astype(np.uint8)[None]
        self.compiled, self.xp, self._model = compiled, xp, model
        self._any_presumed, self._presumed = bool(presumed.any()), xp.asarray(presumed)
        self._presumed_syndrome = xp.asarray(pack(_parities(presumed, model.detectors)))
        self._presumed_prediction = xp.asarray(_parities(presumed, model.observables))
        self._presumed_weight = float(log_odds(model.probabilities[presumed[0] > 0]).sum())
        # A candidate is a part, which stands for its own error. The last entry maps the candidate -1 to itself.
        decided = compiled.plan.candidate_variables
        self._decided = np.append(decided.astype(np.int64), -1)
        self._candidates = xp.asarray(np.append(compiled.mechanisms[decided], -1).astype(np.int32))
        # For each mechanism the variable that it stands for, or else a column of zeros past the last one.
        variables, errors = (
            np.full(model.num_mechanisms, len(compiled.mechanisms)),
            np.flatnonzero(compiled.source >= 0),
        )
        variables[compiled.mechanisms[errors]] = errors
        self._variables = xp.asarray(variables)

    def syndromes(self, syndromes: Any, shot_priors: ShotPriors | None) -> Any:
        syndromes = syndromes ^ self._presumed_syndrome if self._any_presumed else syndromes
        if shot_priors and (toggled := self._toggled(shot_priors, len(syndromes))).nnz:
            return syndromes ^ pack(_parities(toggled, self._model.detectors))
        return syndromes

    def _toggled(self, shot_priors: ShotPriors, shots: int) -> csr_array:
        """The mechanisms that a shot presumes and the model does not, or the other way round."""
        return binary_matrix(*shot_priors.crossing_half(), (shots, self._model.num_mechanisms))

    def presumed(self, shot_priors: ShotPriors | None, shots: int) -> np.ndarray:
        return self._presumed ^ self._toggled(shot_priors, shots).toarray() if shot_priors else self._presumed

    @functools.cached_property
    def _biases(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each mechanism's log-bias. For each variable their sum, and how many of them are not 0."""
        own, variable = _log_bias(self._model.probabilities), self.compiled.variable_of
        size = self.compiled.plan.graph.num_outputs + 1
        return own, np.bincount(variable % size, own, size), np.bincount(variable % size, own < 0, size)

    def changes(self, shot_priors: ShotPriors, shots: int) -> VariablePriors:
        graph, (own, totals, counts) = self.compiled.plan.graph, self._biases
        shot, mechanism = shot_priors.entries()
        seen = np.flatnonzero((variable := self.compiled.variable_of[mechanism]) >= 0)
        keys, place = np.unique(shot[seen] * len(totals) + variable[seen], return_inverse=True)
        (shot, variable), old = np.divmod(keys, len(totals)), own[mechanism[seen]]
        # What the other mechanisms add is exactly 0 if there are none, and never rounds to 0 otherwise.
        has_others = counts[variable] > np.bincount(place, old < 0)
        others = np.minimum(totals[variable] - np.bincount(place, old), -1e-300) * has_others
        probabilities = np.abs(np.expm1(others + np.bincount(place, _log_bias(shot_priors.values[seen])))) / 2
        if (twins := self.compiled.has_twins[variable]).any():
            members, chances = self._members(shot_priors, shot[twins], variable[twins])
            probabilities[twins] = members.likeliest_effects(chances)
        return VariablePriors(
            np.searchsorted(shot, np.arange(shots + 1)).astype(np.uint32),
            variable.astype(np.uint32),
            graph.coarsened(quantise_priors(probabilities, graph.scale), variable),
            quantise_costs(probabilities, graph.scale),
        )

    def _members(self, shot_priors: ShotPriors, shot: np.ndarray, variable: np.ndarray) -> tuple[Members, np.ndarray]:
        """The mechanisms of these shots' variables, and the probabilities that the shots give them."""
        members = self.compiled.merger.members(self.compiled.source[variable])
        shot = np.repeat(shot, np.diff(members.variable_starts, append=len(members.mechanisms)))
        return members, folded(shot_priors.at(shot, members.mechanisms))

    def representatives(self, shot_priors: ShotPriors, shot: np.ndarray, variable: np.ndarray) -> np.ndarray:
        """Which mechanism stands for a variable depends on the shot."""
        members, chances = self._members(shot_priors, shot, variable)
        return members.representatives(chances)

    def _model_weights(self, outcome: Outcome) -> Any:
        return outcome.weights * WEIGHT_UNIT + self._presumed_weight

    def packed_predictions(self, outcome: Outcome) -> Decoded:
        """With the model's own priors, and its observables. The engine's words are already packed as Stim packs."""
        width = packed_width(self._model.num_observables)
        if not outcome.predictions.size:
            return Decoded(self.xp.zeros((len(outcome.status), width), np.uint8), outcome.is_valid)
        words = outcome.predictions.astype(f"<u{width}") if width <= 2 else outcome.predictions  # Quicker than a cut.
        predictions = self.xp.ascontiguousarray(words.view(np.uint8)[:, :width])
        presumed = pack(self._presumed_prediction, self.xp) if self._any_presumed else None
        return Decoded(predictions if presumed is None else predictions ^ presumed, outcome.is_valid)

    def results(self, outcome: Outcome, detailed: bool) -> Decoded:
        """With the model's own priors."""
        model, xp, corrections = self._model, self.xp, None
        if detailed or not model.has_observables:
            size = self.compiled.plan.graph.num_outputs
            decisions = xp.zeros((len(outcome.status), size + 1), np.uint8)
            decisions[:, :size] = unpack(outcome.decisions, size, xp)
            corrections = decisions.take(self._variables, axis=1) ^ self._presumed
        if corrections is None or model.has_observables:
            predictions = unpack(outcome.predictions, model.num_observables, xp) ^ self._presumed_prediction
        else:
            predictions = corrections.copy() if detailed else corrections
        found = Decoded(predictions, outcome.is_valid, self._model_weights(outcome))
        found.gave_up = outcome.status == GAVE_UP
        if detailed:
            found.corrections, found.candidates = corrections, self._candidates[outcome.candidates]
            found.iterations, found.depth = outcome.iterations, outcome.depth
        return found

    def results_with_priors(
        self, outcome: Outcome, detailed: bool, shot_priors: ShotPriors, rows: np.ndarray, shots: int
    ) -> Decoded:
        """The outcome is of these `rows`, among so many `shots`."""
        model, (row, variable) = self._model, set_bits(outcome.decisions)
        mechanism, converged = self.representatives(shot_priors, rows[row], variable), outcome.is_valid
        # Going against a probability of exactly 0 or 1 explains nothing.
        converged[row[folded(shot_priors.at(rows[row], mechanism)) == 0]] = False
        chosen = (
            binary_matrix(row, mechanism, (len(rows), model.num_mechanisms)) + self._toggled(shot_priors, shots)[rows]
        )
        if self._any_presumed:
            chosen = chosen + csr_array(self._presumed)[np.zeros(len(rows), int)]
        chosen = modulo_two(chosen)
        odds = log_odds(shot_priors.at(rows[row_of_entries(chosen)], chosen.indices))
        predictions = _parities(chosen, model.observables) if model.has_observables else chosen.toarray()
        # A shot with the model's priors gets the weight that it would have in a batch of such shots.
        weights = np.bincount(row_of_entries(chosen), odds, len(rows))
        found = Decoded(
            predictions, converged, np.where(shot_priors.are_changed(rows), weights, self._model_weights(outcome))
        )
        found.gave_up = outcome.status == GAVE_UP
        if detailed:
            candidates = self._candidates[outcome.candidates]
            row, rank = np.nonzero(candidates >= 0)
            candidates[row, rank] = self.representatives(
                shot_priors, rows[row], self._decided[outcome.candidates[row, rank]]
            )
            found.corrections, found.candidates = chosen.toarray(), candidates
            found.iterations, found.depth = outcome.iterations, outcome.depth
        return found
