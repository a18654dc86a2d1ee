"""Local BP takes over where the predecoder leaves detectors unresolved. It sweeps only the *active* detectors.

An inactive detector sends all its parts one weak message: for them if it fired, and else against them. A part is *low*
once its posterior falls below that message, and then all its detectors become active.
"""

import numpy as np

from bpsf_gpu.backends.reference.bp import Check, Layer
from bpsf_gpu.backends.reference.reroute import discounted_costs
from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.search.graph import RULED_OUT


def run_local_bp(
    shot: Shot, fired: set[int], unresolved: list[int], parts: list[int], others: list[int]
) -> list[int] | None:
    """Replaces the parts near the unresolved detectors by BP's. Returns None if the shot needs a first pass."""
    bp = _LocalBp(shot, parts + others)
    for detector in unresolved:
        if detector not in bp.messages and not bp.decode_around(detector):
            return None
    untouched = [part for part in parts if bp.messages.keys().isdisjoint(shot.graph.detectors[part])]
    parts = untouched + bp.set_among(bp.low)
    return parts if (shot.detectors_of(parts) ^ fired) <= shot.graph.careless else None


class _LocalBp:
    def __init__(self, shot: Shot, partners: list[int]) -> None:
        """A part that makes one error with a partner is cheaper from the start. BP would learn that too late."""
        self.shot, self.graph, self.params = shot, shot.graph, shot.params
        self.messages: dict[int, np.ndarray] = {}  # Of the active detectors, in the order in which they became so.
        self.low: list[int] = []
        self._fired = np.isin(range(shot.plan.graph.num_detectors), list(shot.fired))
        costs = discounted_costs(shot, [(part, self.params.partner_eighths) for part in partners])
        inactive = [sum(map(self._inactive_message, self.graph.detectors[part])) for part in range(len(costs))]
        self._posteriors = np.minimum(costs, self.params.max_prior) + inactive

    def decode_around(self, detector: int) -> bool:
        """Whether BP explains all that this detector activates, by parts too light to be half of a logical error."""
        first_active, first_low = len(self.messages), len(self.low)
        self._activate(detector)
        for scaling in self.params.chain_scaling[: self.params.local_iterations].tolist():
            place = first_active
            while place < len(active := list(self.messages)):
                self._update(active[place], scaling)
                place += 1
            parts = self.set_among(self.low[first_low:])
            if self.shot.detectors_of(parts) == self.shot.fired.intersection(active[first_active:]):
                return sum(map(self._cluster_cost, parts)) < self.params.max_cluster_cost
        return False

    def set_among(self, parts: list[int]) -> list[int]:
        return [part for part in parts if self._posteriors[part] < 0 and self.shot.own_cost(part) != RULED_OUT]

    def _inactive_message(self, detector: int) -> int:
        return -self.params.inactive_message if self._fired[detector] else self.params.inactive_message

    def _activate(self, detector: int) -> None:
        self.messages.setdefault(detector, np.array(self._inactive_message(detector)))

    def _update(self, detector: int, scaling: int) -> None:
        parts = np.array(self.graph.checks[self.graph.check_of[detector]], int)
        if not len(parts):
            return
        incoming, check = (
            self._posteriors[parts] - self.messages[detector],
            Check(parts, detector, self.params.chain_limit, 0),
        )
        self.messages[detector] = Layer([check]).messages(incoming, self._fired, scaling)
        self._posteriors[parts] = incoming + self.messages[detector]
        for part in parts[self._posteriors[parts] < self.params.inactive_message].tolist():
            if part not in self.low:
                self.low.append(part)
            for neighbour in self.graph.detectors[part]:
                self._activate(neighbour)

    def _cluster_cost(self, part: int) -> int:
        """What a part adds to its cluster's cost, unless BP is firm about it. Two parts share a hidden detector's."""
        if self._posteriors[part] <= -self.params.firm_belief:
            return 0
        quarters = 4 + sum(not self._fired[detector] for detector in self.graph.detectors[part])
        return self.shot.capped_own_cost(part) * quarters // 4
