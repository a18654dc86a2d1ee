"""Checks, packs and unpacks rows of bits. `xp` is NumPy or CuPy, whichever holds the array."""

from typing import Any

import numpy as np

from bpsf_gpu.model.error_model import as_numbers


def is_on_gpu(array: Any) -> bool:
    cuda, cuda_managed = 2, 13  # DLPack's device types.
    return hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] in (cuda, cuda_managed)


def packed_width(bits: int) -> int:
    return (bits + 7) // 8


def pack(bits: Any, xp: Any = np) -> Any:
    """Little-endian within a byte, as in Stim. Works on the flat array, as CuPy has no `axis` here."""
    rows, width = bits.shape
    if not bits.size:
        return xp.zeros((rows, packed_width(width)), np.uint8)
    if width % 8 or bits.dtype.kind == "f":
        padded = xp.zeros((rows, 8 * packed_width(width)), np.uint8)
        padded[:, :width] = bits
        bits = padded
    return xp.packbits(bits.ravel(), bitorder="little").reshape(rows, -1)


def unpack(packed: Any, width: int, xp: Any = np) -> Any:
    """The first `width` bits of each row of bytes or words."""
    if not packed.size:
        return xp.zeros((len(packed), width), np.uint8)
    flat = packed.ravel().view(np.uint8)
    return xp.unpackbits(flat, bitorder="little").reshape(len(packed), -1)[:, :width]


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
        problem = f"shots has {shots.shape[1]} columns, but the model has {detectors} detectors"
        if bit_packed:
            raise ValueError(f"{problem}, which pack into {width} bytes. Is bit_packed_shots=True right?")
        packed = shots.shape[1] == packed_width(detectors)
        raise ValueError(problem + (". For bit-packed rows pass bit_packed_shots=True." if packed else "."))
    if bit_packed and shots.dtype.kind == "b":
        raise TypeError("Bit-packed shots must be bytes, but have dtype bool. Is bit_packed_shots=True right?")
    return shots


def to_syndromes(shots: Any, bit_packed: bool, first_row: int, xp: Any = np) -> Any:
    """Returns contiguous packed rows, which may share memory with `shots`."""
    largest = 255 if bit_packed else 1
    kind = shots.dtype.kind
    if shots.size and kind != "b" and not (bit_packed and shots.dtype == np.uint8):
        in_range = int(shots.max()) <= largest and (kind == "u" or int(shots.min()) >= 0) if kind != "f" else False
        if not in_range:
            wide = shots.astype(np.float64)
            wrong = xp.flatnonzero(~((wide >= 0) & (wide <= largest) & (xp.floor(wide) == wide)))
            if len(wrong):
                row, column = divmod(int(wrong[0]), shots.shape[1])
                expected = "bytes from 0 to 255" if bit_packed else "0 and 1"
                raise ValueError(
                    f"shots must hold only {expected}, but shots[{first_row + row}, {column}] is {shots[row, column]}."
                )
    return xp.ascontiguousarray(shots, dtype=np.uint8) if bit_packed else pack(shots, xp)
