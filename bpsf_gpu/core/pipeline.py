"""Cuts a batch into pieces, and takes each down to the backend and back."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from bpsf_gpu import backends
from bpsf_gpu.backends.base import Changes, Outcome, Purpose
from bpsf_gpu.backends.reference import ReferenceBackend
from bpsf_gpu.bits import pack, packed_width, unpack
from bpsf_gpu.core.distance import lightest_logical
from bpsf_gpu.core.gaps import GapFinder
from bpsf_gpu.core.overrides import Overrides
from bpsf_gpu.core.placing import Arrays, Collector, module_of, on_host, placed
from bpsf_gpu.core.reduction import Reduction
from bpsf_gpu.core.translation import Translation
from bpsf_gpu.inputs import to_syndromes
from bpsf_gpu.model import problem as problems
from bpsf_gpu.model.constants import CONSTANTS
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.options import Options

_PIECE_BYTES = 32 << 20  # Roughly what a piece of a batch may need beside the input and output.
_BYTES_AN_OVERRIDE = 128


@dataclasses.dataclass(frozen=True)
class Request:
    """A batch whose shape has been checked, and what is wanted of it."""

    shots: Any
    bit_packed: bool
    priors: Any  # None, an array, or a CSR matrix of changes.
    gaps: bool = False


@dataclasses.dataclass(frozen=True)
class _Piece:
    """Consecutive shots, ready for the backend."""

    start: int
    syndromes: Any
    fits: Any  # For each shot, or for all: whether its redundant detectors fit the others.
    translation: Translation
    overrides: Overrides | None
    changes: Changes | None


class Pipeline:
    """Without solves, it takes a shot's own priors only if it is made `for_shot_priors`, and gives no gaps."""

    def __init__(
        self, model: ErrorModel, heralds: np.ndarray, requested: Options, seed: int, placement: backends.Placement,
        *, for_shot_priors: bool = False,
    ) -> None:  # fmt: skip
        self.model, self.heralds, self.requested, self.seed, self.placement = model, heralds, requested, seed, placement
        self.reduction, self.distance = Reduction(model, heralds, drops_redundant=requested.searches), math.inf
        if requested.searches:
            problem = problems.with_solves(self.reduction.model, requested, seed)
            self.distance = lightest_logical(problem)
            constants = CONSTANTS.for_model(self.distance, problem.composite_share, int(problem.options.breadth))
            self.problem = problem.with_constants(constants)
        else:
            is_plain = for_shot_priors or bool(len(heralds))
            self.problem = problems.without_solves(self.reduction.model, requested, seed, for_shot_priors=is_plain)
        self.backend = backends.create(self.problem.graph, self.problem.tables, placement)
        self._translation = Translation(self.problem)
        self._width = model.num_observables if model.has_observables else model.num_mechanisms
        self._places = np.array([] if model.has_observables else self.problem.mechanisms).astype(np.uint32)
        self._has_shortcut = not (model.probabilities > 0.5).any() and not self.reduction.is_needed

    def decode_one(self, syndrome: Any) -> tuple[np.ndarray, bool] | None:
        """A prediction and whether it converged, if the backend has a shortcut that suits this syndrome."""
        prediction = np.zeros(self._width, np.uint8)
        converged = self.backend.decode_one(syndrome, self._places, prediction) if self._has_shortcut else None
        return None if converged is None else (prediction, converged)

    def decode(self, request: Request, purpose: Purpose, pack_predictions: bool = False) -> Arrays:
        """Short of DETAILS, it gives predictions, weights and convergence, and unpacks no corrections."""
        collector = Collector(module_of(self.backend, request.shots), len(request.shots))
        with self.backend.scope():
            for piece in self._pieces(request, purpose):
                needs_answers = request.gaps or piece.overrides or not self.model.has_observables
                outcome = self.backend.decode(
                    piece.syndromes, piece.changes, Purpose.DETAILS if needs_answers else purpose
                )
                arrays = self._results(request, piece, outcome, None, purpose == Purpose.DETAILS)
                if pack_predictions:
                    arrays["predictions"] = pack(arrays["predictions"], piece.translation.xp)
                collector.add(piece.start, arrays)
        return collector.whole

    def stream(self, request: Request) -> Iterator[tuple[Any, Arrays]]:
        def finished() -> Iterator[tuple[Any, Arrays]]:
            xp = module_of(self.backend, request.shots)
            for piece in self._pieces(request, Purpose.DETAILS):
                for rows, outcome in self.backend.stream(piece.syndromes, piece.changes):
                    arrays = self._results(request, piece, outcome, on_host(rows), detailed=True)
                    yield placed(xp, rows + piece.start), {name: placed(xp, array) for name, array in arrays.items()}

        steps = finished()
        while True:
            with self.backend.scope():  # Left before each yield, as the caller's code runs then.
                step = next(steps, None)
            if step is None:
                return
            yield step

    def posteriors(self, request: Request) -> np.ndarray:
        """Of the request's only shot. The engines keep theirs to themselves, so the reference runs the first pass."""
        problem, (piece,) = (
            self.problem,
            self._pieces(dataclasses.replace(request, shots=on_host(request.shots)), Purpose.DETAILS),
        )
        first = self._reference.first_pass(unpack(piece.syndromes, problem.graph.num_detectors)[0], piece.changes)
        errors, probabilities = np.flatnonzero(problem.source >= 0), problem.model.probabilities
        mechanisms, evidence = problem.mechanisms[errors], np.zeros(len(probabilities))
        if piece.overrides:
            mechanisms = piece.translation.representatives(piece.overrides, 0 * errors, errors)
            probabilities = piece.overrides.at(np.zeros(len(probabilities), int), np.arange(len(probabilities)))
        evidence[mechanisms] = (first.posterior - first.priors)[errors] * problem.graph.step / problem.graph.scale
        return log_odds(probabilities) + np.where(probabilities > 0.5, -evidence, evidence)

    def gaps_of(self, request: Request, corrections: np.ndarray) -> np.ndarray:
        """The gaps of another decoder's corrections."""
        gaps, count = np.zeros(len(corrections)), self.problem.graph.num_outputs
        with self.backend.scope():
            for piece in self._pieces(dataclasses.replace(request, shots=on_host(request.shots)), Purpose.DETAILS):
                rows = np.arange(len(piece.syndromes))
                chosen = corrections[piece.start + rows] ^ piece.translation.presumed(piece.overrides, len(rows))
                shot, mechanism = np.nonzero(chosen)
                answers = np.zeros((len(rows), 32 * (count // 32 + 1)), np.uint8)
                answers[shot, self.problem.variable_of[mechanism]] = 1
                decisions = np.ascontiguousarray(pack(answers).view(np.uint32)[:, : -(-count // 32)])
                gaps[piece.start + rows] = self._gap_finder.find(
                    piece.syndromes, decisions, piece.changes, piece.overrides, rows
                )
        return gaps

    def _results(
        self, request: Request, piece: _Piece, outcome: Outcome, rows: np.ndarray | None, detailed: bool
    ) -> Arrays:
        """`rows` says which of the piece's shots the outcome is for, unless it is for all."""
        translation, xp, shots = piece.translation, piece.translation.xp, len(piece.syndromes)
        places = np.arange(shots) if rows is None and (piece.overrides or request.gaps) else rows
        if piece.overrides:
            assert places is not None
            arrays = translation.overridden_results(outcome, detailed, piece.overrides, places, shots)
        else:
            arrays = translation.results(outcome, detailed)
        if piece.fits is not True:
            arrays["converged"] &= piece.fits if rows is None else piece.fits[rows]
        if request.gaps:  # An answer that does not give its syndrome has gap 0.
            assert places is not None
            solved, gaps = np.flatnonzero(on_host(arrays["converged"])), np.zeros(len(places))
            chosen, changes = places[solved], piece.changes
            answers, syndromes = outcome.decisions[xp.asarray(solved)], piece.syndromes[xp.asarray(chosen)]
            gaps[solved] = self._gap_finder.find(
                syndromes, answers, changes and changes[chosen], piece.overrides, chosen
            )
            arrays["gaps"] = xp.asarray(gaps)
        return arrays

    def _piece_size(self, request: Request, purpose: Purpose) -> int:
        model, priors = self.model, request.priors
        row_bytes = 64 + 3 * model.num_observables + packed_width(model.num_detectors)
        row_bytes += 0 if request.bit_packed and not self.reduction.is_needed else model.num_detectors
        row_bytes += 3 * model.num_mechanisms * (purpose == Purpose.DETAILS or not model.has_observables)
        row_bytes += model.num_mechanisms // 4 * (request.gaps or priors is not None or bool(len(self.heralds)))
        if priors is not None:
            entries = (
                priors.nnz // max(priors.shape[0], 1) if scipy.sparse.issparse(priors) else model.num_mechanisms // 4
            )
            row_bytes += _BYTES_AN_OVERRIDE * entries
        return max(
            256, self.backend.piece_factor * _PIECE_BYTES // (row_bytes + len(self.heralds) * _BYTES_AN_OVERRIDE // 16)
        )

    def _pieces(self, request: Request, purpose: Purpose) -> Iterator[_Piece]:
        """Cuts a batch to bound the memory in use. An empty batch gives one empty piece."""
        step, reduction = self._piece_size(request, purpose), self.reduction
        for start in range(0, max(len(request.shots), 1), step):
            shots, overrides, fits = request.shots[start : start + step], None, True
            if request.priors is not None or reduction.is_needed:
                shots, rows = on_host(shots), request.priors
                rows = scipy.sparse.csr_array((0, 0)) if rows is None else rows[start : start + step]
                overrides = Overrides.from_rows(self.model.probabilities, rows, start)
            translation = self._translation if isinstance(shots, np.ndarray) else self._gpu_translation
            syndromes = to_syndromes(shots, request.bit_packed, start, translation.xp)
            if overrides is not None and reduction.is_needed:
                overrides, (syndromes, fits) = reduction.overrides(syndromes, overrides), reduction.syndromes(syndromes)
            changes = translation.changes(overrides, len(syndromes)) if overrides else None
            yield _Piece(start, translation.syndromes(syndromes, overrides), fits, translation, overrides, changes)

    @functools.cached_property
    def _gap_finder(self) -> GapFinder:
        return GapFinder(self.problem, self.backend, self.distance)

    @functools.cached_property
    def _gpu_translation(self) -> Translation:
        return Translation(self.problem, self.backend.xp)

    @functools.cached_property
    def _reference(self) -> ReferenceBackend:
        return ReferenceBackend(self.problem.graph, self.problem.tables)
