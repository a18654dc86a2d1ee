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


def _decode(plan: DecodingPlan, syndromes: np.ndarray, purpose: Purpose = Purpose.WEIGHTS) -> Outcome:
    return CpuBackend(plan, None).decode(syndromes, None, purpose)


def visits_of(rounds: int, most: int, changes: np.ndarray) -> list[Visit]:
    """`changes` marks the rounds that change the correction, after which those that ran ahead are of no use."""
    visits, done = [], 0
    while done < rounds:
        run = min(max(done, 1), most - done, _MAX_ROUNDS_AHEAD)
        judged = min([run, rounds - done, *(np.flatnonzero(changes[done : done + run]) + 1).tolist()])
        visits.append(Visit(run, judged))
        done += judged
    return visits


def _changes_by_round(plan: SearchPlan, syndromes: np.ndarray, rounds: np.ndarray) -> np.ndarray:
    """Marks each shot's rounds that change its correction. Its first and last end a visit anyway, and are left out."""
    changes, corrections = np.zeros((len(syndromes), stages.num_waves(plan)), bool), dict[int, bytes]()
    for count in range(1, int(rounds.max(initial=0))):
        shots, stopped = np.flatnonzero(rounds > count), plan.with_params(max_trials=TRIALS_A_ROUND * count)
        decisions = _decode(stopped, syndromes[shots], Purpose.DETAILS).decisions
        for shot, correction in zip(shots.tolist(), map(bytes, decisions), strict=True):
            changes[shot, count - 1] = corrections.get(shot, correction) != correction
            corrections[shot] = correction
    return changes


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
    changes = _changes_by_round(plan, syndromes[hard], rounds)
    visits = {int(shot): visits_of(int(n), most, own) for shot, n, own in zip(hard, rounds, changes, strict=True)}
    return Paths(whole.iterations, later, visits)
