"""The graph that the backends read: scheduled, numbered for locality, and in integers."""

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.arrays import I16, I64, U32, Short
from bpsf_gpu.graph.schedule import assign_layers, local_order
from bpsf_gpu.graph.tanner import MAX_PRIOR, TannerGraph
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.model.sparse import Rows, hash_rows, mix, modulo_two
from bpsf_gpu.options import Options

WEIGHT_UNIT = 2.0**-32  # Weights are summed as integers, so that their order does not matter.


@dataclasses.dataclass(frozen=True)
class Graph:
    """Checks and variables. A run of BP decides the first `num_decided` variables.

    Within the decided variables and within the rest, numbers follow the order in which the checks
    reach them. Going through the checks in order gives the same bits as going layer by layer.
    """

    checks: Rows  # The variables of each check.
    layer: U32  # For each check.
    check_detector: U32  # For each check. `num_detectors` stands for one that never fires.
    required: U32  # For each detector: 1 if convergence waits for it.
    priors: I16  # For each variable,
    ceilings: I16  # and the most that a shot's own may be.
    flooding: bool
    scale: Short  # One unit of log-odds, in costs.
    step: Short  # One unit of the priors, in costs.
    limit: Short  # On a message's magnitude,
    bias_limit: Short  # and on a bias's, in the priors' units.
    num_observables: int

    detectors: Rows  # Of each decided variable.

    # For each variable that a correction may hold. With solves that is all of them, and else the decided ones.
    observables: Rows
    weights: I64  # What it adds to the reported weight, in WEIGHT_UNIT.
    class_hashes: U32  # Solutions agree when the XORs of these are equal.

    # For each decided variable, without solves:
    costs: I16  # What it adds to a solution's cost,
    groups_of: Rows  # less the largest discount among those of these groups that are all set.

    groups: Rows  # The decided variables of each group.
    discounts: I16  # For each group.

    def coarsened(self, priors: np.ndarray, variables: Any) -> np.ndarray:
        """Some variables' priors, from the units of costs to the first pass's."""
        rounded = np.maximum(np.rint(priors / self.step), priors > 0)
        return np.minimum(rounded, self.ceilings[variables]).astype(np.int16)

    @property
    def num_outputs(self) -> int:
        return len(self.observables)

    @property
    def max_prior(self) -> int:
        return MAX_PRIOR * self.scale

    @property
    def num_variables(self) -> int:
        return len(self.priors)

    @property
    def num_decided(self) -> int:
        return len(self.detectors)

    @property
    def num_detectors(self) -> int:
        return len(self.required)


def quantise_priors(probabilities: np.ndarray, scale: int) -> np.ndarray:
    """The floor matters: from an erasure with prior 0, min-sum has nothing to pass on."""
    odds = np.clip(log_odds(probabilities), 1 / 8, MAX_PRIOR)
    return np.maximum(np.rint(scale * odds), 1).astype(np.int16)


def message_limit(scale: int, column_weight: int) -> int:
    """The largest at which no sum of a bias, a prior and a column's messages overflows an int16."""
    return min(48 * scale, (32_767 - 128 * scale) // max(column_weight, 1))


def _finest_scale(column_weight: int) -> int:
    scale = 64
    while scale > 1 and message_limit(scale, column_weight) < 48 * scale:
        scale //= 2
    return scale


def build_graph(
    model: ErrorModel, tanner: TannerGraph, mechanisms: np.ndarray, options: Options
) -> tuple[Graph, np.ndarray]:
    """Returns the graph, and for each variable that a correction may hold the merged variable that it sets, or -1.

    `mechanisms` holds the mechanism that stands for each merged variable.
    """
    flooding = options.schedule == "flooding"
    num_checks, num_variables = tanner.checks.shape
    decided = tanner.groups.shape[1]
    if flooding:
        layer, order = np.zeros(num_checks), np.arange(num_checks)
    else:
        layer = assign_layers(tanner.checks, tanner.stage)
        order = local_order(tanner.checks, layer)
    checks = tanner.checks[order]
    first_edge = np.unique(checks.indices, return_index=True)[1]
    old = np.lexsort((first_edge, np.arange(num_variables) >= decided))

    column_weight = int(np.bincount(checks.indices).max(initial=0))
    scale = _finest_scale(column_weight)
    probabilities = tanner.probabilities[old]
    known = ~np.isnan(probabilities)
    priors = np.zeros(num_variables, np.int16)
    priors[known] = quantise_priors(probabilities[known], scale)

    costs = priors[:decided] if tanner.costs is None else np.rint(scale * tanner.costs[old[:decided]]).astype(np.int16)
    groups = tanner.groups[:, old[:decided]]
    groups_of = modulo_two(groups.T.multiply(costs[:, None] > 0))

    source = tanner.source[old[: len(tanner.source)]]
    mechanism = mechanisms[source]
    detectors = csr_array(tanner.checks[: model.num_detectors][:, old[:decided]].T)
    observables = modulo_two(model.observables[mechanism].multiply(source[:, None] >= 0))
    class_hashes = hash_rows(observables) if model.has_observables else mix(mechanism) * (source >= 0)
    weights = np.minimum(np.abs(log_odds(model.probabilities[mechanism])), 1_000)
    graph = Graph(
        checks=Rows.of(checks[:, old]),
        layer=layer[order].astype(np.uint32),
        check_detector=np.minimum(order, model.num_detectors).astype(np.uint32),
        required=tanner.required.astype(np.uint32),
        priors=priors,
        ceilings=np.full(num_variables, MAX_PRIOR * scale, np.int16),
        flooding=flooding,
        scale=scale,
        step=1,
        limit=message_limit(scale, column_weight),
        bias_limit=3 * MAX_PRIOR * scale,
        num_observables=model.num_observables,
        detectors=Rows.of(detectors),
        observables=Rows.of(observables),
        weights=np.rint(weights / WEIGHT_UNIT).astype(np.int64),
        class_hashes=class_hashes.astype(np.uint32),
        costs=costs,
        groups_of=Rows.of(groups_of),
        groups=Rows.of(groups),
        discounts=np.rint(scale * tanner.discounts).astype(np.int16),
    )
    return graph, source
