"""Packs and unpacks rows of bits. `xp` is NumPy or CuPy, whichever holds the array."""

from typing import Any

import numpy as np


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


def set_bits(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and place of each 1, as `np.nonzero` would give them unpacked. Quick when they are few."""
    row, word = np.nonzero(words)
    index, bit = np.nonzero(unpack(words[row, word][:, None], 8 * words.itemsize))
    return row[index], 8 * words.itemsize * word[index] + bit
