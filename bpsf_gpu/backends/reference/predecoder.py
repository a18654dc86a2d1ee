"""The predecoder explains a shot of separate faults without BP, in a time that follows its fired detectors.

Parts that could stand in for each other join their detectors into a *cluster*. A wrong correction holds about half of a
logical error, strung together by the true one. So a cluster that costs that much is *heavy*. Its detectors are
*unresolved*, and so is any that stays unsatisfied. A careless one never is.
"""

from collections.abc import Iterator
from typing import NamedTuple

from bpsf_gpu.backends.reference.shot import Shot

LONGEST_MOVE = 3
UNLIMITED_COST = 2**21


class GreedyResult(NamedTuple):
    parts: list[int]  # They give the fired detectors, apart from some careless or unresolved ones.
    unresolved: list[int]
    needs_first_pass: bool


class _Move(NamedTuple):
    """A few parts that together satisfy some detectors, and spoil none."""

    gain: int
    parts: list[int]


def is_too_dense(shot: Shot, fired: int) -> bool:
    """Whether a first pass is quicker than the predecoder, for a shot with so many fired detectors."""
    return fired * shot.params.sweep_gain > shot.plan.search_graph.sweep_size


def explain_greedily(shot: Shot, fired: set[int], limit: int) -> GreedyResult:
    """Takes the parts whose detectors all fired, and then the best move from each detector that is left."""
    state = _Predecoder(shot, fired, limit)
    state.take_fired_parts()
    # The first unresolved detector is reason enough to ask whether the rest is worth the work.
    has_unresolved = any(map(state.is_heavy, fired))
    if has_unresolved and state.is_hopeless():
        return GreedyResult(state.chosen_parts(), [], True)
    for detector in sorted(fired - shot.graph.careless):
        if detector not in state.unsatisfied or state.is_heavy(detector):
            continue
        if not state.take_best_move(detector) and not has_unresolved:
            has_unresolved = True
            if state.is_hopeless():
                return GreedyResult(state.chosen_parts(), [], True)
    if not has_unresolved:
        return GreedyResult(state.chosen_parts(), [], False)
    return GreedyResult(state.chosen_parts(), state.unresolved(), state.is_hopeless())


class _Predecoder:
    def __init__(self, shot: Shot, fired: set[int], limit: int) -> None:
        self.shot, self.graph, self.fired, self.limit = shot, shot.graph, fired, limit
        self.unsatisfied = set(fired)
        self._is_chosen: dict[int, bool] = {}  # For each part that has ever been.
        self._cluster = {detector: {detector} for detector in fired}
        self._costs = dict.fromkeys(fired, 0)  # A cluster's cost is the sum of its detectors'.

    def chosen_parts(self) -> list[int]:
        return [part for part, is_chosen in self._is_chosen.items() if is_chosen]

    def is_heavy(self, detector: int) -> bool:
        return sum(self._costs[other] for other in self._cluster[detector]) >= self.limit

    def unresolved(self) -> list[int]:
        watched = sorted(self.fired - self.graph.careless)
        return [detector for detector in watched if detector in self.unsatisfied or self.is_heavy(detector)]

    def is_hopeless(self) -> bool:
        """Whether a first pass is quicker than local BP on so many, or local BP would hardly clear them all."""
        unresolved = self.unresolved()
        heavy = sum(map(self.is_heavy, unresolved))
        return is_too_dense(self.shot, 2 * len(unresolved)) or heavy > self.shot.params.max_heavy

    def take_fired_parts(self) -> None:
        """Takes each whose detectors are still unsatisfied. The others only join clusters."""
        graph = self.graph
        for rank in sorted(rank for detector in self.fired for rank in graph.packed_from[detector]):
            part = graph.part_of_rank[rank]
            detectors = graph.detectors[part]
            if self.fired.issuperset(detectors):
                self._join(detectors[0], set(detectors))
                if self.unsatisfied.issuperset(detectors):
                    self._take([part], detectors[0])

    def take_best_move(self, detector: int) -> bool:
        """Returns whether that resolves the detector."""
        moves = list(self._moves(detector, detector, [], self.unsatisfied, LONGEST_MOVE - 1))
        if all(move.gain < 0 for move in moves):
            moves += self._moves(detector, detector, [], self.unsatisfied, LONGEST_MOVE)
        if moves:
            self._take(max(moves, key=lambda move: move.gain).parts, detector)
        return bool(moves) and not self.is_heavy(detector)

    def _join(self, detector: int, others: set[int]) -> None:
        cluster = self._cluster[detector].union(*(self._cluster[other] for other in others))
        self._cluster.update(dict.fromkeys(cluster, cluster))

    def _sign(self, part: int) -> int:
        return -1 if self._is_chosen.get(part) else 1

    def _take(self, parts: list[int], detector: int) -> None:
        """Parts after the first hide a detector between them, which counts as half a part."""
        for place, part in enumerate(parts):
            halves = 3 if place else 2
            self._costs[detector] += self._sign(part) * (self.shot.capped_own_cost(part) * halves // 2)
            self.unsatisfied ^= set(self.graph.detectors[part])
            self._is_chosen[part] = not self._is_chosen.get(part)

    def _moves(self, origin: int, at: int, begun: list[int], unsatisfied: set[int], left: int) -> Iterator[_Move]:
        """Each way to go on from a detector with up to `left` more parts. The longest moves are graphlike."""
        graph = self.graph
        for rank in graph.packed_at[at]:
            part = graph.part_of_rank[rank]
            detectors = graph.detectors[part]
            satisfies = len(unsatisfied.intersection(detectors))
            # The last part must spoil nothing, and an earlier one no more than it satisfies.
            fits = satisfies == len(detectors) if left == 1 else 2 * satisfies >= len(detectors)
            is_too_wide = len(begun) + left == LONGEST_MOVE and len(detectors) > 2
            if not fits or is_too_wide or begun[-1:] == [part]:
                continue
            if satisfies == len(detectors):
                self._join(origin, self.fired.intersection(detectors))
            parts, after = [*begun, part], unsatisfied.symmetric_difference(detectors)
            spoiled = [d for p in parts for d in graph.detectors[p] if d in after and d not in self.unsatisfied]
            if not spoiled:
                cost = sum(self._sign(p) * graph.part_costs[p] for p in parts)
                yield _Move(self.shot.params.detector_worth * (len(self.unsatisfied) - len(after)) - cost, parts)
            elif left > 1:
                yield from self._moves(origin, spoiled[-1], parts, after, left - 1)
