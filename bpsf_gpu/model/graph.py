"""The graph that the backends read: scheduled, numbered for locality, and in integers."""

import dataclasses

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.invariants import find_invariants
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.model.schedule import assign_layers, local_order
from bpsf_gpu.model.sparse import Rows, hash_rows, mix, modulo_two
from bpsf_gpu.model.wiring import LARGEST_PRIOR, Wiring

WEIGHT_UNIT = 2.0**-32  # Weights are summed as integers, so that their order does not matter.


@dataclasses.dataclass(frozen=True)
class Graph:
    """Checks and variables. Solutions are made of the first `num_decided` variables.

    Within the decided variables and within the rest, numbers follow the order in which the checks
    reach them. Going through the checks in order gives the same bits as going layer by layer.
    """

    checks: Rows  # The variables of each check.
    layer: np.ndarray  # For each check.
    check_detector: np.ndarray  # For each check. `num_detectors` stands for one that never fires.
    required: np.ndarray  # For each detector: 1 if convergence waits for it.
    invariants: np.ndarray  # For each detector, uint64. Those of a possible syndrome XOR to 0.
    priors: np.ndarray  # For each variable, int16.
    flooding: bool
    scale: int  # One unit of log-odds, in costs.
    step: int  # One unit of the priors, in costs.
    limit: int  # On a message's magnitude,
    bias_limit: int  # and on a bias's, in the priors' units.
    region_limit: int  # On a message's magnitude in a region, whose chains work in the units of costs.
    num_observables: int

    # For each decided variable:
    detectors: Rows
    observables: Rows
    weights: np.ndarray  # What it adds to the reported weight, in WEIGHT_UNIT.
    fingerprints: np.ndarray  # Solutions agree when the XORs of these are equal.
    costs: np.ndarray  # What it adds to a solution's cost, int16,
    groups_of: Rows  # less the largest discount among those of these groups that are all set.

    groups: Rows  # The decided variables of each group.
    discounts: np.ndarray  # For each group, int16.

    @property
    def largest_prior(self) -> int:
        return LARGEST_PRIOR * self.scale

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
    odds = np.clip(log_odds(probabilities), 1 / 8, LARGEST_PRIOR)
    return np.maximum(np.rint(scale * odds), 1).astype(np.int16)


def _scale_and_limit(column_weight: int) -> tuple[int, int]:
    """The finest scale at which no sum of a bias, a prior and a column's messages overflows an int16."""
    scale = 64
    while scale > 1 and scale * (48 * column_weight + 128) > 32_767:
        scale //= 2
    return scale, min(48 * scale, (32_767 - 128 * scale) // max(column_weight, 1))


def build_graph(model: ErrorModel, wiring: Wiring, mechanisms: np.ndarray, flooding: bool) -> tuple[Graph, np.ndarray]:
    """Returns the graph, and for each of its decided variables the merged variable that it sets.

    `mechanisms` holds the mechanism that stands for each merged variable.
    """
    num_checks, num_variables = wiring.checks.shape
    decided = len(wiring.source)
    if flooding:
        layer, order = np.zeros(num_checks), np.arange(num_checks)
    else:
        layer = assign_layers(wiring.checks, wiring.stage)
        order = local_order(wiring.checks, layer)
    checks = wiring.checks[order]
    first_edge = np.unique(checks.indices, return_index=True)[1]
    old = np.lexsort((first_edge, np.arange(num_variables) >= decided))

    scale, limit = _scale_and_limit(int(np.bincount(checks.indices).max(initial=0)))
    probabilities = wiring.probabilities[old]
    known = ~np.isnan(probabilities)
    priors = np.zeros(num_variables, np.int16)
    priors[known] = quantise_priors(probabilities[known], scale)

    costs = priors if wiring.costs is None else np.rint(scale * wiring.costs[old[:decided]]).astype(np.int16)
    groups = wiring.groups[:, old[:decided]]
    groups_of = modulo_two(groups.T.multiply(costs[:, None] > 0))

    source = wiring.source[old[:decided]]
    mechanism = mechanisms[source]
    observables: csr_array = model.observables[mechanism]
    fingerprints = hash_rows(observables) if model.has_observables else mix(mechanism)
    weights = np.minimum(np.abs(log_odds(model.probabilities[mechanism])), 1_000)
    graph = Graph(
        checks=Rows.of(checks[:, old]),
        layer=layer[order].astype(np.uint32),
        check_detector=np.minimum(order, model.num_detectors).astype(np.uint32),
        required=wiring.required.astype(np.uint32),
        invariants=find_invariants(model.detectors[mechanism]),
        priors=priors,
        flooding=flooding,
        scale=scale,
        step=1,
        limit=limit,
        bias_limit=3 * LARGEST_PRIOR * scale,
        region_limit=limit,
        num_observables=model.num_observables,
        detectors=Rows.of(model.detectors[mechanism]),
        observables=Rows.of(observables),
        weights=np.rint(weights / WEIGHT_UNIT).astype(np.int64),
        fingerprints=fingerprints.astype(np.uint32),
        costs=costs,
        groups_of=Rows.of(groups_of),
        groups=Rows.of(groups),
        discounts=np.rint(scale * wiring.discounts).astype(np.int16),
    )
    return graph, source
