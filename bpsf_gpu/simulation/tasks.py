"""What gets decoded: a source of shots, and the error models that describe them."""

import abc
import functools
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import stim

from bpsf_gpu import codes
from bpsf_gpu.bits import packed_width
from bpsf_gpu.codes.coordinates import without_coordinates
from bpsf_gpu.core.building import searches
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.model import from_stim
from bpsf_gpu.model.error_model import ErrorModel, from_matrices
from bpsf_gpu.model.sizes import check_size, totals_of
from bpsf_gpu.simulation import streaming
from bpsf_gpu.simulation.sampling import LARGEST_PROBABILITY, draw_faults, fault_rates, outcome_of, sample_sparsely
from bpsf_gpu.windows import WindowDecoder

# Packed syndromes, and the packed observables that really flipped.
Sample = tuple[np.ndarray, np.ndarray]


def format_parameters(*numbers: int | None) -> str:
    return f"[[{','.join(str(number) for number in numbers if number is not None)}]]"


def detector_bases(labels: Mapping[str, Any]) -> str | None:
    """Which bases a memory's decoder was shown. None for a user's circuit, and at code capacity."""
    return (
        None if "code" not in labels or "basis" not in labels else "XZ" if labels.get("both_bases") else labels["basis"]
    )


class Task(abc.ABC):
    """A shot has one part for each model. The parts are decoded apart, and it fails if any does."""

    metadata: dict[str, Any]
    rounds: int | None
    windows: dict[str, int | None] | None = None  # `WindowDecoder`'s window and step, if that is to decode.
    structure = ""  # What the metadata leaves unsaid about the task, apart from the strength of its noise.
    code: codes.Code | None = None  # If the task was built from one.
    has_independent_faults = True
    stream: streaming.Parts | None = None  # If its shots can be sampled a stretch at a time, for windows.

    @property
    @abc.abstractmethod
    def definition(self) -> str:
        """Equal for two tasks only if they are the same experiment."""

    @property
    def former_definition(self) -> str:
        """What it was before version 0.4, whose circuits have coordinates."""
        return self.definition

    @property
    @abc.abstractmethod
    def models(self) -> list[ErrorModel]: ...

    @abc.abstractmethod
    def sample(self, shots: int, seed: int) -> list[Sample]: ...

    def sample_quickly(self, shots: int, seed: int) -> list[Sample]:
        """Other shots than `sample` gives, from the same distribution."""
        return self.sample(shots, seed)

    @property
    def sources(self) -> list[ErrorModel]:
        """For each part, what each of the task's faults does to it."""
        return self.models

    @functools.cached_property
    def fault_rates(self) -> np.ndarray:
        if (largest := self.sources[0].probabilities.max(initial=0)) >= 0.5:
            raise ValueError(f"Sampling by faults needs every probability below 0.5, but one is {largest}.")
        return fault_rates(self.sources[0].probabilities)

    @functools.cached_property
    def is_made_of_faults(self) -> bool:
        """Whether a Poisson count of faults gives exactly the task's shots, and is quick to sample."""
        if self.windows is not None or not self.has_independent_faults:
            return False
        return bool(self.sources[0].probabilities.max(initial=0) <= LARGEST_PROBABILITY)

    def sample_by_faults(self, faults: np.ndarray, seed: int) -> list[Sample]:
        mechanisms, shot = draw_faults(self.fault_rates, faults, seed)
        return [outcome_of(source, mechanisms, shot, len(faults)) for source in self.sources]

    @property
    def widths(self) -> list[tuple[int, int]]:
        """Each part's detectors and observables."""
        return [(model.num_detectors, model.num_observables) for model in self.models]

    @property
    def observables(self) -> int:
        return sum(count for _, count in self.widths)

    @property
    def parameters(self) -> str | None:
        """Its code's [[n,k,d]], or [[n,k]]."""
        return format_parameters(self.code.n, self.code.k, self.code.distance) if self.code else None

    @property
    def edges(self) -> int:
        return sum(model.detectors.nnz for model in self.models)

    @property
    def is_noisy(self) -> bool:
        return any(model.probabilities.any() for model in self.models)

    def with_heralds(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """A decoder's keywords, with the task's heralds if it has any and the decoder would look for them."""
        return keywords

    def build_decoders(self, **keywords: Any) -> list[Decoder | WindowDecoder]:
        return [Decoder(*model.matrices, **keywords) for model in self.models]

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.metadata.items())


class CircuitTask(Task):
    """With `windows`, nothing unrolls the circuit unless `models` is asked for."""

    def __init__(
        self,
        circuit: stim.Circuit,
        metadata: dict[str, Any],
        rounds: int | None = None,
        windows: dict[str, int | None] | None = None,
    ) -> None:
        self.dem = from_stim.error_model_of(circuit, unrolls=windows is None)
        if not circuit.num_observables:
            cause = "The code has no logical qubits" if "code" in metadata else "The circuit has no observables"
            raise ValueError(f"{cause}, so no shot can fail.")
        if windows is None:
            check_size(self.dem)
        self.circuit, self.metadata, self.rounds, self.windows = circuit, metadata, rounds, windows
        self.has_independent_faults = not re.search("PAULI_CHANNEL|HERALDED|ELSE_CORRELATED", str(circuit))

    @classmethod
    def memory(
        cls,
        code: str | codes.Code,
        p: float,
        rounds: int | None = None,
        basis: str = "Z",
        both: bool = False,
        noise: str = "uniform",
        windows: dict[str, int | None] | None = None,
        erasure: float = 0.0,
    ) -> "CircuitTask":
        built = code if isinstance(code, codes.Code) else codes.get(code)
        rounds = built.rounds if rounds is None else rounds
        circuit = codes.memory_circuit(
            built, p, rounds=rounds, basis=basis, both_bases=both, noise=noise, erasure=erasure
        )
        metadata = {"code": built.name, "p": p, "rounds": rounds, "basis": basis}
        metadata |= ({"both_bases": True} if both else {}) | ({} if noise == "uniform" else {"noise": noise})
        metadata |= {"erasure": erasure} if erasure else {}
        metadata |= {} if built.schedule_name in (None, "coloured") else {"schedule": built.schedule_name}
        task = cls(circuit, metadata, rounds, windows)
        task.code = built
        return task

    @functools.cached_property
    def definition(self) -> str:
        return self._definition_of(self.circuit) if self.code is None else self.former_definition

    @functools.cached_property
    def former_definition(self) -> str:
        return self._definition_of(without_coordinates(self.circuit))

    def _definition_of(self, circuit: stim.Circuit) -> str:
        # Stim prints six digits of a probability, so the model's are added in full.
        if self.windows is not None:
            return f"{circuit}\n{from_stim.error_model_of(circuit, unrolls=False)}"
        return f"{circuit}\n{self.models[0].probabilities.astype(np.float32).tobytes().hex()}"

    @functools.cached_property
    def structure(self) -> str:  # type: ignore[override]
        circuit = self.circuit if self.code is None else without_coordinates(self.circuit)
        return str(circuit.without_noise().without_tags())

    @functools.cached_property
    def models(self) -> list[ErrorModel]:
        return [from_stim.from_detector_error_model(self.dem)]

    @property
    def widths(self) -> list[tuple[int, int]]:
        return [(self.dem.num_detectors, self.dem.num_observables)]

    @functools.cached_property
    def edges(self) -> int:
        return super().edges if self.windows is None else totals_of(self.dem)["edges"]

    @property
    def is_noisy(self) -> bool:
        return bool(self.dem.num_errors)

    def with_heralds(self, keywords: dict[str, Any]) -> dict[str, Any]:
        if not searches(keywords):
            return keywords
        if self.windows is not None:
            return keywords | {"heralds": from_stim.heralds_of_circuit(self.circuit, self.dem)}
        return keywords | {"heralds": from_stim.find_heralds(self.models[0], self.dem, self.circuit)}

    def build_decoders(self, **keywords: Any) -> list[Decoder | WindowDecoder]:
        keywords = self.with_heralds(keywords)
        if self.windows is None:
            return super().build_decoders(**keywords)
        return [WindowDecoder(self.dem, **self.windows, **keywords)]

    @functools.cached_property
    def stream(self) -> streaming.Parts | None:  # type: ignore[override]
        if self.windows is None or not self.has_independent_faults:
            return None
        parts = streaming.parts_of(self.dem)
        likeliest = (part.errors.probabilities.max(initial=0) for part in streaming.stretches(parts, repeats=False))
        return parts if max(likeliest, default=0) < 0.5 else None

    def sample(self, shots: int, seed: int) -> list[Sample]:
        sampler = self.circuit.compile_detector_sampler(seed=seed)
        return [sampler.sample(shots, separate_observables=True, bit_packed=True)]

    def sample_quickly(self, shots: int, seed: int) -> list[Sample]:
        return [sample_sparsely(self.models[0], shots, seed)] if self.is_made_of_faults else self.sample(shots, seed)


class CapacityTask(Task):
    """X, Y and Z each hit a qubit with probability p/3. Each basis is decoded with prior 2p/3."""

    rounds = None

    def __init__(self, code: str | codes.Code, p: float) -> None:
        if not isinstance(p, numbers.Real) or not 0 <= p <= 0.75:
            raise ValueError(f"p must be a number from 0 to 0.75, but is {p!r}.")
        self._code: codes.Code = code if isinstance(code, codes.Code) else codes.get(code)
        self.code = self._code
        self._p: float = p
        if not self._code.k:
            raise ValueError(f"{self._code.name} has no logical qubits, so no shot can fail.")
        self.metadata = {"code": self._code.name, "p": p, "noise": "code-capacity"}
        self._definition: str = self.label  # Before any labels of the user's.

    @property
    def definition(self) -> str:
        return self._definition

    @functools.cached_property
    def models(self) -> list[ErrorModel]:
        code, prior = self._code, 2 * self._p / 3
        return [from_matrices(code.hz, prior, code.lz), from_matrices(code.hx, prior, code.lx)]

    @property
    def _pauli_probability(self) -> float:
        """Independent X, Y and Z errors of this probability make exactly the depolarising channel."""
        return (1 - math.sqrt(1 - 4 * self._p / 3)) / 2

    @functools.cached_property
    def sources(self) -> list[ErrorModel]:
        code, paulis = self._code, {"X or Y": [1, 1, 0], "Y or Z": [0, 1, 1]}
        parts = zip(paulis.values(), (code.hz, code.hx), (code.lz, code.lx), strict=True)
        return [from_matrices(np.kron(seen, h), self._pauli_probability, np.kron(seen, ls)) for seen, h, ls in parts]

    def sample(self, shots: int, seed: int) -> list[Sample]:
        # Stim samples every bit as a detector, with each of the four matrices starting on a byte.
        code = self._code
        matrices = [code.hz, code.lz, code.hx, code.lx]
        starts = np.cumsum([0, *(packed_width(len(matrix)) for matrix in matrices)])
        p = self._pauli_probability
        lines = [f"detector D{8 * starts[-1] - 1}"]
        for qubit in range(code.n):
            hit = [
                [f"D{8 * s + i}" for i in np.flatnonzero(m[:, qubit])] for m, s in zip(matrices, starts, strict=False)
            ]
            x, z = hit[0] + hit[1], hit[2] + hit[3]
            lines += [" ".join([f"error({p})", *targets]) for targets in (x, z, x + z)]
        bits = stim.DetectorErrorModel("\n".join(lines)).compile_sampler(seed=seed).sample(shots, bit_packed=True)[0]
        parts = np.split(bits, starts[1:-1], axis=1)
        return [(parts[0], parts[1]), (parts[2], parts[3])]
