"""Decodes a region again: an ensemble of Relay-BP chains orders OSDs, whose solutions vote on the prediction."""

import collections
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bpsf_gpu.backends.reference.bp import Check, Network
from bpsf_gpu.backends.reference.osd import solve, take_cheaper
from bpsf_gpu.backends.reference.region import Region, Sizes, for_each_region
from bpsf_gpu.backends.reference.shot import MAX_KEY, Shot
from bpsf_gpu.backends.reference.uncertainty import min_uncertain_cost, uncertain_errors
from bpsf_gpu.backends.reference.votes import Votes
from bpsf_gpu.graph.params import MEMORY_STRENGTHS
from bpsf_gpu.graph.schedule import earliest_layers
from bpsf_gpu.model.sparse import binary_matrix


def redecode_uncertain(shot: Shot) -> bool:
    """Decodes a region around each uncertain error. Returns False at the first that is not settled."""
    params, seeds = shot.params, uncertain_errors(shot)
    sizes = Sizes(params.min_region_size, params.size_for_uncertain, params.max_region_size)
    return for_each_region(shot, seeds, set(seeds), sizes, min_uncertain_cost(shot), redecode_region)


def redecode_region(region: Region) -> bool:
    """Returns whether it is settled. The first pass orders the first OSD, which gets a single vote.

    Enough votes do not end it. Its chains have run by then, so another OSD costs little, and may still find a rival.
    """
    params = region.shot.params
    votes = Votes(region.shot, params.agreement * params.converged_vote, params.solutions)
    is_settled = votes.add(take_cheaper(region, solve(region, region.min_posteriors)), 2 * params.converged_vote - 2)
    for solution, unsatisfied in _solve_by_ensemble(region):
        is_settled = votes.add(take_cheaper(region, solution), unsatisfied)
        if votes.converged >= votes.enough_converged:
            break
    return is_settled


class _Leg(NamedTuple):
    """Each has a row for each chain."""

    unsatisfied: np.ndarray  # How many checks.
    last: np.ndarray  # The posteriors after the leg,
    mean: np.ndarray  # and about their mean during it.


def _solve_by_ensemble(region: Region) -> Iterator[tuple[set[int], int]]:
    """Yields solutions, each with its chain's unsatisfied checks. Every chain that has converged orders an OSD, and so
    do the few nearest to it."""
    params, leg = region.shot.params, _run_leg(region)
    region.shot.iterations += params.leg_iterations
    ranked = sorted(range(params.chains), key=lambda chain: min(leg.unsatisfied[chain], MAX_KEY))
    for place, chain in enumerate(ranked[: params.solves]):
        unsatisfied = int(leg.unsatisfied[chain])
        if unsatisfied and place >= params.solves_a_leg:
            return
        if unsatisfied:
            keys, depth = leg.mean[chain], len(region.detectors) // 2
        else:  # Its errors all come early, so its OSD can stop soon after them.
            keys, depth = leg.last[chain], sum(column < len(region.errors) for column in region.best)
        yield solve(region, keys, params.solve_depth * depth), unsatisfied


class _RegionGraph:
    """The variables are the region's errors, and then the parts that several of them have. The checks are those parts'
    consistency checks, and then the rows. A part of only one error is left out, and its detectors check that error."""

    def __init__(self, region: Region) -> None:
        graph, holders = region.shot.graph, collections.defaultdict(list)
        for column, error in enumerate(region.errors):
            for part in graph.parts[error]:
                holders[part].append(column)
        self.shared_parts = sorted(part for part in holders if len(holders[part]) > 1)
        variable_of = {part: len(region.errors) + place for place, part in enumerate(self.shared_parts)}
        rows: list[list[int]] = [[] for _ in region.detectors]
        for part, columns in holders.items():
            for detector in graph.detectors[part]:
                rows[region.row_of[detector]].append(variable_of.get(part, columns[0]))
        self.size = len(region.errors) + len(self.shared_parts)
        self.checks = [[variable, *holders[part]] for part, variable in variable_of.items()] + rows
        self.fired = np.zeros(len(self.checks), np.uint8)
        for column in region.best:
            self.fired[[len(self.shared_parts) + row for row in region.rows_of[column]]] ^= 1

    def network(self, chains: int, limit: int, bias_limit: int) -> Network:
        """A copy for each chain, whose checks act as if one after another."""
        checks, copies = [np.array(variables) for variables in self.checks], list[Check]()
        for index, (variables, layer) in enumerate(zip(checks, earliest_layers(checks, self.size), strict=True)):
            copies += [Check(variables + self.size * chain, index, limit, layer) for chain in range(chains)]
        return Network(copies, binary_matrix([], [], (len(self.checks), 0)), 0 * self.fired, bias_limit)

    def count_unsatisfied(self, posteriors: np.ndarray) -> np.ndarray:
        parities = np.array([(posteriors[:, variables] < 0).sum(axis=1) % 2 for variables in self.checks])
        return (parities != self.fired[:, None]).sum(axis=0)


def _run_leg(region: Region) -> _Leg:
    """The chains differ only in their memory strengths."""
    shot, params, graph = region.shot, region.shot.params, _RegionGraph(region)
    network = graph.network(params.chains, params.chain_limit, 3 * params.max_prior)
    # From a prior of 0, min-sum has nothing to pass on.
    costs = np.clip(region.costs[: len(region.errors)], (params.scale + 7) // 8, params.max_prior)
    priors = starts = np.append(costs, np.zeros(len(graph.shared_parts), int))
    if params.chains_resume:
        starts = np.array([shot.min_posteriors[variable] for variable in region.errors + graph.shared_parts])
    posteriors = np.tile(np.clip(starts, -params.max_prior, params.max_prior), (params.chains, 1))
    shift = min(params.leg_iterations.bit_length(), 15)
    memory = params.chain_memory[:, np.arange(graph.size) % MEMORY_STRENGTHS]
    all_priors, mean = np.tile(priors, params.chains), np.zeros_like(posteriors)
    run = network.run(graph.fired, all_priors, posteriors.ravel(), memory.ravel(), params.chain_scaling)
    for _ in itertools.islice(run, params.leg_iterations):
        mean += posteriors >> shift
    return _Leg(graph.count_unsatisfied(posteriors), posteriors, mean.astype(np.int16))
