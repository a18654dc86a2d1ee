"""The last resort, for a shot that its regions leave unsettled.

A *trial* is a run of BP on the whole graph, from the priors, with its own random memory strengths. The errors that it
came nearest to believing in are its *shortlist*, on which one OSD finds a solution. That depends only on the shot, the
trial's number, and the correction at the start of its round, so an engine can run any number of trials at once.
"""

import itertools

import numpy as np

from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.backends.reference.bp import Check, Network
from bpsf_gpu.backends.reference.osd import solve, take_cheaper_errors
from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.backends.reference.uncertainty import is_suspect
from bpsf_gpu.backends.reference.votes import Votes
from bpsf_gpu.graph.params import LEG_STRIDE, MEMORY_STRENGTHS
from bpsf_gpu.model.sparse import binary_matrix
from bpsf_gpu.search.trial_params import TRIALS_A_ROUND

_LOWEST_KEY, _HIGHEST_KEY = -128, 127


class Trials:
    def __init__(self, plan: SearchPlan) -> None:
        self._graph, self._params = graph, _ = plan.search_graph, plan.search_params
        checks = [
            Check(graph.checks[check], int(graph.check_detectors[check]), graph.trial_limit, layer)
            for layer in range(graph.num_trial_layers)
            for check in graph.trial_layers[layer]
        ]
        nothing = binary_matrix([], [], (graph.num_detectors, 0))
        self._network = Network(checks, nothing, np.zeros(graph.num_detectors, np.uint8), graph.trial_bias_limit)
        self._counted_checks = graph.checks.matrix(graph.num_variables)[graph.trial_checks]

    def settle(self, shot: Shot, syndrome: np.ndarray) -> bool:
        """Takes what is cheaper of each trial's solution, until they agree. Returns False if they never do."""
        params, first_size = self._params, len(shot.correction)
        votes = Votes(shot, params.agreement * (params.converged_vote + 1), params.trial_solutions, min_vote=1)
        for number in range(params.max_trials):
            if number % TRIALS_A_ROUND == 0:
                at_start = set(shot.correction)
                shot.iterations += params.trial_iterations
            keys, unsatisfied = self._run_bp(shot, syndrome, number)
            solution = _solve_shortlist(shot, self._shortlist(keys, first_size), at_start)
            is_repeat = shot.cost_of(solution) == shot.cost_of(shot.correction)
            is_settled = votes.add(take_cheaper_errors(shot, solution), unsatisfied, is_repeat)
            if is_settled and not is_suspect(shot):  # A suspect correction gets every trial.
                break
        return is_settled

    def _priors(self, shot: Shot) -> np.ndarray:
        graph, priors = self._graph, self._graph.trial_priors.astype(np.int64)
        for variable, cost in shot.own_costs.items():
            steps = (min(cost, self._params.max_prior) + graph.trial_step // 2) // graph.trial_step
            priors[variable] = min(max(steps, 1), graph.trial_ceilings[variable])
        return priors

    def _run_bp(self, shot: Shot, syndrome: np.ndarray, number: int) -> tuple[np.ndarray, int]:
        """Returns the last posteriors if it converged, and else their running mean; and its unsatisfied checks."""
        graph, params, priors = self._graph, self._params, self._priors(shot)
        shift = LEG_STRIDE * (number // params.chains + 1)
        memory = params.trial_memory[number % params.chains, (np.arange(len(priors)) + shift) % MEMORY_STRENGTHS]
        posteriors, means = priors.copy(), priors
        run = self._network.run(syndrome, priors, posteriors, memory, params.trial_scaling[number % TRIALS_A_ROUND])
        for _ in itertools.islice(run, params.trial_iterations):
            means = _average(means, _average(means, posteriors))
        fired = np.append(syndrome, 0)[graph.check_detectors[graph.trial_checks]]
        unsatisfied = int(((self._counted_checks @ (posteriors < 0).astype(np.int64) + fired) % 2).sum())
        return means if unsatisfied else posteriors, unsatisfied

    def _shortlist(self, keys: np.ndarray, errors: int) -> list[int]:
        """The errors of lowest key, in order. Those of one key are all taken, or none."""
        params, count = self._params, self._graph.num_variables
        wanted = params.shortlist_size + params.shortlist_for_error * errors
        wanted = wanted * count // (wanted + count)  # Always short of the whole graph.
        keys = np.where(self._graph.parts.sizes > 0, np.clip(keys, _LOWEST_KEY, _HIGHEST_KEY), _HIGHEST_KEY)
        order = np.argsort(keys, kind="stable")
        return order[keys[order] < keys[order[wanted]]].tolist()


def _average(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first + second + 1) >> 1


def _solve_shortlist(shot: Shot, shortlist: list[int], start: set[int]) -> set[int]:
    """The correction that OSD makes of a shortlist and the errors of `start`. The shot is left as it was."""
    difference = shot.correction ^ start
    shot.toggle(difference)
    region = Region(shot, shortlist + sorted(start.difference(shortlist)))
    shot.toggle(difference)
    if not region.is_solvable:
        return start
    solution = solve(region, [0] * len(region.errors))
    return start.difference(region.errors) | {error for column, error in enumerate(region.errors) if column in solution}
