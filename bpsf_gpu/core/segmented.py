"""Decodes shots in segments. segments.py says how a model is cut."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.core.decoded import Collector, Decoded
from bpsf_gpu.core.detector_filter import DetectorFilter
from bpsf_gpu.core.pipeline import Pipeline, Request, Setup
from bpsf_gpu.core.placing import module_of, on_host, placed
from bpsf_gpu.core.segments import Layout, Pieces
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.inputs import to_syndromes
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.options import Options

_CHUNK_BYTES = 16 << 20


class _PieceDecoder:
    """Decodes alike pieces of many shots as one batch. Its rows go piece by piece, and within that shot by shot."""

    def __init__(self, pieces: Pieces, setup: Setup) -> None:
        self.starts, self.width, self.is_kept = pieces.starts, pieces.model.num_detectors, pieces.is_kept
        self.mechanisms, self.first_flipped = np.array(pieces.mechanisms), pieces.first_flipped
        self.pipeline = Pipeline.build(dataclasses.replace(setup, model=pieces.model, heralds=setup.heralds[:0]))

    @functools.cached_property
    def _sorted_mechanisms(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.mechanisms, axis=None)
        return np.append(self.mechanisms.ravel()[order], -1), order

    def _priors(self, given: ShotPriors, shots: int) -> csr_array:
        (shot, mechanism), (known, order) = given.entries(), self._sorted_mechanisms
        place = np.searchsorted(known[:-1], mechanism)
        is_own = known[place] == mechanism
        piece, column = np.divmod(order[place[is_own]], max(self.mechanisms.shape[1], 1))
        shape = len(self.starts) * shots, self.mechanisms.shape[1]
        return csr_array((given.values[is_own], (piece * shots + shot[is_own], column)), shape)

    def decode(self, events: Any, given: ShotPriors | None, purpose: Purpose) -> Decoded:
        """Each array of the result is (pieces, shots, ...), and is where the events are."""
        xp = module_of(self.pipeline.backend, events)
        rows = pack(xp.concatenate(tuple(events[:, start : start + self.width] for start in self.starts)), xp)
        found = self.pipeline.decode(Request(rows, True, self._priors(given, len(events)) if given else None), purpose)
        return found.map(lambda array: array.reshape(len(self.starts), len(events), *array.shape[1:]))

    def kept_errors(self, found: Decoded) -> tuple[np.ndarray, np.ndarray]:
        """The shot and the whole model's mechanism of each error that is decided for good."""
        assert found.corrections is not None
        piece, shot, column = np.nonzero(found.corrections[:, :, self.is_kept])
        return shot, self.mechanisms[:, self.is_kept][piece, column]


class SegmentedPipeline:
    """Does what `Pipeline` does. The whole graph is built only for what needs it: gaps, posteriors, and a shot whose
    seams leave some segment with no correction."""

    def __init__(self, setup: Setup, detector_filter: DetectorFilter, layout: Layout) -> None:
        self.setup, self.model, self._filter = setup, setup.model, detector_filter
        self._order = slice(None) if layout.order is None else layout.order
        first = _PieceDecoder(layout.segments[0], setup)
        self.backend = first.pipeline.backend
        placement = dataclasses.replace(setup.placement, backend=self.backend.name, device=self.backend.device_index)
        self._settled = dataclasses.replace(setup, placement=placement)
        self._segments = [first, *(_PieceDecoder(pieces, self._settled) for pieces in layout.segments[1:])]
        self._seams = [_PieceDecoder(pieces, self._settled) for pieces in layout.seams]

    @functools.cached_property
    def whole(self) -> Pipeline:
        return Pipeline.build(self._settled)

    @property
    def options(self) -> Options:
        """Those of the first segment."""
        return self._segments[0].pipeline.options

    @property
    def explained(self) -> np.ndarray:
        required = np.zeros(len(self._filter.kept), bool)
        for segments in self._segments:
            required[np.add.outer(segments.starts, range(segments.width))] = segments.pipeline.explained
        required[self._order] = required.copy()
        return self._filter.explained(required)

    def decode_one(self, syndrome: Any, priors: Any = None) -> None:
        """There is no shortcut."""

    def posteriors(self, request: Request) -> np.ndarray:
        return self.whole.posteriors(request)

    def decode(self, request: Request, purpose: Purpose, pack_predictions: bool = False) -> Decoded:
        collector = Collector(xp := module_of(self.backend, request.shots), len(request.shots))
        is_plain = purpose == Purpose.PREDICTIONS and not (request.gaps or request.priors is not None)
        stays_on_device = xp is not np and is_plain and not self._filter.is_needed
        with self.backend.scope():
            for start, found in self._chunks_on_device(request) if stays_on_device else self._chunks(request, purpose):
                if pack_predictions:
                    found.predictions = pack(found.predictions, module_of(self.backend, found.predictions))
                collector.add(start, found)
        return collector.whole

    def stream(self, request: Request) -> Iterator[tuple[Any, Decoded]]:
        xp = module_of(self.backend, request.shots)
        for start, found in self._chunks(request, Purpose.DETAILS) if len(request.shots) else ():
            with self.backend.scope():
                step = placed(xp, start + np.arange(len(found.converged))), found.placed(xp)
            yield step

    def _chunks(self, request: Request, purpose: Purpose) -> Iterator[tuple[int, Decoded]]:
        model, needed = self.model, Purpose.DETAILS if request.gaps else purpose
        is_dense = request.priors is not None and not scipy.sparse.issparse(request.priors)
        row_bytes = 3 * model.num_detectors + model.num_mechanisms * ((needed > Purpose.PREDICTIONS) + 32 * is_dense)
        step = max(self.backend.chunk_factor * _CHUNK_BYTES // row_bytes, 1)
        for start in range(0, max(len(request.shots), 1), step):
            with self.backend.scope():
                syndromes = to_syndromes(on_host(request.shots[start : start + step]), request.bit_packed, start)
            priors = None if request.priors is None else request.priors[start : start + step]
            given = ShotPriors.from_rows(model.probabilities, csr_array((0, 0)) if priors is None else priors, start)
            found = self._decode_on_host(syndromes, self._filter.shot_priors(syndromes, given), needed)
            self._finish(Request(syndromes, True, priors), found, needed, request.gaps)
            if purpose != Purpose.DETAILS:
                found.corrections = found.candidates = None
            yield start, found

    def _chunks_on_device(self, request: Request) -> Iterator[tuple[int, Decoded]]:
        """Predictions alone, with the model's own priors."""
        xp, step = self.backend.xp, max(self.backend.chunk_factor * _CHUNK_BYTES // self.model.num_detectors, 1)
        for start in range(0, max(len(request.shots), 1), step):
            syndromes = to_syndromes(request.shots[start : start + step], request.bit_packed, start, xp)
            events = unpack(syndromes, self.model.num_detectors, xp)
            events = events if isinstance(self._order, slice) else events.take(xp.asarray(self._order), axis=1)
            found = self._joined(*self._decode_pieces(events, None, Purpose.PREDICTIONS))
            if not int(found.converged.all()):
                failed = xp.flatnonzero(~found.converged)
                again = self.whole.decode(Request(syndromes[failed], True, None), Purpose.PREDICTIONS)
                found.predictions[failed], found.converged[failed] = again.predictions, again.converged
            yield start, found

    def _finish(self, chunk: Request, found: Decoded, purpose: Purpose, wants_gaps: bool) -> None:
        if len(failed := np.flatnonzero(~found.converged)):
            again = self.whole.decode(chunk.rows(failed), purpose)
            for name, array in found.arrays().items():
                array[failed] = getattr(again, name)[..., : array.shape[-1]] if array.ndim > 1 else getattr(again, name)
        if wants_gaps:
            assert found.corrections is not None and found.iterations is not None and found.gave_up is not None
            solved, gaps = np.flatnonzero(found.converged), np.zeros(len(found.converged))
            gaps[solved] = self.whole.gaps_of(chunk.rows(solved), found.corrections[solved])
            found.gaps = self.whole.gap_finder.tempered(gaps, found.iterations, found.gave_up)

    def _decode_pieces(
        self, events: Any, given: ShotPriors | None, purpose: Purpose
    ) -> tuple[list[Decoded], list[Decoded]]:
        """The seams' results and the segments'. What the seams decide is taken out of the events."""
        of_seams = [seams.decode(events, given, purpose and Purpose.DETAILS) for seams in self._seams]
        for seams, own in zip(self._seams, of_seams, strict=True):
            for piece, start in enumerate(seams.starts):
                flips, first = own.predictions[piece, :, self.model.num_observables :], start + seams.first_flipped
                events[:, first : first + flips.shape[1]] ^= flips
        return of_seams, [segments.decode(events, given, purpose) for segments in self._segments]

    def _joined(self, of_seams: list[Decoded], of_segments: list[Decoded]) -> Decoded:
        xp, pieces = module_of(self.backend, of_segments[0].converged), of_seams + of_segments
        flips = xp.concatenate(tuple(own.predictions[:, :, : self.model.num_observables] for own in pieces))
        converged = xp.concatenate(tuple(own.converged for own in pieces)).all(axis=0)
        return Decoded(flips.sum(axis=0, dtype=np.uint8) & 1, converged)

    def _decode_on_host(self, syndromes: np.ndarray, given: ShotPriors, purpose: Purpose) -> Decoded:
        events = unpack(self._filter.syndromes(syndromes)[0], len(self._filter.kept))[:, self._order]
        of_seams, of_segments = self._decode_pieces(events, given, purpose)
        found, shots = self._joined(of_seams, of_segments), len(syndromes)
        if purpose == Purpose.PREDICTIONS:
            return found
        found.weights, found.gave_up = np.zeros(shots), np.zeros(shots, bool)
        for seams, own in zip(self._seams, of_seams, strict=True):
            shot, mechanism = seams.kept_errors(own)
            found.weights += np.bincount(shot, log_odds(given.at(shot, mechanism)), shots)
        for own in of_segments:
            assert own.weights is not None and own.gave_up is not None
            found.weights += own.weights.cumsum(axis=0)[-1]  # In one order, however many shots there are.
            found.gave_up |= own.gave_up.any(axis=0)
        if purpose == Purpose.DETAILS:
            self._add_details(found, of_seams, of_segments)
        return found

    def _add_details(self, found: Decoded, of_seams: list[Decoded], of_segments: list[Decoded]) -> None:
        """Iterations and candidates are those of a shot's hardest segment. The depth adds its hardest seam's."""
        shots, every = len(found.converged), np.arange(len(found.converged))
        found.corrections = np.zeros((shots, self.model.num_mechanisms), np.uint8)
        for pieces, own in zip(self._seams + self._segments, of_seams + of_segments, strict=True):
            found.corrections[pieces.kept_errors(own)] = 1
        found.iterations, found.depth = np.zeros((2, shots), np.int32)
        width = min(segments.pipeline.compiled.plan.bp.candidates for segments in self._segments)
        found.candidates = np.full((shots, width), -1, np.int32)
        for segments, own in zip(self._segments, of_segments, strict=True):
            assert own.depth is not None and own.iterations is not None and own.candidates is not None
            piece = own.depth.argmax(axis=0)
            is_harder, ranked = own.depth[piece, every] > found.depth, own.candidates[piece, every, :width]
            found.depth[is_harder] = own.depth[piece, every][is_harder]
            found.iterations[is_harder] = own.iterations[piece, every][is_harder]
            candidates = np.where(ranked < 0, -1, segments.mechanisms[piece[:, None], ranked])
            found.candidates[is_harder] = candidates[is_harder]
        depths = [own.depth for own in of_seams if own.depth is not None]
        found.depth += np.vstack([np.zeros_like(found.depth), *depths]).max(axis=0)
