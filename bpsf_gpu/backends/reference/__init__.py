"""The whole algorithm in plain Python and NumPy, one shot at a time. The CPU and CUDA engines give the same bits.

Read this file, then bp.py. Without solves, whole_graph.py is all the rest. With them, start at search.py.
"""

import functools
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import CONVERGED, FAILED, PENDING, Changes, HostBackend, Outcome, Purpose
from bpsf_gpu.backends.reference import gaps, search, whole_graph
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
        return Layout(self.graph, self.tables)

    def first_pass(self, syndrome: np.ndarray, changes: Changes | None, even_if_empty: bool = False) -> FirstPass:
        graph, tables, decided = self.graph, self.tables, self.graph.num_decided
        priors, lowest = graph.priors.astype(np.int64), np.full(graph.num_variables, 32_767)
        if changes:
            priors[changes.variables] = changes.priors
        decisions, flips = np.zeros(decided, np.uint8), np.zeros(decided, np.int64)
        posterior, iterations, converged = priors.copy(), 0, not syndrome.any() and not even_if_empty
        run = self._network.run(syndrome, priors, posterior, tables.memory, tables.scaling)
        while not converged and iterations < tables.iterations:
            latest, converged = next(run)
            flips += latest != decisions
            decisions, lowest, iterations = latest, np.minimum(lowest, posterior), iterations + 1
            converged &= iterations >= tables.min_iterations
        # Most changes first, then the smallest |posterior|, then the lowest index.
        candidates = np.lexsort((np.abs(posterior[:decided]), -flips))[: tables.candidates]
        return FirstPass(syndrome, changes, priors, decisions, converged, iterations, posterior, lowest, candidates)

    def _with_solves(
        self, out: Outcome, syndrome: np.ndarray, changes: Changes | None, wants_all: bool, is_quick: bool
    ) -> Any:
        """Returns the answer, and writes the rest to `out`, which is this shot's row."""
        out.status[:] = CONVERGED
        if search.sieve(shot := Shot(self._layout, syndrome, changes), wants_all):
            return list(shot.answer)
        first = self.first_pass(syndrome, changes)
        out.iterations[:] = first.iterations
        if is_quick and not first.converged:
            out.status[:] = PENDING
            return []
        if out.candidates is not None and not first.converged:
            out.candidates[:] = first.candidates
        is_possible = search.search(shot := Shot(self._layout, syndrome, changes, first), wants_all)
        out.status[:], out.depth[:] = CONVERGED if is_possible else FAILED, first.iterations + shot.iterations
        return list(shot.answer)

    def _without_solves(self, out: Outcome, first: FirstPass, is_quick: bool) -> Any:
        tables = self.tables
        out.iterations[:] = out.depth[:] = first.iterations
        out.status[:] = CONVERGED if first.converged else FAILED
        if first.converged and (first.iterations <= tables.trusted_iterations or not tables.chains):
            return first.decisions == 1
        if is_quick and tables.chains:
            out.status[:] = PENDING
            return []
        if out.candidates is not None:
            out.candidates[:] = first.candidates
        best, iterations = whole_graph.run_chains(self.graph, tables, self._network, first)
        out.depth[:] += iterations
        out.status[:] = FAILED if best is None else CONVERGED
        return (first.decisions if best is None else best) == 1

    def fill(
        self, outcome: Outcome, syndromes: np.ndarray, changes: Changes | None, purpose: Purpose, first_pass_only: bool
    ) -> None:
        for row, syndrome in enumerate(unpack(syndromes, self.graph.num_detectors)):
            out, own, decisions = (
                outcome[row : row + 1],
                _of_shot(changes, row),
                np.zeros(self.graph.num_outputs, np.uint8),
            )
            if self.graph.atlas:
                decisions[self._with_solves(out, syndrome, own, purpose > Purpose.PREDICTIONS, first_pass_only)] = 1
            else:
                decisions[self._without_solves(out, self.first_pass(syndrome, own), first_pass_only)] = 1
            out.weights[:] = self.graph.weights @ decisions
            for words, bits in ((out.predictions, (self._observables @ decisions) & 1), (out.decisions, decisions)):
                if words is not None:
                    packed = pack(bits[None])
                    words.view(np.uint8)[:, : packed.shape[1]] = packed

    def find_gaps(self, syndromes: np.ndarray, changes: Changes | None, decisions: np.ndarray) -> np.ndarray:
        found, answers = np.empty(len(syndromes), np.int64), unpack(decisions, self.graph.num_outputs)
        for row, syndrome in enumerate(unpack(syndromes, self.graph.num_detectors)):
            own = _of_shot(changes, row)
            shot = Shot(self._layout, syndrome, own, self.first_pass(syndrome, own, even_if_empty=True))
            found[row] = gaps.find_gap(shot, np.flatnonzero(answers[row]).tolist())
        return found


def _of_shot(changes: Changes | None, row: int) -> Changes | None:
    return changes[[row]] if changes and changes.starts[row] < changes.starts[row + 1] else None
