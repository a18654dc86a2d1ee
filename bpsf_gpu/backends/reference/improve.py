"""Spends chains and solves on a region: to remove a defect, or until their solutions agree on the prediction."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from bpsf_gpu.backends.reference.bp import Check, Network
from bpsf_gpu.backends.reference.region import Region, grow
from bpsf_gpu.backends.reference.shot import LARGEST_KEY, Shot
from bpsf_gpu.backends.reference.solver import solve
from bpsf_gpu.model.atlas import RULED_OUT
from bpsf_gpu.model.sparse import binary_matrix


def _wire(region: Region) -> tuple[list[int], list[list[int]]]:
    """The parts that several of its errors have; and the variables of their ties, and then of the rows.

    A part that only one error has is left out, and its detectors check that error.
    """
    atlas, count = region.shot.atlas, len(region.errors)
    holders = collections.defaultdict(list)
    for column, error in enumerate(region.errors):
        for part in atlas.parts[error]:
            holders[part].append(column)
    tied = {part: count + place for place, part in enumerate(sorted(p for p in holders if len(holders[p]) > 1))}
    rows: list[list[int]] = [[] for _ in region.detectors]
    for part, columns in holders.items():
        for detector in atlas.detectors[part]:
            rows[region.row_of[detector]].append(tied.get(part, columns[0]))
    return list(tied), [[v, *holders[part]] for part, v in tied.items()] + rows


def _legs(region: Region) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Runs all chains as one network. Yields for each its unsatisfied checks, posteriors, and about their means."""
    shot, atlas, tables, (tied, checks) = region.shot, region.shot.atlas, region.shot.atlas.tables, _wire(region)
    size, chains = len(region.errors) + len(tied), tables.chains
    layers, copies = np.zeros(size, int), list[Check]()
    for index, variables in enumerate(checks):  # As if one after another.
        layers[variables] = layer = layers[variables].max() + 1
        copies += [
            Check(np.array(variables) + size * chain, index, atlas.chain_limit, layer) for chain in range(chains)
        ]
    fired = np.zeros(len(checks), np.uint8)
    for column in region.best:
        fired[[len(tied) + row for row in region.rows_of[column]]] ^= 1
    network = Network(copies, binary_matrix([], [], (len(checks), 0)), 0 * fired, 3 * atlas.largest_prior)
    # From a prior of 0, min-sum has nothing to pass on.
    costs = np.clip(region.costs[: len(region.errors)], (atlas.scale + 7) // 8, atlas.largest_prior)
    priors = np.append(costs, np.zeros(len(tied), int))
    starts = region.beliefs + [shot.beliefs[part] for part in tied] if tables.chains_resume else priors
    posterior = np.tile(np.clip(starts, -atlas.largest_prior, atlas.largest_prior), (chains, 1))
    for leg in itertools.count():
        memory = tables.chain_memory[:, (np.arange(size) + atlas.leg_stride * leg) % atlas.memory_strengths]
        run = network.run(fired, np.tile(priors, chains), posterior.ravel(), memory.ravel(), tables.chain_scaling)
        shift = min(tables.leg_iterations.bit_length(), 15)
        sums = sum(posterior >> shift for _ in itertools.islice(run, tables.leg_iterations))
        parities = [((posterior[:, row] < 0).sum(axis=1) + bit) % 2 for row, bit in zip(checks, fired, strict=True)]
        yield np.sum(parities, axis=0), posterior, np.asarray(sums).astype(np.int16)


def _solve_by_chains(region: Region, legs: int) -> Iterator[tuple[set[int], int]]:
    """Yields solutions, each with its chain's unsatisfied checks.

    After each leg, every chain that has converged orders a solve and ends, and so do the few nearest to it, and go on.
    """
    atlas, count, solves = region.shot.atlas, len(region.errors), 0
    running = list(range(atlas.chains))
    for unsatisfied, last, mean in itertools.islice(_legs(region), legs):
        region.shot.iterations += atlas.leg_iterations
        for place, chain in enumerate(sorted(running, key=lambda chain: min(unsatisfied[chain], LARGEST_KEY))):
            if unsatisfied[chain] and place >= atlas.solves_a_leg:
                break
            if (solves := solves + 1) > atlas.solves:
                return
            # A converged chain's errors all come early, so its solve can stop soon after them.
            depth = len(region.detectors) // 2 if unsatisfied[chain] else sum(c < count for c in region.best)
            keys = mean[chain] if unsatisfied[chain] else last[chain]
            yield solve(region, keys, atlas.solve_depth * depth), int(unsatisfied[chain])
        if not (running := [chain for chain in running if unsatisfied[chain]]):
            return


def _take_cheaper(region: Region, solution: set[int]) -> int | None:
    """Takes each piece that lowers the cost. Returns the least change of those that change the prediction."""
    pieces = list(region.pieces(solution))
    region.best = region.best.symmetric_difference(c for piece, change, _ in pieces if change < 0 for c in piece)
    return min((change for _, change, fingerprint in pieces if fingerprint), default=None)


def take_cheaper_errors(shot: Shot, errors: set[int]) -> None:
    """The same for errors that give what the answer does."""
    if all(shot.costs[e] != RULED_OUT for e in errors) and (region := Region(shot, sorted(errors ^ shot.answer))):
        _take_cheaper(region, region.best.symmetric_difference(range(len(region.errors))))
        region.commit()


def improve(region: Region, is_last: bool) -> bool:
    """Returns whether it is settled: by `solutions` from converged chains since the prediction changed, or by a score.

    A solution that predicts as the best does adds to that, the more the nearer its chain came to converging. A rival
    takes from it, unless there are no observables, when every other solution is one.
    A region that is too small misleads chains that take long. So unless it `is_last`, it gets a single leg.
    """
    atlas = region.shot.atlas
    score, solutions, enough = 0, 0, atlas.agreement * atlas.converged_vote
    first = solve(region, region.beliefs), 2 * atlas.converged_vote - 2
    for solution, unsatisfied in itertools.chain([first], _solve_by_chains(region, atlas.legs if is_last else 1)):
        nearest, solutions = _take_cheaper(region, solution), solutions + (not unsatisfied)
        if nearest is not None and nearest < 0:
            score = solutions = 0
        elif nearest is None or not atlas.has_classes:
            score += max(atlas.converged_vote - (unsatisfied + 1) // 2, is_last)
        else:
            score = max(score - (atlas.near_penalty if nearest < atlas.near_rival else 1), -enough)
        if score >= enough or solutions >= atlas.solutions:
            return True
    return False


def mend(shot: Shot, detector: int, spares_required: bool) -> bool:
    """Solves ever larger regions around a defect until it is gone. Returns False if no errors can remove it."""
    size, is_last = shot.atlas.mend_size, False
    while detector in shot.defects and not is_last:
        taken, is_everything = grow(shot, [detector], set(), size, 0, size)
        if region := Region(shot, taken, spares_required):
            _take_cheaper(region, solve(region, region.beliefs if shot.first else region.costs, last=detector))
            region.commit()
        size, is_last = size * shot.atlas.widening, is_everything or len(region.detectors) > shot.atlas.most_rows
    return detector not in shot.defects
