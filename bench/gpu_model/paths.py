"""How far each shot goes, from the CPU engine, which has the same bits."""

import dataclasses

import numpy as np

from bpsf_gpu.backends.base import Outcome, Purpose
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.backends.cuda import stages
from bpsf_gpu.backends.plans import DecodingPlan, SearchPlan
from bpsf_gpu.search.trial_params import TRIALS_A_ROUND

_MAX_ROUNDS_AHEAD = 8  # As in kernels/cuda/hard_shots.cu.


@dataclasses.dataclass(frozen=True)
class Visit:
    """A hard shot's, to one wave."""

    run: int  # Rounds.
    judged: int


@dataclasses.dataclass(frozen=True)
class Paths:
    iterations: np.ndarray  # Of each shot's first pass.
    chain_iterations: np.ndarray  # Those that follow it.
    visits: dict[int, list[Visit]]  # For each shot that needs trials.


def _decode(plan: DecodingPlan, syndromes: np.ndarray) -> Outcome:
    return CpuBackend(plan, None).decode(syndromes, None, Purpose.WEIGHTS)


def visits_of(rounds: int, most: int, changes: np.ndarray) -> list[Visit]:
    """`changes` marks the rounds that change the correction, after which those that ran ahead are of no use."""
    visits, done = [], 0
    while done < rounds:
        run = min(max(done, 1), most - done, _MAX_ROUNDS_AHEAD)
        judged = min([run, rounds - done, *(np.flatnonzero(changes[done : done + run]) + 1).tolist()])
        visits.append(Visit(run, judged))
        done += judged
    return visits


def find_paths(plan: DecodingPlan, syndromes: np.ndarray) -> Paths:
    whole = _decode(plan, syndromes)
    later = whole.depth - whole.iterations
    if not isinstance(plan, SearchPlan):
        return Paths(whole.iterations, later, {})
    # A shot has reached the trials if their length changes its depth.
    searched, most = np.flatnonzero(later), stages.num_waves(plan)
    short, long = (_decode(plan.with_params(max_trials=1, trial_iterations=n), syndromes[searched]) for n in (1, 2))
    hard, before = searched[short.depth != long.depth], short.depth[short.depth != long.depth] - 1
    rounds = (whole.depth[hard] - before) // plan.search_params.trial_iterations
    weights = np.zeros((len(hard), most + 1), np.int64)
    for count in range(1, int(rounds.max(initial=0))):
        stopped = plan.with_params(max_trials=TRIALS_A_ROUND * count)
        weights[rounds > count, count] = _decode(stopped, syndromes[hard[rounds > count]]).weights
    visits = {int(s): visits_of(int(n), most, np.diff(w) != 0) for s, n, w in zip(hard, rounds, weights, strict=True)}
    return Paths(whole.iterations, later, visits)
