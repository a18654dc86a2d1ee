"""Cuts a batch into pieces, and takes each through a translation and a backend."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu import backends
from bpsf_gpu.backends.base import Backend, Outcome
from bpsf_gpu.backends.reference import ReferenceBackend
from bpsf_gpu.bits import pack, packed_width, unpack
from bpsf_gpu.core.gaps import GapFinder
from bpsf_gpu.core.placing import Arrays, Collector, module_of, on_host, placed
from bpsf_gpu.core.translation import ShotTranslation, Translation
from bpsf_gpu.inputs import check_probabilities, to_syndromes
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.problem import Problem, build_problem
from bpsf_gpu.options import PRESETS, Options

_PIECE_BYTES = 32 << 20  # Roughly what a piece of a batch may need beside the input and output.


@dataclasses.dataclass(frozen=True)
class Request:
    """A batch whose shape has been checked, and what is wanted of it."""

    shots: Any
    bit_packed: bool
    priors: np.ndarray | None
    gaps: bool = False


@dataclasses.dataclass(frozen=True)
class _Piece:
    """Consecutive shots, ready for a backend."""

    start: int
    syndromes: Any
    translation: Translation | ShotTranslation
    backend: Backend


class Pipeline:
    def __init__(self, model: ErrorModel, requested: Options, seed: int, placement: backends.Placement) -> None:
        self.model, self.requested, self.seed, self.placement = model, requested, seed, placement
        self.problem = build_problem(model, requested, seed)
        self.backend = backends.create(self.problem.graph, self.problem.tables, placement)
        self._translation = Translation(self.problem)
        self._gap_finders: dict[bool, GapFinder] = {}
        self._width = model.num_observables if model.has_observables else model.num_mechanisms
        self._places = np.array([] if model.has_observables else self.problem.mechanisms, np.uint32)
        self._has_shortcut = not (model.probabilities > 0.5).any()

    def decode_one(self, syndrome: Any) -> tuple[np.ndarray, bool] | None:
        """A prediction and whether it converged, if the backend has a shortcut that suits this syndrome."""
        prediction = np.zeros(self._width, np.uint8)
        converged = self.backend.decode_one(syndrome, self._places, prediction) if self._has_shortcut else None
        return None if converged is None else (prediction, converged)

    def summarise(self, request: Request, pack_predictions: bool) -> Arrays:
        """Predictions, weights and convergence, without the cost of unpacking corrections."""
        collector = Collector(module_of(self.backend, request.shots), len(request.shots))
        with self.backend.scope():
            for piece in self._pieces(request, self._translation.needs_details):
                translation = piece.translation
                detailed = translation.needs_details or request.gaps
                outcome = piece.backend.decode(piece.syndromes, translation.priors, detailed)
                predictions, weights, converged = translation.summary(outcome)
                predictions = pack(predictions, translation.xp) if pack_predictions else predictions
                arrays = {"predictions": predictions, "weights": weights, "converged": converged}
                if request.gaps:
                    arrays["gaps"] = self._gaps(piece, outcome, np.arange(len(converged)), converged)
                collector.add(piece.start, arrays)
        return collector.whole

    def detail(self, request: Request) -> Arrays:
        collector = Collector(module_of(self.backend, request.shots), len(request.shots))
        with self.backend.scope():
            for piece in self._pieces(request, detailed=True):
                outcome = piece.backend.decode(piece.syndromes, piece.translation.priors, detailed=True)
                collector.add(piece.start, self._details(request, piece, outcome, np.arange(len(piece.syndromes))))
        return collector.whole

    def stream(self, request: Request) -> Iterator[tuple[Any, Arrays]]:
        def finished() -> Iterator[tuple[Any, Arrays]]:
            xp = module_of(self.backend, request.shots)
            for piece in self._pieces(request, detailed=True):
                for rows, outcome in piece.backend.stream(piece.syndromes, piece.translation.priors):
                    arrays = self._details(request, piece, outcome, rows)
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
        probabilities = self.model.probabilities[None] if request.priors is None else request.priors.astype(np.float64)
        check_probabilities(probabilities)
        reference = self._plain_reference
        translation = ShotTranslation(self._plain_problem, probabilities)
        syndrome = translation.syndromes(to_syndromes(on_host(request.shots), request.bit_packed, 0))
        first = reference.first_pass(unpack(syndrome, self.model.num_detectors)[0], translation.priors[0])
        return translation.log_odds(first.posterior[None])[0]

    def _details(self, request: Request, piece: _Piece, outcome: Outcome, rows: Any) -> Arrays:
        arrays = vars(piece.translation.results(outcome, rows))
        return arrays | ({"gaps": self._gaps(piece, outcome, rows, arrays["converged"])} if request.gaps else {})

    def _pieces(self, request: Request, detailed: bool) -> Iterator[_Piece]:
        """Cuts a batch to bound the memory in use. An empty batch gives one empty piece."""
        model, batch, priors = self.model, request.shots, request.priors
        row_bytes = 64 + 3 * model.num_observables + packed_width(model.num_detectors)
        row_bytes += 0 if request.bit_packed else model.num_detectors
        row_bytes += model.num_mechanisms * (32 if priors is not None else 3 if request.gaps else detailed)
        step = max(256, self.backend.piece_factor * _PIECE_BYTES // row_bytes)
        for start in range(0, max(len(batch), 1), step):
            shots = batch[start : start + step]
            translation: Translation | ShotTranslation
            if priors is None:
                if request.gaps:  # The answers then stay on a GPU for their gaps.
                    shots = placed(
                        self.backend.xp, np.ascontiguousarray(shots) if isinstance(shots, np.ndarray) else shots
                    )
                translation = self._translation if isinstance(shots, np.ndarray) else self._gpu_translation
                backend = self.backend
            else:
                probabilities = priors[start : start + step].astype(np.float64, copy=False)
                check_probabilities(probabilities, start)
                problem, backend = self._for_shot_priors
                translation, shots = ShotTranslation(problem, probabilities), on_host(shots)
            syndromes = to_syndromes(shots, request.bit_packed, start, translation.xp)
            yield _Piece(start, translation.syndromes(syndromes), translation, backend)

    def _gaps(self, piece: _Piece, outcome: Outcome, rows: Any, converged: Any) -> Any:
        """An answer that does not give its syndrome has gap 0."""
        translation, xp = piece.translation, piece.translation.xp
        finder, solved = self._gap_finder(isinstance(translation, ShotTranslation)), xp.flatnonzero(converged)
        decisions, chosen = outcome.decisions[solved], xp.asarray(rows)[solved]
        if finder.problem is not translation.problem:  # The two graphs may number their variables differently.
            source = translation.problem.source
            place = np.zeros(self.model.num_mechanisms + 1, np.int64)
            place[source] = np.arange(len(source))
            bits = xp.zeros((len(solved), 32 * decisions.shape[1]), np.uint8)
            bits[:, : len(source)] = unpack(decisions, len(source), xp).take(
                xp.asarray(place[finder.problem.source]), axis=1
            )
            decisions = pack(bits, xp).view(np.uint32)
        shot_priors = None
        if isinstance(translation, ShotTranslation):
            probabilities = translation.probabilities[chosen]
            shot_priors = probabilities, ShotTranslation(finder.problem, probabilities).priors
        gaps = xp.zeros(len(rows))
        gaps[solved] = finder.find(piece.syndromes[chosen], decisions, shot_priors)
        return gaps

    def _gap_finder(self, has_shot_priors: bool) -> GapFinder:
        if has_shot_priors not in self._gap_finders:
            problem, backend = self._for_shot_priors if has_shot_priors else (self.problem, self.backend)
            if not problem.tables.solves:  # Rivals come from solves, so a decoder without them borrows the default's.
                options = dataclasses.replace(PRESETS["balanced"], correlated=problem.options.correlated)
                problem = build_problem(self.model, options, self.seed, for_shot_priors=has_shot_priors)
                backend = backend.sibling(problem.graph, problem.tables)
            self._gap_finders[has_shot_priors] = GapFinder(problem, backend)
        return self._gap_finders[has_shot_priors]

    @functools.cached_property
    def _gpu_translation(self) -> Translation:
        return Translation(self.problem, self.backend.xp)

    @functools.cached_property
    def _plain_problem(self) -> Problem:
        """The model's own graph serves, unless it is correlated or narrow, or leaves out mechanisms with p = 0 or 1."""
        differs = self.problem.options.correlated or self.problem.tables.solves
        if not differs and not np.isin(self.model.probabilities, (0, 1)).any():
            return self.problem
        return build_problem(self.model, self.requested, self.seed, for_shot_priors=True)

    @functools.cached_property
    def _plain_reference(self) -> ReferenceBackend:
        return ReferenceBackend(self._plain_problem.graph, self._plain_problem.tables)

    @functools.cached_property
    def _for_shot_priors(self) -> tuple[Problem, Backend]:
        if self.requested.correlated is True:
            raise ValueError('Priors for each shot need the plain graph. Use correlated="auto" or False.')
        problem = self._plain_problem
        return problem, self.backend if problem is self.problem else self.backend.sibling(problem.graph, problem.tables)
