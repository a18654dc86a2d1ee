"""The numbers of a trial: a run of BP on the whole graph, whose memory strengths are far wider than a first pass's."""

import dataclasses
import math

import numpy as np

from bpsf_gpu.arrays import I16, U32
from bpsf_gpu.graph.automatic import MIN_SCALING
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.graph.int8 import fitted_to_int8, typical_prior, with_step
from bpsf_gpu.graph.params import BpParams
from bpsf_gpu.graph.schedule import earliest_layers
from bpsf_gpu.model.sparse import Rows, binary_matrix

TRIALS_A_ROUND = 4
_BIAS_LIMIT = 2  # In typical priors.
_STEPS = (12, 11, 10, 9)  # To a typical prior. With fewer, rounding costs failures.
_SHORTEST, _LENGTH_FOR_SHARE = 0.7, 8  # A trial's iterations, in legs.
_MEMORY_OFFSET, _NO_OFFSET_AT = -0.115, 0.6  # From a chain's memory strengths, and the share at which that has faded.
_SCALING_SPREAD = 0.24  # From one trial of a round to the next, for a share of 1.
_DAMPING_FOR_ECHO = 4  # For an echo and a share of 1.


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrialGraph:
    """The fields of a `Graph` that differ for trials."""

    trial_priors: I16
    trial_ceilings: I16
    trial_step: int
    trial_limit: int
    trial_bias_limit: int
    trials_fit_int8: bool
    trial_checks: U32  # Those that a trial must satisfy to converge.
    num_trial_checks: int
    trial_layers: Rows  # Checks that share no variable. Going layer by layer gives the same bits as check by check.
    num_trial_layers: int
    check_detectors: U32  # `Graph.check_detector`.


def _counted_checks(graph: Graph, is_seldom_alone: np.ndarray) -> np.ndarray:
    """The required detectors. Parts that satisfy those are nearly a correction, unless they seldom happen alone. So the
    consistency checks of such parts count too."""
    is_required = np.append(graph.required, 0)[graph.check_detector] > 0
    parts = graph.checks.matrix(graph.num_variables)[:, : graph.num_decided].astype(np.int64)
    is_doubtful = parts @ ((is_required @ parts > 0) & is_seldom_alone) > 0
    return np.flatnonzero(is_required | (is_doubtful & (graph.check_detector == graph.num_detectors)))


def trial_graph(graph: Graph, probabilities: np.ndarray, is_seldom_alone: np.ndarray) -> TrialGraph:
    """`graph` is in the units of costs. Where no sum would fit a byte, trials take 16 bits, in equally coarse steps."""
    fits = (fitted_to_int8(graph, _BIAS_LIMIT * steps, probabilities, (steps,)) for steps in _STEPS)
    fitted = next(filter(None, fits), None)
    step = max(round(typical_prior(graph, probabilities) / _STEPS[0]), 1)
    coarse = fitted or with_step(
        graph, step, min(graph.limit, 2 * _STEPS[0]), _BIAS_LIMIT * _STEPS[0], graph.ceilings // step
    )
    checks = _counted_checks(graph, is_seldom_alone)
    in_order = (graph.checks[check] for check in range(len(graph.checks)))
    layer = earliest_layers(in_order, graph.num_variables) if graph.flooding else graph.layer
    layers = Rows.of(binary_matrix(layer, np.arange(len(layer)), (int(layer.max(initial=0)) + 1, len(layer))))
    return TrialGraph(
        trial_layers=layers,
        num_trial_layers=len(layers),
        trial_checks=checks.astype(np.uint32),
        num_trial_checks=len(checks),
        check_detectors=graph.check_detector,
        trial_priors=coarse.priors,
        trial_ceilings=coarse.ceilings,
        trial_step=coarse.step,
        trial_limit=coarse.limit,
        trial_bias_limit=coarse.bias_limit,
        trials_fit_int8=fitted is not None,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrialParams:
    """Factors are in Q15."""

    trial_iterations: int
    max_trials: int
    trial_solutions: int  # The trials end once so many have converged.
    trial_scaling: I16  # (TRIALS_A_ROUND, SCALING_STEPS)
    trial_memory: I16  # (chains, MEMORY_STRENGTHS)


def trial_params(bp: BpParams, shortlist_share: float, echo: float) -> TrialParams:
    """The share is a usual shortlist's size, over that and the graph's together.

    The larger it is, the cheaper BP is beside the OSD that follows. So trials are longer, and aim to
    converge: their memory is less negative, and they differ in their scaling. A short one only stirs the beliefs.
    A long one counts the evidence of short cycles again and again, so its scaling falls with the graph's `echo`.
    """
    offset = round(32_768 * _MEMORY_OFFSET * max(1 - shortlist_share / _NO_OFFSET_AT, 0))
    damping = 1 - _SCALING_SPREAD * shortlist_share * np.arange(TRIALS_A_ROUND)
    room = max(int(bp.chain_scaling[-1]) / 32_768 / MIN_SCALING, 1)
    for_echo = min(1 + _DAMPING_FOR_ECHO * echo * shortlist_share, room)
    rounds = math.ceil(bp.legs / round(for_echo**2))  # Damped trials differ less, so more of them add little.
    return TrialParams(
        trial_iterations=max(round(bp.leg_iterations * (_SHORTEST + _LENGTH_FOR_SHARE * shortlist_share)), 1),
        max_trials=min(bp.solves, TRIALS_A_ROUND * rounds),
        trial_solutions=math.ceil(bp.solutions / 2),
        trial_scaling=np.rint(damping[:, None] / for_echo * bp.chain_scaling).astype(np.int16),
        trial_memory=np.maximum(bp.chain_memory.astype(int) + offset, -32_767).astype(np.int16),
    )
