"""The numbers of a trial: a run of BP on the whole graph, whose memory strengths are far wider than a first pass's."""

import dataclasses

import numpy as np

from bpsf_gpu.arrays import I16, U32
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.graph.int8 import fitted_to_int8, typical_prior, with_step
from bpsf_gpu.graph.params import BpParams
from bpsf_gpu.model.sparse import Rows, binary_matrix

TRIALS_A_ROUND = 4
_BIAS_LIMIT = 2  # In typical priors.
_STEPS = (12, 11, 10, 9, 8, 7, 6, 5)  # To a typical prior. An OSD follows, so a trial can be coarser than a first pass.
_SHORTEST, _LENGTH_FOR_SHARE = 0.7, 8  # A trial's iterations, in legs.
_MEMORY_OFFSET, _NO_OFFSET_AT = -0.115, 0.6  # From a chain's memory strengths, and the share at which that has faded.
_SCALING_SPREAD = 0.24  # From one trial of a round to the next, for a share of 1.


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrialGraph:
    """The fields of a `Graph` that differ for trials."""

    trial_priors: I16
    trial_ceilings: I16
    trial_step: int
    trial_limit: int
    trial_bias_limit: int
    trials_fit_int8: bool
    # The checks that a trial must satisfy to converge: the required detectors, and their parts' consistency checks.
    trial_checks: U32
    num_trial_checks: int
    trial_layers: Rows  # Checks that share no variable. Going layer by layer gives the same bits as check by check.
    num_trial_layers: int
    check_detectors: U32  # `Graph.check_detector`.


def trial_graph(graph: Graph, probabilities: np.ndarray) -> TrialGraph:
    """`graph` is in the units of costs. Where no sum would fit a byte, trials take 16 bits, in equally coarse steps."""
    fits = (fitted_to_int8(graph, _BIAS_LIMIT * steps, probabilities, (steps,)) for steps in _STEPS)
    fitted = next(filter(None, fits), None)
    step = max(round(typical_prior(graph, probabilities) / _STEPS[0]), 1)
    coarse = fitted or with_step(
        graph, step, min(graph.limit, 2 * _STEPS[0]), _BIAS_LIMIT * _STEPS[0], graph.ceilings // step
    )
    is_required = np.append(graph.required, 0)[graph.check_detector] > 0
    matrix = graph.checks.matrix(graph.num_variables).astype(np.int64)
    is_consistency = graph.check_detector == graph.num_detectors
    checks = np.flatnonzero(is_required | (is_consistency & (matrix @ (is_required @ matrix) > 0)))
    layer = np.arange(len(graph.checks)) if graph.flooding else graph.layer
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
    trial_scaling: I16  # (TRIALS_A_ROUND, SCALING_STEPS)
    trial_memory: I16  # (chains, MEMORY_STRENGTHS)


def trial_params(bp: BpParams, shortlist_share: float) -> TrialParams:
    """The share is a usual shortlist's size, over that and the graph's together.

    The larger it is, the cheaper BP is beside the OSD that follows. So a trial runs longer, and aims to converge: its
    memory is less negative, and a round's trials differ in their scaling. A short trial only has to stir the beliefs.
    """
    offset = round(32_768 * _MEMORY_OFFSET * max(1 - shortlist_share / _NO_OFFSET_AT, 0))
    damping = 1 - _SCALING_SPREAD * shortlist_share * np.arange(TRIALS_A_ROUND)
    return TrialParams(
        trial_iterations=max(round(bp.leg_iterations * (_SHORTEST + _LENGTH_FOR_SHARE * shortlist_share)), 1),
        max_trials=min(bp.solves, TRIALS_A_ROUND * bp.legs),
        trial_scaling=np.rint(damping[:, None] * bp.chain_scaling).astype(np.int16),
        trial_memory=np.maximum(bp.chain_memory.astype(int) + offset, -32_767).astype(np.int16),
    )
