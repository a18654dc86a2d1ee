"""The default decoder, from the top. Each stage has a file of its own, of the same name as in kernels/search."""

import functools

import numpy as np

from bpsf_gpu.backends.base import CONVERGED, FAILED, GAVE_UP, PENDING, VariablePriors
from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.backends.reference import gaps
from bpsf_gpu.backends.reference.bp import FirstPass, ShotResult, WholeGraph
from bpsf_gpu.backends.reference.local_bp import run_local_bp
from bpsf_gpu.backends.reference.low_weight import may_be_low_weight, try_low_weight
from bpsf_gpu.backends.reference.lsd import repair_all
from bpsf_gpu.backends.reference.predecoder import UNLIMITED_COST, explain_greedily, is_too_dense
from bpsf_gpu.backends.reference.relay import redecode_uncertain
from bpsf_gpu.backends.reference.reroute import reroute, try_reroute
from bpsf_gpu.backends.reference.shot import ListGraph, Shot
from bpsf_gpu.backends.reference.trials import Trials
from bpsf_gpu.backends.reference.uncertainty import is_suspect, is_suspect_cost, is_worth_redecoding, should_distrust


class SearchDecoder(WholeGraph):
    def __init__(self, plan: SearchPlan) -> None:
        super().__init__(plan.graph, plan.bp)
        self._plan = plan

    def decode_shot(
        self, syndrome: np.ndarray, changes: VariablePriors | None, wants_all: bool, first_pass_only: bool
    ) -> ShotResult:
        """With `wants_all`, the correction also explains the detectors that do not bear on the prediction."""
        shot = self._shot(syndrome, changes)
        if predecode(shot, wants_all):
            return ShotResult(CONVERGED, list(shot.correction))

        first = self.first_pass(syndrome, changes)
        if first_pass_only and not first.converged:
            return ShotResult(PENDING, (), first.iterations)

        shot = self._shot(syndrome, changes, first)
        status = search(shot, first, self._trials, wants_all)
        candidates = None if first.converged else first.candidates
        return ShotResult(
            status, list(shot.correction), first.iterations, first.iterations + shot.iterations, candidates
        )

    def find_gap(self, syndrome: np.ndarray, changes: VariablePriors | None, correction: list[int]) -> tuple[int, int]:
        first = self.first_pass(syndrome, changes, even_if_empty=True)
        return gaps.find_gap(self._shot(syndrome, changes, first), correction)

    def _shot(self, syndrome: np.ndarray, changes: VariablePriors | None, first: FirstPass | None = None) -> Shot:
        return Shot(self._plan, self._lists, syndrome, changes, first)

    @functools.cached_property
    def _lists(self) -> ListGraph:
        return ListGraph(self._plan.search_graph)

    @functools.cached_property
    def _trials(self) -> Trials:
        return Trials(self._plan)


def predecode(shot: Shot, wants_all: bool) -> bool:
    """Explains an easy shot without sweeping the graph. Returns False if it needs a first pass."""
    params = shot.params
    if not shot.fired:
        return True
    # The limit on a cluster rests on the model's own costs, so a shot with others is refused.
    if shot.own_costs or not params.trusted_iterations or not params.max_cluster_cost:
        return False
    required = {detector for detector in shot.fired if shot.graph.is_predecoded[detector]}
    if is_too_dense(shot, len(required)) and not may_be_low_weight(shot):
        return False
    greedy = explain_greedily(shot, required, params.max_cluster_cost)
    if greedy.needs_first_pass:
        return False

    # Parts of the other detectors may make one error with those so far.
    wants_rest = wants_all or may_be_low_weight(shot)
    rest = shot.fired - required if wants_rest or greedy.unresolved else set()
    others = explain_greedily(shot, rest, UNLIMITED_COST).parts
    parts = run_local_bp(shot, required, greedy.unresolved, greedy.parts, others) if greedy.unresolved else greedy.parts
    if parts is None:
        return False
    rerouted = reroute(shot, parts)
    if rerouted.is_rival or is_suspect_cost(shot, sum(map(shot.own_cost, rerouted.parts))):
        return False
    shot.add_parts(rerouted.parts + (others if wants_rest else []))
    _finish(shot, wants_all)
    return True


def search(shot: Shot, first: FirstPass, trials: Trials, wants_all: bool) -> int:
    """Takes the first pass's decisions to the best correction that it finds. Returns the shot's status."""
    shot.add_parts(np.flatnonzero(first.decisions).tolist())
    if not repair_all(shot, are_required=True):
        return FAILED
    shot.is_distrusted, is_settled = should_distrust(shot), True
    if is_worth_redecoding(shot):
        repair_all(shot, are_required=False)
        is_settled = (redecode_uncertain(shot) and not is_suspect(shot)) or trials.settle(shot, first.syndrome)
    try_reroute(shot)
    _finish(shot, wants_all)
    return CONVERGED if is_settled else GAVE_UP


def _finish(shot: Shot, wants_all: bool) -> None:
    """The other detectors cannot change the prediction now, so they are repaired only for what needs the whole cost."""
    if wants_all or may_be_low_weight(shot):
        repair_all(shot, are_required=False, spares_required=True)
    if may_be_low_weight(shot):
        try_low_weight(shot)
