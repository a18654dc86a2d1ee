"""The decoder: checks input, cuts batches, and calls a backend."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import stim

from bpsf_gpu import backends
from bpsf_gpu.backends.base import Backend
from bpsf_gpu.bits import as_shots, is_on_gpu, pack, packed_width, to_syndromes
from bpsf_gpu.model import error_model, from_stim
from bpsf_gpu.model.error_model import ErrorModel, as_numbers, check_probabilities
from bpsf_gpu.model.problem import Problem, build_problem
from bpsf_gpu.model.sparse import Rows
from bpsf_gpu.options import make_options, whole_number
from bpsf_gpu.results import Results
from bpsf_gpu.translation import ShotTranslation, Translation

_PIECE_BYTES = 32 << 20  # Roughly what a piece of a batch may need beside the input and output.
_PICKLE_FORMAT = 1


@dataclasses.dataclass(frozen=True)
class _Piece:
    """Consecutive shots, ready for a backend."""

    start: int
    syndromes: Any
    translation: Translation | ShotTranslation
    backend: Backend


class Decoder:
    """A BP-SF decoder for one error model. It can be pickled, and used from several threads.

    Args:
        check_matrix: Binary, (detectors, mechanisms); dense or any SciPy sparse format.
        priors: The mechanisms' probabilities: one number, or one for each column.
        observables: Binary, (observables, mechanisms). Without it, predictions are corrections.
        preset: "balanced", "accurate" or "paper".
        backend: "cuda", "cpu", "reference", or "auto" for CUDA when it works and else the CPU.
        threads: For the CPU backend. By default, every core that the process may use.
        seed: Fixes the chains' randomness. A result depends on nothing but the model, the
            options, the seed and that shot.
        device: The GPU's index. By default, CuPy's current device.
        **options: Overrides of the preset; see docs/options.md.

    >>> decoder = Decoder([[1, 1, 0], [0, 1, 1]], priors=0.1)
    >>> decoder.decode([1, 1]).tolist()
    [0, 1, 0]
    """

    def __init__(
        self,
        check_matrix: Any,
        priors: Any,
        observables: Any = None,
        *,
        preset: str = "balanced",
        backend: str = "auto",
        threads: int | None = None,
        seed: int = 0,
        device: int | None = None,
        **options: Any,
    ) -> None:
        self._requested = make_options(preset, options)
        self._seed = whole_number("seed", seed, 0, 2**64 - 1)
        self._placement = backends.Placement(backend, threads, device)
        ready = isinstance(check_matrix, ErrorModel)
        self._model = check_matrix if ready else error_model.from_matrices(check_matrix, priors, observables)
        self._problem = build_problem(self._model, self._requested, self._seed)
        self._backend = backends.create(self._problem.graph, self._problem.tables, self._placement)
        self._translation = Translation(self._problem)

    @classmethod
    def from_detector_error_model(cls, dem: stim.DetectorErrorModel, **keywords: Any) -> Self:
        """Takes the constructor's keywords. The model may be split by ``^`` or not.

        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.1) D1")
        >>> Decoder.from_detector_error_model(dem).decode([1, 0]).tolist()
        [1]
        """
        return cls(from_stim.from_detector_error_model(dem), None, None, **keywords)

    @classmethod
    def from_stim_circuit(cls, circuit: stim.Circuit, **keywords: Any) -> Self:
        """Takes the constructor's keywords. Disjoint errors are treated as independent."""
        return cls.from_detector_error_model(from_stim.error_model_of(circuit), **keywords)

    @property
    def backend(self) -> str:
        """The backend in use: "cuda", "cpu" or "reference"."""
        return self._backend.name

    @property
    def correlated(self) -> bool:
        """Whether the correlated graph is in use, or else the plain one."""
        return bool(self._problem.options.correlated)

    @property
    def options(self) -> dict[str, Any]:
        """Every option, with "auto" replaced by what was chosen for this model."""
        return dataclasses.asdict(self._problem.options)

    @property
    def explained_detectors(self) -> np.ndarray:
        """Marks the detectors that a converged correction explains: on the plain graph, all."""
        return self._problem.graph.required.astype(bool)

    @property
    def num_detectors(self) -> int:
        return self._model.num_detectors

    @property
    def num_observables(self) -> int:
        return self._model.num_observables

    def decode(self, syndrome: Any, *, priors: Any = None) -> Any:
        """Decodes one shot, and returns its prediction."""
        syndrome = self._backend.adopt(syndrome) if is_on_gpu(syndrome) else as_numbers("syndrome", syndrome)
        if syndrome.shape != (self.num_detectors,):
            hint = " For several shots use decode_batch." if syndrome.ndim == 2 else ""
            raise ValueError(
                f"syndrome must have shape ({self.num_detectors},), one entry for each detector, "
                f"but has shape {syndrome.shape}.{hint}"
            )
        if priors is not None:
            priors = self._read_priors(priors)[None]
        return self._summarise(syndrome[None], priors=priors)[0][0]

    def decode_batch(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        return_weights: bool = False,
        priors: Any = None,
    ) -> Any:
        """Returns uint8 predictions with one row a shot, or (predictions, weights) if asked.

        `priors`, with one row a shot, replaces the model's probabilities.

        >>> decoder = Decoder([[1, 1, 0], [0, 1, 1]], priors=0.1, observables=[[1, 0, 0]])
        >>> decoder.decode_batch([[1, 0], [0, 1]]).tolist()
        [[1], [0]]
        """
        predictions, weights, _ = self._summarise(shots, bit_packed_shots, bit_packed_predictions, priors)
        return (predictions, weights) if return_weights else predictions

    def decode_detailed(self, shots: Any, *, bit_packed_shots: bool = False, priors: Any = None) -> Results:
        """Returns everything that is known about each shot.

        >>> results = Decoder([[1, 1], [0, 0]], priors=[0.1, 0.2]).decode_detailed([[1, 0], [0, 1]])
        >>> results.converged.tolist(), results.corrections[0].tolist()
        ([True, False], [0, 1])
        """
        batch, priors = self._read(shots, bit_packed_shots, priors)
        whole: dict[str, Any] = {}
        with self._backend.scope():
            for piece in self._pieces(batch, bit_packed_shots, priors, detailed=True):
                outcome = piece.backend.decode(piece.syndromes, piece.translation.priors, detailed=True)
                results = piece.translation.results(outcome, np.arange(len(piece.syndromes)))
                self._collect(whole, vars(results), piece, batch)
        return Results(**whole)

    def decode_stream(
        self, shots: Any, *, bit_packed_shots: bool = False, priors: Any = None
    ) -> Iterator[tuple[Any, Results]]:
        """Yields (indices, their results) as shots finish, so easy shots do not wait for hard ones.

        >>> decoder = Decoder([[1, 1], [0, 0]], priors=[0.1, 0.2])
        >>> [indices.tolist() for indices, _ in decoder.decode_stream([[0, 1], [1, 0]])]
        [[1], [0]]
        """
        batch, priors = self._read(shots, bit_packed_shots, priors)

        def finished() -> Iterator[tuple[Any, Results]]:
            for piece in self._pieces(batch, bit_packed_shots, priors, detailed=True):
                for rows, outcome in piece.backend.stream(piece.syndromes, piece.translation.priors):
                    arrays = {"rows": rows + piece.start, **vars(piece.translation.results(outcome, rows))}
                    arrays = {name: self._beside(batch, array) for name, array in arrays.items()}
                    yield arrays.pop("rows"), Results(**arrays)

        def scoped(steps: Iterator[tuple[Any, Results]]) -> Iterator[tuple[Any, Results]]:
            while True:
                with self._backend.scope():  # Left before each yield, as the caller's code runs then.
                    step = next(steps, None)
                if step is None:
                    return
                yield step

        return scoped(finished())

    def _summarise(
        self, shots: Any, packed_shots: bool = False, packed_predictions: bool = False, priors: Any = None
    ) -> tuple[Any, Any, Any]:
        """Predictions, weights and convergence, without the cost of unpacking corrections."""
        batch, priors = self._read(shots, packed_shots, priors)
        whole: dict[str, Any] = {}
        with self._backend.scope():
            for piece in self._pieces(batch, packed_shots, priors, self._translation.needs_details):
                translation = piece.translation
                outcome = piece.backend.decode(piece.syndromes, translation.priors, translation.needs_details)
                predictions, weights, converged = translation.summary(outcome)
                predictions = pack(predictions, translation.xp) if packed_predictions else predictions
                arrays = {"predictions": predictions, "weights": weights, "converged": converged}
                self._collect(whole, arrays, piece, batch)
        return whole["predictions"], whole["weights"], whole["converged"]

    def _read(self, shots: Any, bit_packed: bool, priors: Any) -> tuple[Any, np.ndarray | None]:
        batch = as_shots(self._backend.adopt(shots) if is_on_gpu(shots) else shots, self.num_detectors, bit_packed)
        if priors is None:
            return batch, None
        priors, expected = self._read_priors(priors), (len(batch), self._model.num_mechanisms)
        if priors.shape != expected and (len(batch) or priors.size):
            raise ValueError(
                f"priors must have shape {expected}, one row a shot and one column an error mechanism, "
                f"but has shape {priors.shape}."
            )
        return batch, priors.reshape(expected)

    def _read_priors(self, priors: Any) -> np.ndarray:
        return as_numbers("priors", self._backend.adopt(priors).get() if is_on_gpu(priors) else priors)

    def _pieces(self, batch: Any, bit_packed: bool, priors: np.ndarray | None, detailed: bool) -> Iterator[_Piece]:
        """Cuts a batch to bound the memory in use. An empty batch gives one empty piece."""
        on_gpu = not isinstance(batch, np.ndarray)
        row_bytes = 64 + 3 * self.num_observables + packed_width(self.num_detectors)
        row_bytes += 0 if bit_packed else self.num_detectors
        row_bytes += self._model.num_mechanisms * (32 if priors is not None else detailed)
        step = max(256, self._backend.piece_factor * _PIECE_BYTES // row_bytes)
        for start in range(0, max(len(batch), 1), step):
            shots = batch[start : start + step]
            translation: Translation | ShotTranslation
            if priors is None:
                translation, backend = self._gpu_translation if on_gpu else self._translation, self._backend
            else:
                probabilities = priors[start : start + step].astype(np.float64, copy=False)
                check_probabilities(probabilities, start)
                problem, backend = self._for_shot_priors
                translation, shots = ShotTranslation(problem, probabilities), shots.get() if on_gpu else shots
            syndromes = to_syndromes(shots, bit_packed, start, translation.xp)
            yield _Piece(start, translation.syndromes(syndromes), translation, backend)

    def _beside(self, batch: Any, array: Any) -> Any:
        """Puts a result where the batch is."""
        return array if isinstance(batch, np.ndarray) else self._backend.xp.asarray(array)

    def _collect(self, whole: dict[str, Any], arrays: dict[str, Any], piece: _Piece, batch: Any) -> None:
        xp = np if isinstance(batch, np.ndarray) else self._backend.xp
        for name, array in arrays.items():
            if len(array) == len(batch):
                whole[name] = xp.asarray(array)
                continue
            if name not in whole:
                whole[name] = xp.empty((len(batch), *array.shape[1:]), array.dtype)
            whole[name][piece.start : piece.start + len(array)] = xp.asarray(array)

    @functools.cached_property
    def _gpu_translation(self) -> Translation:
        return Translation(self._problem, self._backend.xp)

    @functools.cached_property
    def _for_shot_priors(self) -> tuple[Problem, Backend]:
        """The model's own graph serves, unless it is correlated or leaves out mechanisms with p = 0 or 1."""
        if not self.correlated and not np.isin(self._model.probabilities, (0, 1)).any():
            return self._problem, self._backend
        if self._requested.correlated is True:
            raise ValueError('Priors for each shot need the plain graph. Use correlated="auto" or False.')
        problem = build_problem(self._model, self._requested, self._seed, for_shot_priors=True)
        return problem, self._backend.sibling(problem.graph, problem.tables)

    def __getstate__(self) -> dict[str, Any]:
        """Arrays and plain values only, so that a later release can read them whatever it looks like inside."""
        model = self._model
        return {
            "format": _PICKLE_FORMAT,
            "detectors": (model.num_detectors, vars(Rows.of(model.detectors))),
            "observables": (model.num_observables, vars(Rows.of(model.observables))),
            "has_observables": model.has_observables,
            "probabilities": model.probabilities,
            "keywords": {**vars(self._requested), **vars(self._placement), "seed": self._seed},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _PICKLE_FORMAT:
            raise ValueError(
                f"The decoder was pickled in format {state['format']}, but this release reads up to "
                f"{_PICKLE_FORMAT}. Upgrade bpsf-gpu."
            )
        detectors, observables = (Rows(**state[k][1]).matrix(state[k][0]) for k in ("detectors", "observables"))
        model = ErrorModel(detectors, state["probabilities"], observables, state["has_observables"])
        Decoder.__init__(self, model, None, None, **state["keywords"])

    def __repr__(self) -> str:
        return (
            f"<Decoder: {self.num_detectors} detectors, {self._model.num_mechanisms} mechanisms, "
            f"{'correlated' if self.correlated else 'plain'} graph, {self.backend} backend>"
        )
