"""Takes a model through every step up to what a backend needs."""

import dataclasses
import functools

import numpy as np
from scipy.sparse import csr_array, vstack

from bpsf_gpu.model import automatic
from bpsf_gpu.model.atlas import OBSERVED, REQUIRED, RULED_OUT, Atlas, walking_tables
from bpsf_gpu.model.constants import CONSTANTS, Constants
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.graph import Graph, build_graph, message_limit
from bpsf_gpu.model.invariants import find_invariants
from bpsf_gpu.model.merge import Merger
from bpsf_gpu.model.narrow import narrowed
from bpsf_gpu.model.parts import find_parts, whole_errors
from bpsf_gpu.model.sparse import Rows, binary_matrix, hash_rows
from bpsf_gpu.model.tables import LEG_STRIDE, MEMORY_STRENGTHS, Tables, build_tables
from bpsf_gpu.model.wiring import NotSeparableError, correlated_wiring, plain_wiring, wiring_of_parts
from bpsf_gpu.options import Options


@dataclasses.dataclass(frozen=True)
class Problem:
    model: ErrorModel
    options: Options  # With every "auto" settled.
    graph: Graph
    tables: Tables
    merger: Merger
    source: np.ndarray  # For each variable that an answer may hold, its place among the merger's variables,
    mechanisms: np.ndarray  # and the mechanism that it sets. Both are -1 for a part that is no error.
    composite_share: float = 0.0  # Of the probability, in errors of several parts.

    @functools.cached_property
    def variable_of(self) -> np.ndarray:
        """For each mechanism, the variable that it belongs to, or -1."""
        places, errors = np.full(self.merger.num_variables + 1, -1), np.flatnonzero(self.source >= 0)
        places[self.source[errors]] = errors
        return places[self.merger.variable_of]

    def with_constants(self, constants: Constants) -> "Problem":
        atlas, scale = self.graph.atlas, self.graph.scale
        assert atlas
        numbers = constants.in_units(scale)
        decay = np.rint(2**16 * np.exp(-np.arange(numbers["gap_reach"]) / scale)).astype(np.uint32)
        atlas = dataclasses.replace(atlas, decay=decay, numbers=atlas.numbers | numbers)
        return dataclasses.replace(self, graph=dataclasses.replace(self.graph, atlas=atlas))


def _merged(model: ErrorModel, keeps_zeros: bool) -> tuple[Merger, np.ndarray, np.ndarray]:
    folded = np.minimum(model.probabilities, 1 - model.probabilities)
    merger = Merger(model, usable=(folded > 0) | keeps_zeros)
    return merger, *merger.merge(folded)


def without_solves(model: ErrorModel, options: Options, seed: int, *, for_shot_priors: bool = False) -> Problem:
    """With `for_shot_priors` the graph is plain, and keeps the mechanisms that the model rules out."""
    merger, probabilities, mechanisms = _merged(model, for_shot_priors)
    detectors, wiring = model.detectors[mechanisms], None
    if options.correlated and not for_shot_priors:
        try:
            observables, insists = model.observables[mechanisms], options.correlated is True
            wiring = correlated_wiring(detectors, observables, probabilities, options.explain_all, insists)
        except NotSeparableError as error:
            if options.correlated is True:
                raise ValueError(f"correlated=True does not suit this model: {error}.") from None
    graph, source = build_graph(model, wiring or plain_wiring(detectors, probabilities), mechanisms, options)
    options = automatic.resolve_without_solves(options, graph.checks.matrix(graph.num_variables), wiring is not None)
    return Problem(model, options, graph, build_tables(options, seed, graph), merger, source, mechanisms[source])


def with_solves(model: ErrorModel, options: Options, seed: int) -> Problem:
    """The graph keeps every mechanism, since a shot's own priors may need it. Nothing is trusted yet."""
    merger, probabilities, mechanisms = _merged(model, keeps_zeros=True)
    detectors, classes = (
        model.detectors[mechanisms],
        (model.observables if model.classes is None else model.classes)[mechanisms],
    )
    parts = find_parts(detectors, classes, probabilities) if options.correlated else whole_errors(detectors)
    correlated = parts.holds.nnz > len(mechanisms)
    if options.correlated is True and not correlated:
        raise ValueError("correlated=True does not suit this model: no error is made of smaller ones.")
    observed = parts.observed(classes)
    is_idle = np.bincount(detectors.indices, minlength=model.num_detectors) == 0
    required = observed | is_idle | options.explain_all | (model.classes is not None)

    graph, source = build_graph(model, wiring_of_parts(parts, probabilities, observed, required), mechanisms, options)
    checks, count, is_error = graph.checks.matrix(graph.num_variables), graph.num_decided, source >= 0
    sizes, chances = np.diff(parts.detectors.indptr), probabilities @ parts.holds
    options = automatic.resolve(options, checks, sizes, chances, correlated)
    probabilities, tables = probabilities[source] * is_error, build_tables(options, seed, graph)

    ties, own = checks[graph.check_detector == graph.num_detectors], np.flatnonzero(is_error[:count])
    holds = csr_array(vstack([binary_matrix(own, own, (count, count)), ties[:, count:].T @ ties[:, :count]]))
    part_detectors = graph.detectors.matrix(graph.num_detectors)
    walking = walking_tables(part_detectors, holds, probabilities, graph.scale, graph.largest_prior)
    fingerprints = graph.fingerprints if model.classes is None else hash_rows(classes)[source] * is_error
    atlas = Atlas(
        **walking,
        checks_of=Rows.of(csr_array(checks.T)),
        checks=graph.checks,
        noise=tables.noise,
        chain_scaling=tables.chain_scaling,
        chain_memory=tables.chain_memory,
        fingerprints=fingerprints.astype(np.uint32),
        check_of=np.argsort(graph.check_detector, kind="stable")[: graph.num_detectors].astype(np.uint32),
        decay=np.zeros(0, np.uint32),
        roles=(REQUIRED * required + OBSERVED * observed).astype(np.uint8),
        invariants=find_invariants(part_detectors),
        numbers=_numbers(model, graph, tables, walking),
    )
    graph = dataclasses.replace(narrowed(graph, float(options.memory), probabilities), atlas=atlas)
    share = float(probabilities[np.diff(holds.indptr) > 1].sum() / max(probabilities.sum(), 1e-300))
    problem = Problem(model, options, graph, tables, merger, source, np.where(is_error, mechanisms[source], -1), share)
    return problem.with_constants(CONSTANTS)


def _numbers(model: ErrorModel, graph: Graph, tables: Tables, walking: dict) -> dict[str, int]:
    widest = int(walking["detectors"].sizes.max(initial=0))
    required = graph.checks.sizes[np.append(graph.required, 0)[graph.check_detector] == 1]
    sizes = {
        "num_variables": graph.num_variables,
        "num_parts": graph.num_decided,
        "num_detectors": graph.num_detectors,
        "num_checks": len(graph.checks),
        "num_slots": len(walking["slots"]),
        "widest": widest,
        "card_width": walking["cards"].shape[1] - 2,
        "card_span": int((walking["cards"][:, -1] - walking["cards"][:, 2]).max(initial=0)),
        # The graph's edges, in checks of a usual required detector.
        "sweep_size": len(graph.checks.index) * len(required) // max(int(required.sum()), len(required), 1),
        "cheapest": int(walking["costs"].min(initial=RULED_OUT)),
        "scale": graph.scale,
        "largest_prior": graph.largest_prior,
        "chain_limit": message_limit(graph.scale, widest + 1),
        "memory_strengths": MEMORY_STRENGTHS,
        "leg_stride": LEG_STRIDE,
        "has_classes": model.has_observables,
    }
    names = (
        "chains",
        "chains_resume",
        "legs",
        "leg_iterations",
        "agreement",
        "solutions",
        "solves",
        "trusted_iterations",
    )
    return sizes | {name: int(getattr(tables, name)) for name in names}
