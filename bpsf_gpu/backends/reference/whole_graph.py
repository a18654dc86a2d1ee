"""What follows a first pass when solves are off: chains on the whole graph, and the cheapest of their solutions."""

import itertools

import numpy as np

from bpsf_gpu.backends.reference.bp import FirstPass, Network
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables


def _cost(graph: Graph, decisions: np.ndarray, costs: np.ndarray) -> int:
    """The set variables' costs. On the correlated graph, parts that one error explains cost less."""
    total = 0
    for variable in np.flatnonzero(decisions).tolist():
        whole = [group for group in graph.groups_of[variable] if decisions[graph.groups[group]].all()]
        total += int(costs[variable]) - int(graph.discounts[whole].max(initial=0))
    return total


def run_chains(graph: Graph, tables: Tables, network: Network, first: FirstPass) -> tuple[np.ndarray | None, int]:
    """Runs the chains side by side until enough solutions have come. Returns the best, and the iterations."""
    chains = [
        network.chain(
            tables, index, first.syndrome, first.priors, first.posterior, first.candidates[tables.trials[index]]
        )
        for index in range(tables.chains)
    ]
    steps = ([found for _, found in step] for step in itertools.zip_longest(*chains, fillvalue=(None, None)))
    solutions: list[np.ndarray] = []
    fingerprints: list[int] = []
    iteration, enough = 0, False
    for iteration, found in enumerate(itertools.chain([[first.decisions if first.converged else None]], steps)):  # noqa: B007
        for decisions in (decisions for decisions in found if decisions is not None and not enough):
            solutions.append(decisions)
            fingerprints.append(int(np.bitwise_xor.reduce(graph.fingerprints[decisions == 1])))
            enough = len(solutions) == tables.solutions or fingerprints.count(fingerprints[-1]) == tables.agreement
        if enough:
            break
    costs = first.priors if first.changes else graph.costs
    return min(solutions, key=lambda decisions: _cost(graph, decisions, costs), default=None), iteration
