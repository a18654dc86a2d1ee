"""The whole algorithm in plain Python and NumPy, one shot at a time. The CPU and CUDA engines give the same bits.

Start at decode.py for the default decoder, or at syndrome_flips.py for the paper's. This file only handles batches.
"""

import numpy as np

from bpsf_gpu.backends.base import HostBackend, Outcome, Purpose, Rivals, VariablePriors
from bpsf_gpu.backends.plans import DecodingPlan, SearchPlan
from bpsf_gpu.backends.reference.decode import SearchDecoder
from bpsf_gpu.backends.reference.syndrome_flips import SyndromeFlipDecoder
from bpsf_gpu.bits import pack, unpack


class ReferenceBackend(HostBackend):
    name = "reference"

    def __init__(self, plan: DecodingPlan) -> None:
        super().__init__(plan)
        self.decoder = SearchDecoder(plan) if isinstance(plan, SearchPlan) else SyndromeFlipDecoder(plan.graph, plan.bp)
        self._observables = plan.graph.observables.matrix(plan.graph.num_observables).T

    def fill(
        self,
        outcome: Outcome,
        syndromes: np.ndarray,
        changes: VariablePriors | None,
        purpose: Purpose,
        first_pass_only: bool,
    ) -> None:
        for row, syndrome in enumerate(unpack(syndromes, self.graph.num_detectors)):
            result = self.decoder.decode_shot(
                syndrome, _of_shot(changes, row), purpose > Purpose.PREDICTIONS, first_pass_only
            )
            decisions = np.zeros(self.graph.num_outputs, np.uint8)
            decisions[list(result.correction)] = 1
            outcome.status[row], outcome.weights[row] = result.status, self.graph.weights @ decisions
            outcome.iterations[row], outcome.depth[row] = result.iterations, result.depth
            _write_bits(outcome.predictions[row], self._observables @ decisions & 1)
            if outcome.decisions is not None:
                _write_bits(outcome.decisions[row], decisions)
            if outcome.candidates is not None and result.candidates is not None:
                outcome.candidates[row] = result.candidates

    def find_rivals(self, syndromes: np.ndarray, changes: VariablePriors | None, decisions: np.ndarray) -> Rivals:
        assert isinstance(self.decoder, SearchDecoder)
        found, corrections = np.empty((len(syndromes), 2), np.int32), unpack(decisions, self.graph.num_outputs)
        for row, syndrome in enumerate(unpack(syndromes, self.graph.num_detectors)):
            found[row] = self.decoder.find_gap(
                syndrome, _of_shot(changes, row), np.flatnonzero(corrections[row]).tolist()
            )
        return Rivals(*found.T)


def _of_shot(changes: VariablePriors | None, row: int) -> VariablePriors | None:
    return changes[[row]] if changes and changes.starts[row] < changes.starts[row + 1] else None


def _write_bits(words: np.ndarray, bits: np.ndarray) -> None:
    packed = pack(bits[None])[0]
    words.view(np.uint8)[: len(packed)] = packed
