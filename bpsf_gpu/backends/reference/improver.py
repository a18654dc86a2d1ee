"""Spends solves and chains on one region, to find a cheaper answer or a rival to it."""

import numpy as np

from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.solver import best_first, find_rival, order_by_beliefs, order_by_distance, solve
from bpsf_gpu.model.tables import TINY_GRAPH

_FIRST_LEGS, _SOLVES_A_LEG, _PATIENCE = 6, 4, 3
_GAP_SOLVES, _GAP_LEGS = 8, 12
_SAFE_GAP = 20  # In log-odds.
_MOST_CYCLES = 12


def _exhaust(region: Region) -> bool:
    """Tries every solution, if there are few enough. Each is a number, with a bit for each variable."""
    if region.shot.graph.num_decided > TINY_GRAPH or region.groups:
        return False
    if len(cycles := solve(region, order_by_beliefs(region, 0))[1]) > _MOST_CYCLES:
        return False
    numbers = np.array([sum(1 << v for v in region.best)])
    for cycle in cycles:
        numbers = np.append(numbers, numbers ^ sum(1 << v for v in cycle))
    bits = np.sort(numbers)[:, None] >> np.arange(len(region)) & 1
    if region.seeks_rivals:
        fingerprints = np.bitwise_xor.reduce(bits * region.shot.graph.fingerprints[region.variables], axis=1)
        bits = bits[fingerprints != region.fingerprint(region.best)]
    if len(bits):
        region.offer(set(np.flatnonzero(bits[np.argmin(bits @ region.costs)]).tolist()))
    return True


def solve_only(region: Region) -> None:
    tables, idle = region.shot.tables, 0
    for attempt in range(min(tables.breadth * min(max(4_096 // len(region), 3), 12), tables.solves)):
        if attempt % 2 and region.is_graphlike:
            keys = order_by_distance(region, attempt, attempt > 1, for_rival=False)
        else:
            keys = order_by_beliefs(region, attempt)
        idle = 0 if region.offer(solve(region, best_first(region, keys) if attempt % 2 else keys)[0]) else idle + 1
        if idle > tables.breadth * (1 + len(region) // 64):
            return


def improve(region: Region, is_last: bool) -> bool:
    """Returns whether enough solutions agreed. In a region that `is_last`, stalled chains order further solves."""
    tables = region.shot.tables
    if _exhaust(region):
        return True
    if region.is_graphlike:  # Chains stall on graphs, where solves are at their best.
        solve_only(region)
        return True
    from_solves = []
    for attempt in range(min(tables.solves, 3 * tables.breadth, 768 * tables.breadth // len(region))):
        solution, _ = solve(region, order_by_beliefs(region, attempt))
        from_solves.append(region.fingerprint(solution))
        region.offer(solution)
    if is_last:
        return _run_chains(region, tables.legs, tables.solves - len(from_solves), from_solves)
    return _run_chains(region, min(tables.legs, _FIRST_LEGS), 0, from_solves)


def _run_chains(region: Region, legs: int, solves: int, from_solves: list[int]) -> bool:
    shot, tables = region.shot, region.shot.tables
    network, priors, start = region.network()
    syndrome = np.isin(np.arange(len(region.detectors)), list(region.fired)).astype(np.uint8)
    trials = [shot.first.candidates[tables.trials[index]].tolist() for index in range(tables.chains)]
    flips = [[region.place[v] for v in trial if v in region.place] for trial in trials]
    running = {i: network.chain(tables, i, syndrome, priors, start, flips[i]) for i in range(tables.chains)}
    from_chains: list[int] = []
    changed_in = 0
    for leg in range(legs):
        sums = np.zeros((tables.chains, len(region)), np.int16)
        for _ in range(tables.leg_iterations):
            shot.iterations += 1
            known = len(from_chains)
            for index, chain in list(running.items()):
                posterior, decisions = next(chain)
                sums[index] += (posterior[: len(region)] >> min(tables.leg_iterations.bit_length(), 15)).astype(
                    np.int16
                )
                if decisions is not None:
                    solution = set(np.flatnonzero(decisions).tolist())
                    from_chains.append(region.fingerprint(solution))
                    region.offer(solution)
                    del running[index]
            if len(from_chains) > known:
                agreed = from_chains.count(region.fingerprint(region.best)) >= min(tables.agreement, tables.chains)
                if agreed or len(from_chains) >= min(tables.solutions, tables.chains):
                    return agreed

        turns = ((turn + leg * _SOLVES_A_LEG) % tables.chains for turn in range(tables.chains))
        for done, index in enumerate([index for index in turns if index in running][: min(solves, _SOLVES_A_LEG)], 1):
            solves -= 1
            keys, from_best = sums[index].astype(np.int64), done == _SOLVES_A_LEG
            keys[flips[index]] *= -1
            solution, _ = solve(region, best_first(region, keys) if from_best else keys, 4 * len(region.detectors) // 5)
            from_solves += [] if from_best else [region.fingerprint(solution)]
            before = region.fingerprint(region.best)
            region.offer(solution)
            winner = region.fingerprint(region.best)
            changed_in = changed_in if winner == before else leg
            # Solves agree more readily than chains, so it takes twice as many, and a prediction that has lasted.
            has_lasted = leg - changed_in >= _PATIENCE * tables.breadth
            if has_lasted and (from_solves + from_chains).count(winner) >= 2 * tables.agreement:
                return True
    return False


def find_gap(region: Region) -> float:
    shot, region.seeks_rivals = region.shot, True
    if _exhaust(region):
        return region.gap
    least = max(1_024 // len(region), 1 + region.is_graphlike) if shot.answer else _GAP_SOLVES
    for attempt in range(_GAP_SOLVES):
        if attempt >= least and region.gap >= _SAFE_GAP * shot.graph.scale:
            break
        if region.is_graphlike and attempt % 2 == 0:
            keys = order_by_distance(region, attempt, attempt > 0, for_rival=True)
        else:
            keys = order_by_beliefs(region, attempt)
        solution, cycles = solve(region, keys)
        region.offer(solution)
        region.offer(find_rival(region, cycles))
    if not region.is_graphlike and not shot.first.converged:
        _run_chains(region, min(shot.tables.legs, _GAP_LEGS), _GAP_SOLVES, [])
    return region.gap
