"""What the decoder says about a batch of shots."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

Array = np.ndarray[Any, Any]  # Or CuPy's, which has the same interface, if the shots were on a GPU.


@dataclasses.dataclass(frozen=True, eq=False)
class Results:
    """One row a shot. The arrays are CuPy's if the shots were on a GPU, and NumPy's otherwise.

    Attributes:
        predictions: uint8 (shots, observables). Without observables, the corrections.
        corrections: uint8 (shots, mechanisms), over the check matrix's columns or the flattened
            model's `error` instructions.
        converged: bool. Whether the correction gives the syndrome on `Decoder.explained_detectors`.
        weights: float64. The sum of ln((1 - p) / p) over the correction.
        iterations: int32. How many iterations the first pass ran.
        depth: int32. Those, plus the iterations of chains and trials up to the choice.
        candidates: int32 (shots, candidates). The mechanisms that oscillated most in the first
            pass, best first; -1 where the first pass was final.
        gave_up: bool. Whether the search used every trial and its solutions still did not agree. The correction is
            valid, but often wrong. None in results that were stored before version 0.4.
        gaps: float64, or None unless they were asked for. The log-odds of the prediction over all the
            different ones that were found.
    """

    predictions: Array
    corrections: Array
    converged: Array
    weights: Array
    iterations: Array
    depth: Array
    candidates: Array
    gave_up: Array | None = dataclasses.field(default=None, kw_only=True)
    if TYPE_CHECKING:
        gaps: Array | None = None
    else:
        gaps = None  # Not a field, so that every field is an array.

    def __len__(self) -> int:
        return len(self.converged)


@dataclasses.dataclass(frozen=True, eq=False)
class ResultsWithGaps(Results):
    gaps: Array | None = None
