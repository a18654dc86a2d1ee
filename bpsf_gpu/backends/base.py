"""What every backend takes and returns."""

import abc
import contextlib
import dataclasses
import enum
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from bpsf_gpu.backends.plans import DecodingPlan
from bpsf_gpu.model.merge import ranges
from bpsf_gpu.options import whole_number

NAMES = ("auto", "cuda", "cpu", "reference")
# The status of a shot. Only a GPU abandons one, and the CPU then decodes it.
# A search that gave up has a valid correction, but its solutions never agreed.
FAILED, CONVERGED, PENDING, ABANDONED, GAVE_UP = range(5)
NO_RIVAL = 1 << 30


class BackendUnavailableError(RuntimeError):
    """A backend cannot run on this machine. The message says what to do."""


@dataclasses.dataclass(frozen=True)
class Placement:
    """Where a decoder is asked to run."""

    backend: str
    threads: int | None
    device: int | None
    gpu_memory: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.backend, str) or self.backend not in NAMES:
            raise ValueError(f"backend must be one of {', '.join(NAMES)}, but is {self.backend!r}.")
        for name, low, high in (("threads", 1, 4_096), ("device", 0, 4_096), ("gpu_memory", 1, 2**48)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value, low, high, " or None"))
        if self.device is not None and self.backend in ("cpu", "reference"):
            raise ValueError(f"device={self.device} picks a GPU, but backend is {self.backend!r}.")


def words(bits: int) -> int:
    return (bits + 31) // 32


@dataclasses.dataclass(frozen=True)
class VariablePriors:
    """The variables whose probability is a shot's own. Shot i's run from starts[i] to starts[i + 1], in order."""

    starts: np.ndarray  # These two are uint32.
    variables: np.ndarray
    priors: np.ndarray  # These two are int16, as the graph's priors and the search's costs.
    costs: np.ndarray

    def __getitem__(self, rows: Any) -> Self:
        sizes = np.diff(self.starts.astype(np.int64))[rows]
        places = ranges(self.starts[:-1][rows], sizes)[0]
        starts = np.append(0, np.cumsum(sizes)).astype(np.uint32)
        return type(self)(starts, self.variables[places], self.priors[places], self.costs[places])


class Purpose(enum.IntEnum):
    """What is wanted of a batch. Each of the first three gives what those before it do."""

    PREDICTIONS = 0
    WEIGHTS = 1
    DETAILS = 2
    GAPS = 3


@dataclasses.dataclass(frozen=True)
class Rivals:
    """For each shot, the corrections that were found with another prediction."""

    nearest: np.ndarray  # How much more the cheapest costs, or NO_RIVAL.
    odds: np.ndarray  # Those of all together over the cheapest's, times 2^16.


@dataclasses.dataclass
class Outcome:
    """One row a shot, in terms of the graph. Bits are packed little-endian into uint32 words."""

    status: Any
    iterations: Any
    depth: Any
    weights: Any
    predictions: Any
    decisions: Any = None  # These two only when details are asked for.
    candidates: Any = None  # -1 where the first pass was final, or with solves converged.
    rivals: Any = None  # Only for gaps: (shots, 2), with the fields of `Rivals`.

    @classmethod
    def allocate(cls, plan: DecodingPlan, shots: int, purpose: Purpose, make: Callable[..., Any]) -> Self:
        """`make` takes a shape and a dtype."""
        graph, detailed = plan.graph, purpose == Purpose.DETAILS
        return cls(
            status=make(shots, np.uint8),
            iterations=make(shots, np.int32),
            depth=make(shots, np.int32),
            weights=make(shots, np.int64),
            predictions=make((shots, words(graph.num_observables)), np.uint32),
            decisions=make((shots, words(graph.num_outputs)), np.uint32) if detailed else None,
            candidates=make((shots, plan.bp.candidates), np.int32) if detailed else None,
            rivals=make((shots, 2), np.int32) if purpose == Purpose.GAPS else None,
        )

    @property
    def is_valid(self) -> Any:
        return (self.status == CONVERGED) | (self.status == GAVE_UP)

    def arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if array is not None}

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: array[rows] for name, array in self.arrays().items()})

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name, array in self.arrays().items():
            array[rows] = getattr(other, name)


class Backend(abc.ABC):
    """Decodes bit-packed syndromes.

    Any number of threads may call a backend at once.
    """

    name: str
    xp: Any = np  # The module of the arrays that `adopt` returns.
    device_index: int | None = None  # Of its GPU.
    chunk_factor = 1  # How much more than a CPU it wants to be given at a time.

    def __init__(self, plan: DecodingPlan) -> None:
        self.decoding, self.graph, self.params = plan, plan.graph, plan.bp

    def scope(self) -> contextlib.AbstractContextManager[None]:
        """Calls, and work on the arrays that they take and return, must happen inside this."""
        return contextlib.nullcontext()

    def adopt(self, array: Any) -> Any:
        """Takes in an array that is on a GPU."""
        raise TypeError(
            f"The array is on a GPU, but the decoder uses the {self.name} backend. "
            'Copy it to the host, or pass backend="cuda".'
        )

    def decode_one(self, syndrome: Any, places: np.ndarray, prediction: np.ndarray) -> bool | None:
        """A shortcut for one unpacked syndrome. Returns whether it converged, or None to decline.

        Sets the flipped observables in `prediction`; or, unless `places` is empty, each set variable's place.
        """
        return None

    def decode_one_with_priors(
        self, syndrome: Any, places: np.ndarray, prediction: np.ndarray, prior_map: Any, priors: Any
    ) -> bool | None:
        """The same with a dense row of priors, for which `prior_map` is the engine's."""
        return None

    @abc.abstractmethod
    def decode(self, syndromes: Any, changes: VariablePriors | None, purpose: Purpose) -> Outcome: ...

    @abc.abstractmethod
    def stream(self, syndromes: Any, changes: VariablePriors | None) -> Iterator[tuple[Any, Outcome]]:
        """Yields (rows, their detailed outcome), the shots that need no chains first."""

    @abc.abstractmethod
    def find_rivals(self, syndromes: Any, changes: VariablePriors | None, decisions: Any) -> Rivals:
        """The rivals of these corrections, on the host. Needs a SearchPlan."""


class HostBackend(Backend):
    """A backend that works in the calling process's memory."""

    _HARD_SHOTS_AT_ONCE = 32

    @abc.abstractmethod
    def fill(
        self,
        outcome: Outcome,
        syndromes: np.ndarray,
        changes: VariablePriors | None,
        purpose: Purpose,
        first_pass_only: bool,
    ) -> None:
        """With `first_pass_only`, a shot that needs its chains, or with solves does not converge, is left PENDING."""

    def decode(
        self, syndromes: Any, changes: VariablePriors | None, purpose: Purpose, first_pass_only: bool = False
    ) -> Outcome:
        outcome = Outcome.allocate(self.decoding, len(syndromes), purpose, np.zeros)
        if purpose == Purpose.DETAILS:
            outcome.candidates[...] = -1
        self.fill(outcome, syndromes, changes, purpose, first_pass_only)
        return outcome

    def stream(self, syndromes: Any, changes: VariablePriors | None) -> Iterator[tuple[Any, Outcome]]:
        first = self.decode(syndromes, changes, Purpose.DETAILS, first_pass_only=True)
        easy, hard = np.flatnonzero(first.status != PENDING), np.flatnonzero(first.status == PENDING)
        if len(easy):
            yield easy, first[easy]
        for start in range(0, len(hard), self._HARD_SHOTS_AT_ONCE):
            rows = hard[start : start + self._HARD_SHOTS_AT_ONCE]
            yield rows, self.decode(syndromes[rows], changes and changes[rows], Purpose.DETAILS)
