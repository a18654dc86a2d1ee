"""The whole algorithm in plain Python and NumPy, one shot at a time. The CPU and CUDA engines give the same bits.

Read this file, then bp.py. Without solves, whole_graph.py is all the rest. With them, start at search.py.
"""

import functools
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import CONVERGED, FAILED, NO_RIVAL, PENDING, HostBackend, Outcome
from bpsf_gpu.backends.reference import search, whole_graph
from bpsf_gpu.backends.reference.bp import Check, FirstPass, Network
from bpsf_gpu.backends.reference.shot import Layout, Shot
from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables


class ReferenceBackend(HostBackend):
    name = "reference"

    def __init__(self, graph: Graph, tables: Tables) -> None:
        super().__init__(graph, tables)
        places = enumerate(zip(graph.check_detector, graph.layer, strict=True))
        checks = [Check(graph.checks[check], detector, graph.limit, layer) for check, (detector, layer) in places]
        self._network = Network(checks, graph.detectors.matrix(graph.num_detectors).T, graph.required, graph.bias_limit)
        self._observables = graph.observables.matrix(graph.num_observables).T

    @functools.cached_property
    def _layout(self) -> Layout:
        return Layout(self.graph)

    def first_pass(self, syndrome: np.ndarray, own_priors: Any, even_if_empty: bool = False) -> FirstPass:
        graph, tables, decided = self.graph, self.tables, self.graph.num_decided
        priors = (graph.priors if own_priors is None else own_priors).astype(np.int64)
        decisions, changes, lowest = np.zeros(decided, np.uint8), np.zeros(decided, np.int64), np.full(decided, 32_767)
        posterior, iterations, converged = priors.copy(), 0, not syndrome.any() and not even_if_empty
        run = self._network.run(syndrome, priors, posterior, tables.memory, tables.scaling)
        while not converged and iterations < tables.iterations:
            latest, converged = next(run)
            changes += latest != decisions
            decisions, lowest, iterations = latest, np.minimum(lowest, posterior[:decided]), iterations + 1
            converged &= iterations >= tables.min_iterations
        # Most changes first, then the smallest |posterior|, then the lowest index.
        candidates = np.lexsort((np.abs(posterior[:decided]), -changes))[: tables.candidates]
        return FirstPass(syndrome, own_priors, decisions, converged, iterations, posterior, lowest, candidates)

    def _shot(self, first: FirstPass, decisions: np.ndarray) -> Shot:
        return Shot(self.graph, self.tables, self._layout, first, set(np.flatnonzero(decisions).tolist()))

    def decode_shot(self, out: Outcome, first: FirstPass, first_pass_only: bool) -> np.ndarray:
        """Returns the decisions, and writes the rest to `out`, which is this shot's row."""
        graph, tables = self.graph, self.tables
        out.iterations[:] = out.depth[:] = first.iterations
        out.status[:] = CONVERGED if first.converged else FAILED
        if tables.solves:
            is_final = not search.doubts(shot := self._shot(first, first.decisions))
        else:
            is_final = first.converged and (first.iterations <= tables.trusted_iterations or not tables.chains)
        if is_final:
            return first.decisions
        if first_pass_only and tables.chains:
            out.status[:] = PENDING
            return first.decisions
        if out.candidates is not None:
            out.candidates[:] = first.candidates

        if tables.solves:
            best = np.isin(np.arange(graph.num_decided), list(shot.answer)) if search.search(shot) else None
            iterations = shot.iterations
        else:
            best, iterations = whole_graph.run_chains(graph, tables, self._network, first)
        out.depth[:] += iterations
        out.status[:] = FAILED if best is None else CONVERGED
        return first.decisions if best is None else best.astype(np.uint8)

    def fill(self, outcome: Outcome, syndromes: np.ndarray, priors: Any, first_pass_only: bool) -> None:
        for row, syndrome in enumerate(unpack(syndromes, self.graph.num_detectors)):
            out, first = outcome[row : row + 1], self.first_pass(syndrome, None if priors is None else priors[row])
            decisions = self.decode_shot(out, first, first_pass_only)
            out.weights[:] = self.graph.weights @ decisions
            for words, bits in ((out.predictions, (self._observables @ decisions) & 1), (out.decisions, decisions)):
                if words is not None:
                    packed = pack(bits[None])
                    words.view(np.uint8)[:, : packed.shape[1]] = packed

    def find_gaps(self, syndromes: np.ndarray, priors: Any, decisions: np.ndarray) -> np.ndarray:
        gaps = np.empty(len(syndromes), np.int64)
        for row, syndrome in enumerate(unpack(syndromes, self.graph.num_detectors)):
            first = self.first_pass(syndrome, None if priors is None else priors[row], even_if_empty=True)
            answer = unpack(decisions[row : row + 1], self.graph.num_decided)[0]
            gaps[row] = min(search.find_gap(self._shot(first, answer)), NO_RIVAL)
        return gaps
