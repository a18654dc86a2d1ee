"""What gets decoded: a source of shots, and the error models that describe them."""

import abc
import functools
import math
import numbers
import re
from typing import Any

import numpy as np
import stim

from bpsf_gpu import codes
from bpsf_gpu.bits import packed_width
from bpsf_gpu.experiments.sampling import LARGEST_PROBABILITY, sample_sparsely
from bpsf_gpu.model import from_stim
from bpsf_gpu.model.error_model import ErrorModel, from_matrices

# Packed syndromes, and the packed observables that really flipped.
Sample = tuple[np.ndarray, np.ndarray]


class Task(abc.ABC):
    """A shot has one part for each model. The parts are decoded apart, and it fails if any does."""

    metadata: dict[str, Any]
    rounds: int | None

    @property
    @abc.abstractmethod
    def definition(self) -> str:
        """Equal for two tasks only if they are the same experiment."""

    @property
    @abc.abstractmethod
    def models(self) -> list[ErrorModel]: ...

    @abc.abstractmethod
    def sample(self, shots: int, seed: int) -> list[Sample]: ...

    def sample_quickly(self, shots: int, seed: int) -> list[Sample]:
        """Other shots than `sample` gives, from the same distribution."""
        return self.sample(shots, seed)

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.metadata.items())


class CircuitTask(Task):
    def __init__(self, circuit: stim.Circuit, metadata: dict[str, Any], rounds: int | None = None) -> None:
        from_stim.check_size(circuit)
        if not circuit.num_observables:
            raise ValueError("The circuit has no observables, so no shot can fail. Add OBSERVABLE_INCLUDE.")
        self.circuit, self.metadata, self.rounds = circuit, metadata, rounds

    @classmethod
    def memory(cls, code: str, p: float, rounds: int | None = None, basis: str = "Z", both: bool = False) -> Task:
        built = codes.get(code)
        rounds = built.rounds if rounds is None else rounds
        circuit = codes.memory_circuit(built, p, rounds=rounds, basis=basis, both_bases=both)
        metadata = {"code": built.name, "p": p, "rounds": rounds, "basis": basis}
        return cls(circuit, metadata | ({"both_bases": True} if both else {}), rounds)

    @property
    def definition(self) -> str:
        # Stim prints six digits of a probability, so the model's are added in full.
        return f"{self.circuit}\n{self.models[0].probabilities.astype(np.float32).tobytes().hex()}"

    @functools.cached_property
    def models(self) -> list[ErrorModel]:
        return [from_stim.from_detector_error_model(from_stim.error_model_of(self.circuit))]

    def sample(self, shots: int, seed: int) -> list[Sample]:
        sampler = self.circuit.compile_detector_sampler(seed=seed)
        return [sampler.sample(shots, separate_observables=True, bit_packed=True)]

    @functools.cached_property
    def _is_sparse_and_exact(self) -> bool:
        """Whether the error model is the circuit's exact distribution, and is quick to sample."""
        disjoint = re.search("PAULI_CHANNEL|HERALDED|ELSE_CORRELATED", str(self.circuit))
        return not disjoint and self.models[0].probabilities.max(initial=0) <= LARGEST_PROBABILITY

    def sample_quickly(self, shots: int, seed: int) -> list[Sample]:
        return [sample_sparsely(self.models[0], shots, seed)] if self._is_sparse_and_exact else self.sample(shots, seed)


class CapacityTask(Task):
    """X, Y and Z each hit a qubit with probability p/3. Each basis is decoded with prior 2p/3."""

    rounds = None

    def __init__(self, code: str, p: float) -> None:
        if not isinstance(p, numbers.Real) or not 0 <= p <= 0.75:
            raise ValueError(f"p must be a number from 0 to 0.75, but is {p!r}.")
        self._code: codes.Code = codes.get(code)
        self._p: float = p
        if not self._code.k:
            raise ValueError(f"{code} has no logical qubits, so no shot can fail.")
        self.metadata = {"code": self._code.name, "p": p, "noise": "code-capacity"}

    @property
    def definition(self) -> str:
        return self.label

    @functools.cached_property
    def models(self) -> list[ErrorModel]:
        code, prior = self._code, 2 * self._p / 3
        return [from_matrices(code.hz, prior, code.lz), from_matrices(code.hx, prior, code.lx)]

    def sample(self, shots: int, seed: int) -> list[Sample]:
        # Stim samples every bit as a detector, with each of the four matrices starting on a byte.
        code = self._code
        matrices = [code.hz, code.lz, code.hx, code.lx]
        starts = np.cumsum([0, *(packed_width(len(matrix)) for matrix in matrices)])
        # Independent X, Y and Z errors of this probability make exactly the depolarising channel.
        p = (1 - math.sqrt(1 - 4 * self._p / 3)) / 2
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
