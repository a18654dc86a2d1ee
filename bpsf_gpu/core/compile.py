"""Takes a model, in one step, to all that is built from it."""

import dataclasses
import functools
import math

import numpy as np

from bpsf_gpu.backends.plans import DecodingPlan, SearchPlan, SyndromeFlipPlan
from bpsf_gpu.core.distance import lightest_logical
from bpsf_gpu.graph import automatic
from bpsf_gpu.graph.graph import build_graph
from bpsf_gpu.graph.int8 import coarsened_to_int8
from bpsf_gpu.graph.params import make_params
from bpsf_gpu.graph.parts import find_parts, whole_errors
from bpsf_gpu.graph.tanner import NotSeparableError, correlated_graph, graph_of_parts, plain_graph
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.merge import Merger
from bpsf_gpu.model.sparse import hash_rows
from bpsf_gpu.options import Options
from bpsf_gpu.search.graph import build_search_graph
from bpsf_gpu.search.params import Thresholds, Tuning, make_search_params, thresholds_for
from bpsf_gpu.search.trial_params import trial_params

_TUNING = Tuning()


@dataclasses.dataclass(frozen=True)
class CompiledModel:
    model: ErrorModel
    options: Options  # With every "auto" settled.
    plan: DecodingPlan
    merger: Merger
    source: np.ndarray  # For each variable that a correction may hold, its place among the merger's variables,
    mechanisms: np.ndarray  # and the mechanism that it sets. Both are -1 for a part that is no error.
    is_cut: np.ndarray | None = None  # For each variable, whether it is an error that a window cut off.
    distance: float = math.inf  # The log-odds of the lightest logical error found.

    @functools.cached_property
    def variable_of(self) -> np.ndarray:
        """For each mechanism, the variable that it belongs to, or -1."""
        places, errors = np.full(self.merger.num_variables + 1, -1), np.flatnonzero(self.source >= 0)
        places[self.source[errors]] = errors
        return places[self.merger.variable_of]

    @functools.cached_property
    def has_twins(self) -> np.ndarray:
        """For each variable, whether it is priced by its likeliest effect alone."""
        is_marked = _twins(self.model, self.merger) & self.options.searches
        return np.append(is_marked, False)[self.source]


def _twins(model: ErrorModel, merger: Merger) -> np.ndarray:
    """Marks the merged variables whose mechanisms differ in their observables. A correction commits to one of those
    effects, so the others must not make it look likelier. A window's observables hold more than the logical class."""
    return merger.has_rivals & (model.has_observables and model.classes is None)


def _careless(model: ErrorModel) -> np.ndarray:
    """Marks the detectors near an open edge, except those of an error that is decided for good."""
    if model.is_careless is None:
        return np.zeros(model.num_detectors, bool)
    decided = model.detectors[np.diff(model.observables.indptr) > 0]
    return model.is_careless & (np.bincount(decided.indices, minlength=model.num_detectors) == 0)


def _merged(model: ErrorModel, keeps_zeros: bool) -> tuple[Merger, np.ndarray, np.ndarray]:
    folded = np.minimum(model.probabilities, 1 - model.probabilities)
    merger = Merger(model, usable=(folded > 0) | keeps_zeros)
    return merger, *merger.merge(folded)


def compile_for_flips(model: ErrorModel, options: Options, seed: int, *, for_shot_priors: bool) -> CompiledModel:
    """With `for_shot_priors` the graph is plain, and keeps the mechanisms that the model rules out."""
    merger, probabilities, mechanisms = _merged(model, for_shot_priors)
    detectors, correlated = model.detectors[mechanisms], None
    if options.correlated and not for_shot_priors:
        try:
            observables, insists = model.observables[mechanisms], options.correlated is True
            correlated = correlated_graph(detectors, observables, probabilities, options.explain_all, insists)
        except NotSeparableError as error:
            if options.correlated is True:
                raise ValueError(f"correlated=True does not suit this model: {error}.") from None
    graph, source = build_graph(model, correlated or plain_graph(detectors, probabilities), mechanisms, options)
    checks = graph.checks.matrix(graph.num_variables)
    options = automatic.resolve_without_solves(options, checks, correlated is not None)
    plan = SyndromeFlipPlan(graph, make_params(options, seed, graph))
    return CompiledModel(model, options, plan, merger, source, mechanisms[source])


def compile_for_search(model: ErrorModel, options: Options, seed: int, tuning: Tuning = _TUNING) -> CompiledModel:
    """The graph keeps every mechanism, since a shot's own priors may need it."""
    merger, probabilities, mechanisms = _merged(model, keeps_zeros=True)
    if (twins := _twins(model, merger)).any():
        members = merger.members(np.flatnonzero(twins))
        chances = model.probabilities[members.mechanisms]
        probabilities[twins] = members.likeliest_effects(np.minimum(chances, 1 - chances))
    detectors = model.detectors[mechanisms]
    classes = (model.observables if model.classes is None else model.classes)[mechanisms]
    parts = find_parts(detectors, classes, probabilities) if options.correlated else whole_errors(detectors)
    correlated = parts.holds.nnz > len(mechanisms)
    if options.correlated is True and not correlated:
        raise ValueError("correlated=True does not suit this model: no error is made of smaller ones.")
    observed = parts.observed(classes)
    is_idle = np.bincount(detectors.indices, minlength=model.num_detectors) == 0
    careless = _careless(model)
    required = (observed | is_idle | options.explain_all | (model.classes is not None)) & ~careless

    graph, source = build_graph(model, graph_of_parts(parts, probabilities, observed, required), mechanisms, options)
    sizes, chances = np.diff(parts.detectors.indptr), probabilities @ parts.holds
    echo = automatic.echo(graph.checks.matrix(graph.num_variables))
    options = automatic.resolve(options, echo, sizes, chances, correlated)
    bp = make_params(options, seed, graph)

    # From here on, arrays follow the graph's variables.
    is_error = source >= 0
    probabilities, mechanisms = probabilities[source] * is_error, np.where(is_error, mechanisms[source], -1)
    class_hashes = graph.class_hashes if model.classes is None else hash_rows(classes)[source] * is_error
    tables = build_search_graph(
        graph, is_error, probabilities, class_hashes, observed, careless, model.has_observables, tuning
    )
    graph = coarsened_to_int8(graph, float(options.memory), probabilities)
    shortlist = tuning.shortlist_size + tuning.shortlist_for_error * float(probabilities.sum())
    trials = trial_params(bp, shortlist / (shortlist + graph.num_variables), echo)
    if not tables.trials_fit_int8:  # Errors have many detectors, which slows a trial's BP and its OSD alike.
        tuning = dataclasses.replace(tuning, shortlist_for_error=tuning.shortlist_for_error // 2)
    tuning = tuning.for_density(float((model.probabilities @ model.detectors).sum()) / max(model.num_detectors, 1))

    def plan_with(tuning: Tuning, thresholds: Thresholds) -> SearchPlan:
        params = make_search_params(tuning, thresholds, trials, graph, bp, tables.max_error_degree, seed)
        return SearchPlan(graph, bp, tables, params)

    is_cut = np.zeros(len(source), bool) if model.is_cut is None else model.is_cut[mechanisms]
    is_observed = tables.detectors.matrix(model.num_detectors) @ observed.astype(int) > 0
    # Errors that touch another basis are seldom in the lightest logical error, and would crowd the regions.
    is_out = tables.detectors.matrix(model.num_detectors) @ (~observed).astype(int) > 0
    distance = lightest_logical(plan_with(tuning, Thresholds()).without(is_out | is_cut))
    composite_share = float(probabilities[tables.parts.sizes > 1].sum() / max(probabilities.sum(), 1e-300))
    breadth = int(options.breadth)
    thresholds = thresholds_for(distance, probabilities[is_observed], composite_share, breadth, graph.scale)
    plan = plan_with(tuning.for_model(composite_share, breadth), thresholds)
    return CompiledModel(model, options, plan, merger, source, mechanisms, is_cut, distance)
