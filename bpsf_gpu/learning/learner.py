"""Takes shots a batch at a time, and gives the learnt model and a report."""

import re
import warnings
from typing import Any

import numpy as np
import stim

from bpsf_gpu.bits import packed_width, unpack
from bpsf_gpu.inputs import as_numbers, as_shots, to_syndromes
from bpsf_gpu.learning import pooling
from bpsf_gpu.learning.moments import CHUNK, Moments
from bpsf_gpu.learning.pairs import Pairs
from bpsf_gpu.model import from_stim, heralds
from bpsf_gpu.model.sparse import label_equal_rows
from bpsf_gpu.version import provenance

REPORT_FORMAT = 1
_LISTED = 10
_SURELY_FIRES = 20  # A detector that should have fired this often, and never did, is dead.
_STUCK = 0.5  # Errors of probability below a half cannot make one fire more often than this.


class Learner:
    """Errors with the same detectors cannot be told apart, so they keep their proportions.

    One that is impossible, at least as likely as not, or without detectors keeps its probability.
    """

    def __init__(self, source: stim.Circuit | stim.DetectorErrorModel, counts_pairs: bool = False) -> None:
        dem = from_stim.error_model_of(source) if isinstance(source, stim.Circuit) else source
        model = from_stim.from_detector_error_model(dem)
        self.detectors, self.observables, self.shots = model.num_detectors, model.num_observables, 0
        circuit = source if isinstance(source, stim.Circuit) else None
        self._heralds = np.setdiff1d(from_stim.find_heralds(model, dem, circuit).detectors, heralds.tagged(dem))
        self._dem, self._start, self._errors = dem.flattened(), model.probabilities, model.detectors
        self._free = np.flatnonzero((self._start > 0) & (self._start < 0.5) & (np.diff(model.detectors.indptr) > 0))
        free = model.detectors[self._free]
        _, firsts, self._set_of = np.unique(label_equal_rows(free), return_index=True, return_inverse=True)
        self._sets = free[firsts].sorted_indices()
        self._strengths = np.bincount(self._set_of, -np.log1p(-2 * self._start[self._free]))
        # A detector that errors of probability above a half invert is turned back.
        self._inverted = (model.detectors.T @ (self._start > 0.5).astype(int) & 1).astype(np.uint8)
        self._moments, self._fired = Moments(self._sets), np.zeros(self.detectors, np.int64)
        self._pairs = Pairs(self._sets) if counts_pairs else None

    def add(self, packed: np.ndarray) -> None:
        for start in range(0, len(packed), CHUNK):
            events = unpack(packed[start : start + CHUNK], self.detectors) ^ self._inverted
            self._moments.add(events)
            self._fired += events.sum(axis=0, dtype=np.int64)
            self.shots += len(events)
            if self._pairs:
                self._pairs.add(events)

    @property
    def _expected_rates(self) -> np.ndarray:
        return -np.expm1(-(self._sets.T @ self._strengths)) / 2

    @property
    def faulty(self) -> dict[str, list[int]]:
        # The start may be far off in its overall strength, so the detectors that work set that, if there are any.
        is_stuck = self._fired > _STUCK * self.shots + 2.5 * np.sqrt(self.shots)
        expected = self._expected_rates * self.shots
        if (works := (self._fired > 0) & ~is_stuck & (expected > 0)).any():
            expected *= np.median(self._fired[works] / expected[works])
        is_dead = (self._fired == 0) & (expected >= _SURELY_FIRES)
        return {"dead": np.flatnonzero(is_dead).tolist(), "stuck": np.flatnonzero(is_stuck).tolist()}

    @property
    def _is_faulty(self) -> np.ndarray:
        return np.isin(np.arange(self.detectors), [d for some in self.faulty.values() for d in some])

    def probabilities(self) -> np.ndarray:
        learnt, start = self._start.copy(), self._strengths
        if not self.shots or not len(start):
            return learnt
        is_spoilt, groups, strengths = (
            self._sets @ self._is_faulty.astype(int) > 0,
            pooling.groupings(self._sets),
            start,
        )
        for _ in range(2):  # What cannot be measured is guessed better the second time.
            found, variances = self._moments.strengths(is_spoilt, strengths)
            strengths = pooling.shrunk(start, found, variances, self.shots, groups)
            if np.isfinite(variances).all():
                break
        scaled = np.log1p(-2 * self._start[self._free]) * (strengths / start)[self._set_of]
        learnt[self._free] = np.clip(-np.expm1(scaled) / 2, np.minimum(self._start[self._free], 1e-12), 0.499)
        return learnt

    def model_with(self, probabilities: np.ndarray) -> stim.DetectorErrorModel:
        values = iter(probabilities.tolist())
        pattern = re.compile(r"^(error(?:\[[^\]]*\])?)\([^)]*\)", re.MULTILINE)
        text = pattern.sub(lambda match: f"{match[1]}({next(values)!r})", str(self._dem))
        # Learnt probabilities no longer show which detectors are heralds, so those are tagged.
        return stim.DetectorErrorModel("\n".join([text, *(f"detector[{heralds.TAG}] D{d}" for d in self._heralds)]))

    def report(self, learnt: np.ndarray) -> dict[str, Any]:
        """Distance from the start is a divergence, which weighs a change by how much it matters."""
        rates, expected, start = self._fired / max(self.shots, 1), self._expected_rates, self._start

        def furthest(found: np.ndarray, given: np.ndarray) -> list[int]:
            distances = (np.sqrt(found) - np.sqrt(given)) ** 2
            return [i for i in np.argsort(-distances, kind="stable")[:_LISTED].tolist() if distances[i]]

        pairs = (
            self._pairs.unjoined(self._errors, rates, self.shots, self._is_faulty) if self._pairs and self.shots else []
        )
        return {
            "format": REPORT_FORMAT,
            **provenance(None),
            "shots": self.shots,
            **self.faulty,
            "detectors": [{"detector": d, "start": expected[d], "seen": rates[d]} for d in furthest(rates, expected)],
            "errors": [
                {"error": e, "detectors": self._errors[[e]].indices.tolist(), "start": start[e], "learnt": learnt[e]}
                for e in furthest(learnt, start)
            ],
            "unjoined_pairs": len(pairs),
            "pairs": pairs[:_LISTED],
            "start": start.tolist(),
            "learnt": learnt.tolist(),
        }


def _packed(shots: Any, detectors: int, is_packed: bool | None) -> np.ndarray:
    shots, width = as_numbers("shots", shots), packed_width(detectors)
    if is_packed is None:
        is_packed = shots.shape[1:] == (width,) != (detectors,) and shots.dtype == np.uint8
    return to_syndromes(as_shots(shots, detectors, is_packed), is_packed, 0)


def learn_priors(
    model: stim.Circuit | stim.DetectorErrorModel, shots: Any, *, bit_packed_shots: bool | None = None
) -> stim.DetectorErrorModel:
    """The flattened model, with the probabilities that the detection events in `shots` suggest.

    Without `bit_packed_shots`, their width says whether they are packed. A dead or stuck detector gets a warning.

    >>> truth = stim.DetectorErrorModel("error(0.2) D0 D1 L0\\nerror(0.05) D1")
    >>> start = stim.DetectorErrorModel("error(0.1) D0 D1 L0\\nerror(0.1) D1")
    >>> events = truth.compile_sampler(seed=1).sample(200_000)[0]
    >>> [round(error.args_copy()[0], 2) for error in learn_priors(start, events)]
    [0.2, 0.05]
    """
    learner = Learner(model)
    learner.add(_packed(shots, learner.detectors, bit_packed_shots))
    for kind, detectors in learner.faulty.items():
        if detectors:
            names = ", ".join(f"D{d}" for d in detectors[:_LISTED]) + ", ..." * (len(detectors) > _LISTED)
            warnings.warn(f"These detectors look {kind}, so nothing was learnt from them: {names}.", stacklevel=2)
    return learner.model_with(learner.probabilities())
