"""Cuts a batch into chunks, and takes each down to the backend and back."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from bpsf_gpu import backends
from bpsf_gpu.backends.base import Backend, Outcome, Purpose, VariablePriors
from bpsf_gpu.backends.reference.bp import WholeGraph
from bpsf_gpu.bits import pack, packed_width, unpack
from bpsf_gpu.core.compile import CompiledModel, compile_for_search
from bpsf_gpu.core.decoded import Collector, Decoded
from bpsf_gpu.core.dense_priors import DensePriorMap, DensePriors
from bpsf_gpu.core.detector_filter import DetectorFilter
from bpsf_gpu.core.gaps import GapFinder
from bpsf_gpu.core.mechanism_map import MechanismMap
from bpsf_gpu.core.placing import module_of, on_host, placed
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.inputs import to_syndromes
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.options import Options

_CHUNK_BYTES = 32 << 20  # Roughly what a chunk of a batch may need beside the input and output.
_BYTES_A_PRIOR = 128


@dataclasses.dataclass(frozen=True)
class Setup:
    """All that a decoder is made from, and so all that is pickled of it."""

    model: ErrorModel
    heralds: np.ndarray
    requested: Options
    seed: int
    placement: backends.Placement


@dataclasses.dataclass(frozen=True)
class Request:
    """A batch whose shape has been checked, and what is wanted of it."""

    shots: Any
    bit_packed: bool
    priors: Any  # None, an array, or a CSR matrix of changes.
    gaps: bool = False

    def rows(self, rows: np.ndarray) -> "Request":
        """On the host, and without gaps."""
        return Request(on_host(self.shots)[rows], self.bit_packed, None if self.priors is None else self.priors[rows])


@dataclasses.dataclass(frozen=True)
class _Chunk:
    """Consecutive shots, ready for the backend."""

    start: int
    syndromes: Any
    fits: Any  # For each shot, or for all: whether its redundant detectors fit the others.
    mechanism_map: MechanismMap
    shot_priors: ShotPriors | None
    changes: VariablePriors | None


class Pipeline:
    """`compiled` is of the model that the filter leaves."""

    def __init__(
        self, setup: Setup, detector_filter: DetectorFilter, compiled: CompiledModel, backend: Backend | None = None
    ) -> None:
        self.setup, self.detector_filter, self.compiled = setup, detector_filter, compiled
        self.model = model = setup.model
        self.backend = backend or backends.create(compiled.plan, setup.placement)
        self._host_map = MechanismMap(compiled)
        self._width = model.num_observables if model.has_observables else model.num_mechanisms
        self._places = np.array([] if model.has_observables else self.compiled.mechanisms).astype(np.uint32)
        self.has_shortcut = not (model.probabilities > 0.5).any() and not self.detector_filter.is_needed

    @classmethod
    def build(cls, setup: Setup) -> "Pipeline":
        detector_filter = DetectorFilter(setup.model, setup.heralds, drops_redundant=True)
        return cls(setup, detector_filter, compile_for_search(detector_filter.model, setup.requested, setup.seed))

    @property
    def options(self) -> Options:
        return self.compiled.options

    @functools.cached_property
    def explained(self) -> np.ndarray:
        """Marks the detectors that a converged correction explains."""
        return self.detector_filter.explained(self.compiled.plan.graph.required.astype(bool))

    def decode_one(self, syndrome: Any, priors: Any = None) -> tuple[np.ndarray, bool] | None:
        """A prediction and whether it converged, if the backend has a shortcut that suits this syndrome."""
        if not self.has_shortcut:
            return None
        prediction = np.zeros(self._width, np.uint8)
        if priors is None:
            converged = self.backend.decode_one(syndrome, self._places, prediction)
        elif dense := self._dense_map:
            converged = self.backend.decode_one_with_priors(syndrome, self._places, prediction, dense.native, priors)
        else:
            return None
        return None if converged is None else (prediction, converged)

    def decode(self, request: Request, purpose: Purpose, pack_predictions: bool = False) -> Decoded:
        """Short of DETAILS, it gives predictions, weights and convergence, and unpacks no corrections."""
        collector = Collector(module_of(self.backend, request.shots), len(request.shots))
        is_plain = pack_predictions and purpose == Purpose.PREDICTIONS and self.model.has_observables
        is_plain &= not (request.gaps or request.priors is not None or self.detector_filter.is_needed)
        with self.backend.scope():
            for chunk in self._chunks(request, purpose):
                needs_corrections = request.gaps or chunk.shot_priors or not self.model.has_observables
                outcome = self.backend.decode(
                    chunk.syndromes, chunk.changes, Purpose.DETAILS if needs_corrections else purpose
                )
                if is_plain:
                    found = chunk.mechanism_map.packed_predictions(outcome)
                else:
                    found = self._results(request, chunk, outcome, None, purpose == Purpose.DETAILS)
                    if pack_predictions:
                        found.predictions = pack(found.predictions, chunk.mechanism_map.xp)
                collector.add(chunk.start, found)
        return collector.whole

    def stream(self, request: Request) -> Iterator[tuple[Any, Decoded]]:
        def finished() -> Iterator[tuple[Any, Decoded]]:
            xp = module_of(self.backend, request.shots)
            for chunk in self._chunks(request, Purpose.DETAILS):
                for rows, outcome in self.backend.stream(chunk.syndromes, chunk.changes):
                    found = self._results(request, chunk, outcome, on_host(rows), detailed=True)
                    yield placed(xp, rows + chunk.start), found.placed(xp)

        steps = finished()
        while True:
            with self.backend.scope():  # Left before each yield, as the caller's code runs then.
                step = next(steps, None)
            if step is None:
                return
            yield step

    def posteriors(self, request: Request) -> np.ndarray:
        """Of the request's only shot. The engines keep theirs to themselves, so the reference runs the first pass."""
        compiled = self.compiled
        (chunk,) = self._chunks(dataclasses.replace(request, shots=on_host(request.shots)), Purpose.DETAILS)
        first = self._reference.first_pass(unpack(chunk.syndromes, compiled.plan.graph.num_detectors)[0], chunk.changes)
        errors, probabilities = np.flatnonzero(compiled.source >= 0), compiled.model.probabilities
        mechanisms, evidence = compiled.mechanisms[errors], np.zeros(len(probabilities))
        if chunk.shot_priors:
            mechanisms = chunk.mechanism_map.representatives(chunk.shot_priors, 0 * errors, errors)
            probabilities = chunk.shot_priors.at(np.zeros(len(probabilities), int), np.arange(len(probabilities)))
        evidence[mechanisms] = (
            (first.posterior - first.priors)[errors] * compiled.plan.graph.step / compiled.plan.graph.scale
        )
        return log_odds(probabilities) + np.where(probabilities > 0.5, -evidence, evidence)

    def gaps_of(self, request: Request, corrections: np.ndarray) -> np.ndarray:
        """The gaps of another decoder's corrections."""
        gaps, count = np.zeros(len(corrections)), self.compiled.plan.graph.num_outputs
        with self.backend.scope():
            for chunk in self._chunks(dataclasses.replace(request, shots=on_host(request.shots)), Purpose.DETAILS):
                rows = np.arange(len(chunk.syndromes))
                chosen = corrections[chunk.start + rows] ^ chunk.mechanism_map.presumed(chunk.shot_priors, len(rows))
                shot, mechanism = np.nonzero(chosen)
                variables = np.zeros((len(rows), 32 * (count // 32 + 1)), np.uint8)
                variables[shot, self.compiled.variable_of[mechanism]] = 1
                decisions = np.ascontiguousarray(pack(variables).view(np.uint32)[:, : -(-count // 32)])
                gaps[chunk.start + rows] = self.gap_finder.find(
                    chunk.syndromes, decisions, chunk.changes, chunk.shot_priors, rows
                )
        return gaps

    def _results(
        self, request: Request, chunk: _Chunk, outcome: Outcome, rows: np.ndarray | None, detailed: bool
    ) -> Decoded:
        """`rows` says which of the chunk's shots the outcome is for, unless it is for all."""
        mechanism_map, xp, shots = chunk.mechanism_map, chunk.mechanism_map.xp, len(chunk.syndromes)
        places = np.arange(shots) if rows is None and (chunk.shot_priors or request.gaps) else rows
        if chunk.shot_priors:
            assert places is not None
            found = mechanism_map.results_with_priors(outcome, detailed, chunk.shot_priors, places, shots)
        else:
            found = mechanism_map.results(outcome, detailed)
        if chunk.fits is not True:
            found.converged &= chunk.fits if rows is None else chunk.fits[rows]
        if request.gaps:  # A correction that does not give its syndrome has gap 0.
            assert places is not None
            solved, gaps = np.flatnonzero(on_host(found.converged)), np.zeros(len(places))
            chosen, changes = places[solved], chunk.changes
            corrections, syndromes = outcome.decisions[xp.asarray(solved)], chunk.syndromes[xp.asarray(chosen)]
            gaps[solved] = self.gap_finder.find(
                syndromes, corrections, changes and changes[chosen], chunk.shot_priors, chosen
            )
            found.gaps = xp.asarray(self.gap_finder.tempered(gaps, on_host(outcome.iterations), on_host(found.gave_up)))
        return found

    def _chunk_size(self, request: Request, purpose: Purpose) -> int:
        model, priors = self.model, request.priors
        row_bytes = 64 + 3 * model.num_observables + packed_width(model.num_detectors)
        row_bytes += 0 if request.bit_packed and not self.detector_filter.is_needed else model.num_detectors
        row_bytes += 3 * model.num_mechanisms * (purpose == Purpose.DETAILS or not model.has_observables)
        row_bytes += model.num_mechanisms // 4 * (request.gaps or priors is not None or bool(len(self.setup.heralds)))
        if priors is not None:
            entries = (
                priors.nnz // max(priors.shape[0], 1) if scipy.sparse.issparse(priors) else model.num_mechanisms // 4
            )
            row_bytes += _BYTES_A_PRIOR * entries
        return max(
            256,
            self.backend.chunk_factor * _CHUNK_BYTES // (row_bytes + len(self.setup.heralds) * _BYTES_A_PRIOR // 16),
        )

    def _chunks(self, request: Request, purpose: Purpose) -> Iterator[_Chunk]:
        """Cuts a batch to bound the memory in use. An empty batch gives one empty chunk."""
        step, detector_filter = self._chunk_size(request, purpose), self.detector_filter
        for start in range(0, max(len(request.shots), 1), step):
            shots, shot_priors, fits = request.shots[start : start + step], None, True
            if request.priors is not None or detector_filter.is_needed:
                shots, rows = on_host(shots), request.priors
                rows = scipy.sparse.csr_array((0, 0)) if rows is None else rows[start : start + step]
                shot_priors = self._shot_priors(rows, start)
            mechanism_map = self._host_map if isinstance(shots, np.ndarray) else self._gpu_map
            syndromes = to_syndromes(shots, request.bit_packed, start, mechanism_map.xp)
            if shot_priors is not None and detector_filter.is_needed:
                shot_priors, (syndromes, fits) = (
                    detector_filter.shot_priors(syndromes, shot_priors),
                    detector_filter.syndromes(syndromes, self.explained),
                )
            if isinstance(shot_priors, DensePriors):
                changes: VariablePriors | None = shot_priors.changes
            else:
                changes = mechanism_map.changes(shot_priors, len(syndromes)) if shot_priors else None
            yield _Chunk(
                start, mechanism_map.syndromes(syndromes, shot_priors), fits, mechanism_map, shot_priors, changes
            )

    def _shot_priors(self, rows: Any, first_row: int) -> ShotPriors:
        dense = self._dense_map.read(rows) if not scipy.sparse.issparse(rows) and self._dense_map else None
        return dense or ShotPriors.from_rows(self.model.probabilities, rows, first_row)

    @functools.cached_property
    def _dense_map(self) -> DensePriorMap | None:
        return (
            DensePriorMap(self.compiled) if not len(self.setup.heralds) and DensePriorMap.suits(self.compiled) else None
        )

    @functools.cached_property
    def gap_finder(self) -> GapFinder:
        return GapFinder(self.compiled, self.backend, self.setup.placement)

    @functools.cached_property
    def _gpu_map(self) -> MechanismMap:
        return MechanismMap(self.compiled, self.backend.xp)

    @functools.cached_property
    def _reference(self) -> WholeGraph:
        return WholeGraph(self.compiled.plan.graph, self.compiled.plan.bp)
