"""Takes a model through every step up to what a backend needs."""

import dataclasses

import numpy as np

from bpsf_gpu.model.automatic import resolve
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.graph import Graph, build_graph
from bpsf_gpu.model.merge import Merger
from bpsf_gpu.model.narrow import narrowed
from bpsf_gpu.model.tables import Tables, build_tables
from bpsf_gpu.model.wiring import NotSeparableError, correlated_wiring, plain_wiring
from bpsf_gpu.options import Options


@dataclasses.dataclass(frozen=True)
class Problem:
    model: ErrorModel
    options: Options  # With every "auto" settled.
    graph: Graph
    tables: Tables
    merger: Merger
    source: np.ndarray  # For each decided variable, its place among the merger's variables,
    mechanisms: np.ndarray  # and the mechanism that it sets.


def build_problem(model: ErrorModel, options: Options, seed: int, *, for_shot_priors: bool = False) -> Problem:
    """With `for_shot_priors` the graph is plain, and keeps the mechanisms that the model rules out."""
    folded = np.minimum(model.probabilities, 1 - model.probabilities)
    merger = Merger(model, usable=(folded > 0) | for_shot_priors)
    (probabilities,), (mechanisms,) = merger.merge(folded[None])
    detectors = model.detectors[mechanisms]

    wiring = None
    if options.correlated and not for_shot_priors:
        try:
            wiring = correlated_wiring(
                detectors,
                model.observables[mechanisms],
                probabilities,
                explain_all=options.explain_all,
                all_pay=options.explain_all or bool(options.solves and options.chains),
                insist=options.correlated is True,
            )
        except NotSeparableError as error:
            if options.correlated is True:
                raise ValueError(f"correlated=True does not suit this model: {error}.") from None
    correlated = wiring is not None
    wiring = wiring or plain_wiring(detectors, probabilities)

    graph, source = build_graph(model, wiring, mechanisms, options.schedule == "flooding")
    options = resolve(options, graph, correlated)
    tables = build_tables(options, seed, graph.num_decided, graph.scale)
    if tables.solves and not for_shot_priors:
        graph = narrowed(graph, float(options.memory))
    return Problem(model, options, graph, tables, merger, source, mechanisms[source])
