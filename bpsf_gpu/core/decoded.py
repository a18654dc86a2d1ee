"""What the core says about some shots, in terms of the caller's mechanisms."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

from bpsf_gpu.core.placing import placed
from bpsf_gpu.results import Array, Results, ResultsWithGaps


@dataclasses.dataclass
class Decoded:
    """`Results` describes the fields. Those that were not asked for are None."""

    predictions: Array
    converged: Array
    weights: Array | None = None
    corrections: Array | None = None
    iterations: Array | None = None
    depth: Array | None = None
    candidates: Array | None = None
    gaps: Array | None = None
    gave_up: Array | None = None

    def arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if array is not None}

    def map(self, change: Callable[[Any], Any]) -> Self:
        return type(self)(**{name: change(array) for name, array in self.arrays().items()})

    def placed(self, xp: Any) -> Self:
        return self.map(lambda array: placed(xp, array))

    def results(self) -> Results:
        return (Results if self.gaps is None else ResultsWithGaps)(**self.arrays())


class Collector:
    """Joins the results of a batch's chunks. A batch of one chunk is not copied."""

    whole: Decoded

    def __init__(self, xp: Any, shots: int) -> None:
        self._xp, self._shots = xp, shots

    def add(self, start: int, chunk: Decoded) -> None:
        if len(chunk.converged) == self._shots:
            self.whole = chunk.placed(self._xp)
            return
        if not start:
            self.whole = chunk.map(lambda array: self._xp.empty((self._shots, *array.shape[1:]), array.dtype))
        for name, array in chunk.arrays().items():
            getattr(self.whole, name)[start : start + len(array)] = placed(self._xp, array)
