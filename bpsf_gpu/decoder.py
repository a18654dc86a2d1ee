"""The decoder's public face: it checks the input, calls the core, and returns."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Literal, Self, Unpack, overload

import numpy as np
import scipy.sparse
import stim

from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.core import stored
from bpsf_gpu.core.building import build_pipeline, searches, setup_of
from bpsf_gpu.core.pipeline import Request
from bpsf_gpu.core.placing import adopted, on_host
from bpsf_gpu.inputs import as_one_row, as_priors, as_shots, check_one_syndrome, is_on_gpu
from bpsf_gpu.model import error_model, from_stim
from bpsf_gpu.options import DecoderKeywords, OptionKeywords
from bpsf_gpu.results import Array, Results


class Decoder:
    """A decoder for one error model. It can be pickled, and used from several threads.

    Args:
        check_matrix: Binary, (detectors, mechanisms); dense or any SciPy sparse format.
        priors: The mechanisms' probabilities: one number, or one for each column.
        observables: Binary, (observables, mechanisms). Without it, predictions are corrections.
        preset: "balanced", "accurate" or "paper".
        backend: "cuda", "cpu", "reference", or "auto" for CUDA when it works and else the CPU.
        threads: For the CPU backend. By default, every core that the process may use.
        seed: Fixes the search's randomness. A result depends on nothing but the model, the
            options, the seed and that shot.
        device: The GPU's index. By default, CuPy's current device.
        gpu_memory: The most bytes of the GPU's memory to use during a call.
        heralds: The detectors that report an erasure, by their indices. See docs/erasure.md.
        **options: Changes to the preset, all of which are in docs/options.md. The usual ones are:
            `explain_all=True`, for corrections that also explain the basis without observables;
            `breadth`, from 1 to 4, which searches more shots, in larger regions;
            `solves`, the most trials for one shot, where 0 leaves BP alone;
            `agreement`, how many solutions must agree before the search stops;
            `iterations`, the most in the first pass of BP;
            and `correlated=False`, which keeps errors whole.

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
        gpu_memory: int | None = None,
        heralds: Any = None,
        **options: Unpack[OptionKeywords],
    ) -> None:
        model = error_model.from_matrices(check_matrix, priors, observables)
        placement: dict[str, Any] = {"backend": backend, "threads": threads, "device": device, "gpu_memory": gpu_memory}
        keywords = {"preset": preset, "seed": seed, "heralds": heralds, **placement, **options}
        self._core = build_pipeline(setup_of(model, keywords))

    @classmethod
    def from_detector_error_model(cls, dem: stim.DetectorErrorModel, **keywords: Unpack[DecoderKeywords]) -> Self:
        """Takes the constructor's keywords. The model may be split by ``^`` or not.

        Without `heralds`, it finds those that are tagged ``[herald]``, and those that the errors show for certain.

        >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.1) D0 D1\\nerror(0.1) D1")
        >>> Decoder.from_detector_error_model(dem).decode([1, 0]).tolist()
        [1]
        """
        return cls._from_stim(dem, None, dict(keywords))

    @classmethod
    def from_stim_circuit(cls, circuit: stim.Circuit, **keywords: Unpack[DecoderKeywords]) -> Self:
        """Takes the constructor's keywords. It finds the heralds, and treats other disjoint errors as independent."""
        return cls._from_stim(from_stim.error_model_of(circuit), circuit, dict(keywords))

    @classmethod
    def _from_stim(cls, dem: stim.DetectorErrorModel, circuit: stim.Circuit | None, keywords: dict[str, Any]) -> Self:
        model = from_stim.from_detector_error_model(dem)
        if keywords.get("heralds") is None and searches(keywords):
            keywords["heralds"] = from_stim.find_heralds(model, dem, circuit)
        return cls(*model.matrices, **keywords)

    @property
    def backend(self) -> str:
        """The backend in use: "cuda", "cpu" or "reference"."""
        return self._core.backend.name

    @property
    def correlated(self) -> bool:
        """Whether the graph has errors that are made of parts, or else is the plain one."""
        return bool(self._core.options.correlated)

    @property
    def options(self) -> dict[str, Any]:
        """Every option, with "auto" replaced by what was chosen for this model."""
        return dataclasses.asdict(self._core.options)

    @property
    def explained_detectors(self) -> np.ndarray:
        """Marks the detectors that a converged correction explains: on the plain graph, all but the heralds."""
        return self._core.explained.copy()

    @property
    def heralds(self) -> np.ndarray:
        """The indices of the detectors that are taken for heralds."""
        return self._core.setup.heralds.copy()

    @property
    def num_detectors(self) -> int:
        """The length of a syndrome, heralds included."""
        return self._core.model.num_detectors

    @property
    def num_observables(self) -> int:
        """The model's, which is 0 if predictions are corrections."""
        return self._core.model.num_observables

    @property
    def priors(self) -> np.ndarray:
        """The probability of each error mechanism."""
        return self._core.model.probabilities.copy()

    @overload
    def decode(self, syndrome: Any, *, priors: Any = None, return_converged: Literal[False] = False) -> Array: ...
    @overload
    def decode(self, syndrome: Any, *, priors: Any = None, return_converged: Literal[True]) -> tuple[Array, bool]: ...
    @overload
    def decode(self, syndrome: Any, *, priors: Any = None, return_converged: bool) -> Array | tuple[Array, bool]: ...
    def decode(
        self, syndrome: Any, *, priors: Any = None, return_converged: bool = False
    ) -> Array | tuple[Array, bool]:
        """Decodes one shot. Returns its prediction, or (prediction, converged) if asked."""
        answer = self._core.decode_one(syndrome, priors)
        if answer is None:
            found = self._core.decode(self._request_for_one(syndrome, priors), Purpose.PREDICTIONS)
            answer = found.predictions[0], return_converged and bool(on_host(found.converged)[0])
        return answer if return_converged else answer[0]

    @overload
    def decode_batch(
        self, shots: Any, *, bit_packed_shots: bool = False, bit_packed_predictions: bool = False, priors: Any = None,
        return_weights: Literal[False] = False, return_converged: Literal[False] = False,
        return_gaps: Literal[False] = False,
    ) -> Array: ...  # fmt: skip
    @overload
    def decode_batch(
        self, shots: Any, *, bit_packed_shots: bool = False, bit_packed_predictions: bool = False, priors: Any = None,
        return_weights: bool = False, return_converged: bool = False, return_gaps: bool = False,
    ) -> tuple[Array, ...]: ...  # fmt: skip
    def decode_batch(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        return_weights: bool = False,
        return_converged: bool = False,
        return_gaps: bool = False,
        priors: Any = None,
    ) -> Array | tuple[Array, ...]:
        """Returns uint8 predictions with one row a shot.

        If more is asked for, returns a tuple in the order: predictions, weights, converged, gaps.
        `priors` replaces the model's probabilities: one vector for all, or one row a shot. If it is sparse, only its
        stored entries do.

        >>> decoder = Decoder([[1, 1, 0], [0, 1, 1]], priors=0.1, observables=[[1, 0, 0]])
        >>> decoder.decode_batch([[1, 0], [0, 1]]).tolist()
        [[1], [0]]
        >>> decoder.decode_batch([[0, 0], [1, 0]], return_gaps=True)[1].round(1).tolist()
        [6.6, 2.2]
        """
        request = self._request(shots, bit_packed_shots, priors, return_gaps)
        found = self._core.decode(
            request, Purpose.WEIGHTS if return_weights else Purpose.PREDICTIONS, bit_packed_predictions
        )
        wanted = (found.weights, return_weights), (found.converged, return_converged), (found.gaps, return_gaps)
        more = [array for array, is_wanted in wanted if is_wanted and array is not None]
        return (found.predictions, *more) if more else found.predictions

    def decode_detailed(
        self, shots: Any, *, bit_packed_shots: bool = False, priors: Any = None, return_gaps: bool = False
    ) -> Results:
        """Returns everything that is known about each shot.

        >>> results = Decoder([[1, 1], [0, 0]], priors=[0.1, 0.2]).decode_detailed([[1, 0], [0, 1]])
        >>> results.converged.tolist(), results.corrections[0].tolist()
        ([True, False], [0, 1])
        """
        request = self._request(shots, bit_packed_shots, priors, return_gaps)
        return self._core.decode(request, Purpose.DETAILS).results()

    def decode_stream(
        self, shots: Any, *, bit_packed_shots: bool = False, priors: Any = None, return_gaps: bool = False
    ) -> Iterator[tuple[Any, Results]]:
        """Yields (indices, their results) as shots finish, so easy shots do not wait for hard ones.

        >>> decoder = Decoder([[1, 1], [0, 0]], priors=[0.1, 0.2])
        >>> sorted(index for indices, _ in decoder.decode_stream([[0, 1], [0, 0]]) for index in indices.tolist())
        [0, 1]
        """
        steps = self._core.stream(self._request(shots, bit_packed_shots, priors, return_gaps))
        return ((indices, found.results()) for indices, found in steps)

    def posteriors(self, syndrome: Any, *, priors: Any = None) -> np.ndarray:
        """For each mechanism, the log-odds against it after a first pass. Takes milliseconds.

        >>> (Decoder([[1, 1, 0], [0, 1, 1]], priors=0.1).posteriors([1, 1]) < 0).tolist()
        [False, True, False]
        """
        return self._core.posteriors(self._request_for_one(syndrome, priors))

    def _request_for_one(self, syndrome: Any, priors: Any) -> Request:
        syndrome = adopted(self._core.backend, "syndrome", syndrome)
        check_one_syndrome(syndrome, self.num_detectors)
        priors = as_one_row(adopted(self._core.backend, "priors", priors) if is_on_gpu(priors) else priors)
        return self._request(syndrome[None], False, priors, False)

    def _request(self, shots: Any, bit_packed: bool, priors: Any, gaps: bool) -> Request:
        batch = as_shots(adopted(self._core.backend, "shots", shots), self.num_detectors, bit_packed)
        if priors is not None:
            priors = priors if scipy.sparse.issparse(priors) else on_host(adopted(self._core.backend, "priors", priors))
            priors = as_priors(priors, len(batch), self._core.model.num_mechanisms)
        return Request(batch, bit_packed, priors, gaps)

    def __getstate__(self) -> dict[str, Any]:
        setup = self._core.setup
        return stored.to_state(
            setup.model, setup.heralds, {**vars(setup.requested), **vars(setup.placement), "seed": setup.seed}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, keywords = stored.from_state(state)
        Decoder.__init__(self, *model.matrices, **keywords)

    def __repr__(self) -> str:
        return (
            f"<Decoder: {self.num_detectors} detectors, {self._core.model.num_mechanisms} mechanisms, "
            f"{'correlated' if self.correlated else 'plain'} graph, {self.backend} backend>"
        )
