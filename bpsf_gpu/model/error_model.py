"""The caller's model, checked and in one canonical form."""

import dataclasses
import hashlib
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from bpsf_gpu.inputs import as_numbers, check_probabilities
from bpsf_gpu.model.limits import WIDEST, check_limit
from bpsf_gpu.model.sparse import binary_matrix


@dataclasses.dataclass(frozen=True)
class ErrorModel:
    """Independent error mechanisms. Both matrices have one row a mechanism."""

    detectors: csr_array
    probabilities: np.ndarray
    observables: csr_array
    has_observables: bool  # If not, the corrections themselves are the predictions.
    # A window's observables hold more than the logical class. It gives that apart, and marks the errors it cut off.
    classes: csr_array | None = None
    is_cut: np.ndarray | None = None
    # Marks the detectors near a window's open edge. That always looks unsure, so no first pass waits for them, and no
    # search starts there.
    is_careless: np.ndarray | None = None

    def __post_init__(self) -> None:
        check_limit("edges", self.detectors.nnz)
        check_limit(WIDEST, int(np.diff(self.detectors.indptr).max(initial=0)))

    @property
    def num_mechanisms(self) -> int:
        return self.detectors.shape[0]

    @property
    def num_detectors(self) -> int:
        return self.detectors.shape[1]

    @property
    def num_observables(self) -> int:
        return self.observables.shape[1]

    @property
    def matrices(self) -> tuple[Any, np.ndarray, Any]:
        """The check matrix, priors and observables, as `Decoder` takes them."""
        return self.detectors.T, self.probabilities, self.observables.T if self.has_observables else None


def digest_of(model: ErrorModel) -> bytes:
    """Equal for models that can share a decoder."""
    digest = hashlib.sha256(repr((model.detectors.shape, model.observables.shape)).encode())
    for matrix in (model.detectors, model.observables, model.observables if model.classes is None else model.classes):
        for array in (matrix.indptr, matrix.indices):
            digest.update(array.astype(np.int64).tobytes())
    digest.update(model.probabilities.tobytes())
    return digest.digest()


def read_matrix(name: str, matrix: Any, row_name: str) -> csr_array:
    """Returns the transpose. Repeated entries of a sparse matrix add up as in SciPy, then modulo 2."""
    if not scipy.sparse.issparse(matrix):
        matrix = as_numbers(name, matrix)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must have shape ({row_name}, error mechanisms), but has shape {matrix.shape}.")
    check_limit(row_name, matrix.shape[0])
    check_limit("error mechanisms", matrix.shape[1])
    if scipy.sparse.issparse(matrix):
        if matrix.format == "csc" and matrix.has_canonical_format and (matrix.data == 1).all():
            return csr_array(matrix.T, dtype=np.uint8, copy=True)
        entries = matrix.tocoo(copy=True)
        if entries.dtype == bool:
            entries.sum_duplicates()
        rows, columns, values = entries.row, entries.col, entries.data
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    for i in np.flatnonzero((values != 0) & (values != 1))[:1]:
        raise ValueError(f"{name} must hold only 0 and 1, but {name}[{rows[i]}, {columns[i]}] is {values[i]}.")
    return binary_matrix(columns[values == 1], rows[values == 1], matrix.shape[::-1])


def from_matrices(check_matrix: Any, priors: Any, observables: Any = None) -> ErrorModel:
    detectors = read_matrix("check_matrix", check_matrix, "detectors")
    count = detectors.shape[0]

    probabilities = as_numbers("priors", priors).astype(np.float64)
    if probabilities.shape not in ((), (count,)):
        raise ValueError(
            f"priors must be one number, or one for each of check_matrix's {count} columns, "
            f"but has shape {probabilities.shape}."
        )
    check_probabilities(np.atleast_1d(probabilities))

    if observables is None:
        logical = binary_matrix([], [], (count, 0))
    else:
        logical = read_matrix("observables", observables, "observables")
    if logical.shape[0] != count:
        raise ValueError(f"observables has {logical.shape[0]} columns, but check_matrix has {count}.")
    return ErrorModel(detectors, np.broadcast_to(probabilities, count).copy(), logical, observables is not None)
