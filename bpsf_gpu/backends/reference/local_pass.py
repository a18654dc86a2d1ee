"""The local pass decodes the sieve's troubles by BP on parts, and sweeps only the detectors that they *wake*.

A sleeping detector sends all its parts one weak message: for them if it fired, and else against them. A part is *low*
once its posterior falls below that message, and then all its detectors wake.
"""

import numpy as np

from bpsf_gpu.backends.reference.bp import Check, Layer
from bpsf_gpu.backends.reference.paths import discounted
from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.model.atlas import RULED_OUT


class _LocalPass:
    def __init__(self, shot: Shot, partners: list[int]) -> None:
        """A part that makes one error with a partner is cheaper from the start. BP would learn that too late."""
        self.shot, self.atlas = shot, (atlas := shot.atlas)
        self.messages, self.low = dict[int, np.ndarray](), list[int]()  # The former's keys are awake, in order.
        self.fired = np.isin(range(atlas.num_detectors), list(shot.fired))
        costs = np.minimum(discounted(shot, [(part, 7) for part in partners]), atlas.largest_prior)
        asleep = [sum(self._asleep(d) for d in detectors) for detectors in atlas.detectors[: atlas.num_parts]]
        self.posteriors = costs + asleep

    def _asleep(self, detector: int) -> int:
        return self.atlas.sleeping_message * (-1 if self.fired[detector] else 1)

    def _update(self, detector: int, scaling: int) -> None:
        atlas, parts = self.atlas, np.array(self.atlas.checks[self.atlas.check_of[detector]], int)
        if not len(parts):
            return
        incoming, check = self.posteriors[parts] - self.messages[detector], Check(parts, detector, atlas.chain_limit, 0)
        self.messages[detector] = Layer([check]).messages(incoming, self.fired, scaling)
        self.posteriors[parts] = incoming + self.messages[detector]
        for part in parts[self.posteriors[parts] < atlas.sleeping_message].tolist():
            self.low += [part] * (part not in self.low)
            self.messages |= {d: np.array(self._asleep(d)) for d in atlas.detectors[part] if d not in self.messages}

    def set_among(self, parts: list[int]) -> list[int]:
        return [p for p in parts if self.posteriors[p] < 0 and self.atlas.costs[self.atlas.alone[p]] != RULED_OUT]

    def _burden(self, part: int) -> int:
        """By the sieve's account, in which two parts share a hidden detector's half; unless BP is firm about it."""
        atlas, quarters = self.atlas, 4 + sum(not self.fired[d] for d in self.atlas.detectors[part])
        weight = min(atlas.costs[atlas.alone[part]], atlas.largest_prior)
        return weight * quarters // 4 if self.posteriors[part] > -atlas.firm_belief else 0

    def decode_around(self, detector: int) -> bool:
        """Whether BP explains all that this detector wakes, by parts too light to be half of a logical error."""
        first_awake, first_low = len(self.messages), len(self.low)
        self.messages[detector] = np.array(self._asleep(detector))
        for scaling in self.atlas.chain_scaling[: self.atlas.local_iterations]:
            place = first_awake
            while place < len(awake := list(self.messages)):
                self._update(awake[place], scaling)
                place += 1
            parts = self.set_among(self.low[first_low:])
            if self.shot.detectors_of(parts) == self.shot.fired.intersection(awake[first_awake:]):
                return sum(map(self._burden, parts)) < self.atlas.sieved_cost
        return False


def pass_locally(
    shot: Shot, fired: set[int], troubled: list[int], parts: list[int], others: list[int]
) -> list[int] | None:
    """Replaces the parts near the troubled detectors by BP's. Returns None if the shot needs a first pass."""
    run = _LocalPass(shot, parts + others)
    if not all(detector in run.messages or run.decode_around(detector) for detector in troubled):
        return None
    parts = [p for p in parts if run.messages.keys().isdisjoint(shot.atlas.detectors[p])] + run.set_among(run.low)
    return parts if shot.detectors_of(parts) == fired else None
