"""What the decoder says about a batch of shots."""

import dataclasses
from typing import TYPE_CHECKING, Any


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
        depth: int32. Those, plus the chains' iterations up to the choice.
        candidates: int32 (shots, candidates). The mechanisms that oscillated most in the first
            pass, best first; -1 where the first pass was final.
        gaps: float64, or None unless they were asked for. The log-odds of the prediction over the
            likeliest different one that was found.
    """

    predictions: Any
    corrections: Any
    converged: Any
    weights: Any
    iterations: Any
    depth: Any
    candidates: Any
    if TYPE_CHECKING:
        gaps: Any = None
    else:
        gaps = None  # Not a field, so that every field is an array.

    def __len__(self) -> int:
        return len(self.converged)


@dataclasses.dataclass(frozen=True, eq=False)
class ResultsWithGaps(Results):
    gaps: Any = None


def make_results(arrays: dict[str, Any]) -> Results:
    return (ResultsWithGaps if "gaps" in arrays else Results)(**arrays)
