"""The paper's decoder: a first pass, then chains on the whole graph, each with some syndrome bits flipped."""

import itertools

import numpy as np

from bpsf_gpu.backends.base import CONVERGED, FAILED, PENDING, VariablePriors
from bpsf_gpu.backends.reference.bp import FirstPass, Network, ShotResult, WholeGraph
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.graph.params import BpParams


def _cost(graph: Graph, decisions: np.ndarray, costs: np.ndarray) -> int:
    """The set variables' costs. On the correlated graph, parts that one error explains cost less."""
    total = 0
    for variable in np.flatnonzero(decisions).tolist():
        whole = [group for group in graph.groups_of[variable] if decisions[graph.groups[group]].all()]
        total += int(costs[variable]) - int(graph.discounts[whole].max(initial=0))
    return total


def _run_chains(graph: Graph, params: BpParams, network: Network, first: FirstPass) -> tuple[np.ndarray | None, int]:
    """Runs the chains side by side until enough solutions have come. Returns the best, and the iterations."""
    chains = [
        network.chain(
            params, index, first.syndrome, first.priors, first.posterior, first.candidates[params.trials[index]]
        )
        for index in range(params.chains)
    ]
    steps = ([found for _, found in step] for step in itertools.zip_longest(*chains, fillvalue=(None, None)))
    solutions: list[np.ndarray] = []
    class_hashes: list[int] = []
    iteration, enough = 0, False
    for iteration, found in enumerate(itertools.chain([[first.decisions if first.converged else None]], steps)):  # noqa: B007
        for decisions in (decisions for decisions in found if decisions is not None and not enough):
            solutions.append(decisions)
            class_hashes.append(int(np.bitwise_xor.reduce(graph.class_hashes[decisions == 1])))
            enough = len(solutions) == params.solutions or class_hashes.count(class_hashes[-1]) == params.agreement
        if enough:
            break
    costs = first.priors if first.changes else graph.costs
    return min(solutions, key=lambda decisions: _cost(graph, decisions, costs), default=None), iteration


class SyndromeFlipDecoder(WholeGraph):
    def decode_shot(
        self, syndrome: np.ndarray, changes: VariablePriors | None, wants_all: bool, first_pass_only: bool
    ) -> ShotResult:
        params, first = self.params, self.first_pass(syndrome, changes)
        if first.converged and (first.iterations <= params.trusted_iterations or not params.chains):
            return ShotResult(CONVERGED, np.flatnonzero(first.decisions).tolist(), first.iterations, first.iterations)
        if first_pass_only and params.chains:
            return ShotResult(PENDING, (), first.iterations, first.iterations)
        best, iterations = _run_chains(self.graph, params, self.network, first)
        status, decisions = (FAILED, first.decisions) if best is None else (CONVERGED, best)
        return ShotResult(
            status,
            np.flatnonzero(decisions).tolist(),
            first.iterations,
            first.iterations + iterations,
            first.candidates,
        )
