"""Checks the arrays that callers pass."""

from typing import Any

import numpy as np
import scipy.sparse

from bpsf_gpu.bits import pack, packed_width

_MAX_QUBITS = 20_000  # A code's matrices are dense.


def is_on_gpu(array: Any) -> bool:
    cuda, cuda_managed = 2, 13  # DLPack's device types.
    return hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] in (cuda, cuda_managed)


def from_any_device(array: Any) -> Any:
    return array.get() if is_on_gpu(array) and hasattr(array, "get") else array


def as_numbers(name: str, values: Any) -> np.ndarray:
    """Reads an array, nested lists or a DLPack array in host memory, without copying if it can."""
    try:
        only_dlpack = hasattr(values, "__dlpack__") and not hasattr(values, "__array__")
        array = np.from_dlpack(values) if only_dlpack else np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of numbers, but is a {type(values).__name__} of {array.dtype}.")
    return array


def check_probabilities(priors: np.ndarray, first_row: int = 0, name: str = "priors") -> None:
    if priors.size and not (priors.min() >= 0 and priors.max() <= 1):
        place = np.argwhere(~((priors >= 0) & (priors <= 1)))[0]
        value = priors[tuple(place)]
        place[:1] += first_row
        raise ValueError(f"{name} must hold probabilities from 0 to 1, but {name}{place.tolist()} is {value}.")


def check_one_syndrome(syndrome: Any, detectors: int) -> None:
    if syndrome.shape != (detectors,):
        hint = " For several shots use decode_batch." if syndrome.ndim == 2 else ""
        raise ValueError(
            f"syndrome must have shape ({detectors},), one entry for each detector, "
            f"but has shape {syndrome.shape}.{hint}"
        )


def as_one_row(priors: Any) -> Any:
    """One shot's own priors, as a batch's. A sparse matrix may have its one row already."""
    if scipy.sparse.issparse(priors):
        return priors.reshape((1, -1)) if priors.ndim == 1 else priors
    return None if priors is None else (priors if is_on_gpu(priors) else as_numbers("priors", priors))[None]


def as_priors(priors: Any, shots: int, mechanisms: int) -> Any:
    """Checks the shape of a batch's own priors. Sparse ones come back as CSR, with their stored zeros."""
    is_sparse = scipy.sparse.issparse(priors)
    priors = priors if is_sparse else as_numbers("priors", priors)
    if priors.shape == (mechanisms,) and mechanisms:
        if not is_sparse:
            check_probabilities(priors)
            return np.broadcast_to(priors, (shots, mechanisms))
        priors = as_priors(as_one_row(priors), 1, mechanisms)[np.zeros(shots, int)]
    if priors.shape != (shots, mechanisms) and (is_sparse or shots or priors.size):
        raise ValueError(
            f"priors must have shape {(shots, mechanisms)}, one row a shot and one column an error mechanism, "
            f"or be one such row for all shots, but has shape {priors.shape}."
        )
    if not is_sparse:
        return priors.reshape(shots, mechanisms)
    if priors.dtype.kind not in "biuf":
        raise TypeError(f"priors must be an array of numbers, but has dtype {priors.dtype}.")
    entries = priors.tocoo()
    keys = np.sort(entries.row.astype(np.int64) * mechanisms + entries.col)
    for key in keys[1:][keys[1:] == keys[:-1]][:1].tolist():
        raise ValueError(f"priors stores entry {list(divmod(key, mechanisms))} more than once, and they would add up.")
    return scipy.sparse.csr_array(entries)


def as_shots(shots: Any, detectors: int, bit_packed: bool) -> Any:
    """Checks the type and shape of a batch. Its values are checked a piece at a time, by `to_syndromes`."""
    if not is_on_gpu(shots):
        shots = as_numbers("shots", shots)
    elif shots.dtype.kind not in "biuf":
        raise TypeError(f"shots must be an array of numbers, but has dtype {shots.dtype}.")
    width = packed_width(detectors) if bit_packed else detectors
    if shots.shape == (0,):
        return shots.reshape(0, width)
    if shots.ndim != 2:
        hint = " For a single syndrome use decode." if shots.ndim == 1 else ""
        raise ValueError(f"shots must have shape (shots, {width}), but has shape {shots.shape}.{hint}")
    if shots.shape[1] != width:
        problem = f"shots must have shape (shots, {width}). It has {shots.shape[1]} columns, "
        problem += f"but the model has {detectors} detectors"
        if bit_packed:
            raise ValueError(f"{problem}, which pack into {width} bytes. Is bit_packed_shots=True right?")
        packed = shots.shape[1] == packed_width(detectors)
        raise ValueError(problem + (". For bit-packed rows pass bit_packed_shots=True." if packed else "."))
    if bit_packed and shots.dtype.kind == "b":
        raise TypeError("Bit-packed shots must be bytes, but have dtype bool. Is bit_packed_shots=True right?")
    return shots


def check_values(name: str, rows: Any, largest: int, first_row: int = 0, xp: Any = np) -> None:
    """Requires whole numbers from 0 to `largest`, which is 1 or 255."""
    kind = rows.dtype.kind
    if not rows.size or kind == "b" or (largest == 255 and rows.dtype == np.uint8):
        return
    if kind != "f" and int(rows.max()) <= largest and (kind == "u" or int(rows.min()) >= 0):
        return
    wide = rows.astype(np.float64)
    wrong = xp.flatnonzero(~((wide >= 0) & (wide <= largest) & (xp.floor(wide) == wide)))
    if len(wrong):
        row, column = divmod(int(wrong[0]), rows.shape[1])
        expected = "0 and 1" if largest == 1 else "bytes from 0 to 255"
        raise ValueError(
            f"{name} must hold only {expected}, but {name}[{first_row + row}, {column}] is {rows[row, column]}."
        )


def to_syndromes(shots: Any, bit_packed: bool, first_row: int, xp: Any = np) -> Any:
    """Returns contiguous packed rows, which may share memory with `shots`."""
    check_values("shots", shots, 255 if bit_packed else 1, first_row, xp)
    return xp.ascontiguousarray(shots, dtype=np.uint8) if bit_packed else pack(shots, xp)


def check_matrix_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must have two dimensions, but has shape {shape}.")
    if max(shape) > _MAX_QUBITS:
        raise ValueError(f"{name} has shape {shape}, but the limit is {_MAX_QUBITS:,} each way.")


def as_dense_bits(name: str, matrix: Any) -> np.ndarray:
    """A copy of one of a code's matrices, which may be sparse."""
    if is_sparse := scipy.sparse.issparse(matrix):
        check_matrix_shape(name, matrix.shape)
        getattr(matrix, "check_format", bool)()  # SciPy trusts the indices, which may come from a file.
        matrix = matrix.toarray()
    matrix = as_numbers(name, matrix)
    check_matrix_shape(name, matrix.shape)
    check_values(name, matrix, 1)
    return matrix.astype(np.uint8, order="C", copy=not is_sparse)
