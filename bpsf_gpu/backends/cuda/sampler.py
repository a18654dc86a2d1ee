"""Samples shots on the device, where they are decoded.

A shot is a number of *faults*, each of which picks a mechanism in proportion to its rate. The number is a Poisson
count, or else is given. Every choice compares 64 random bits with a table of bounds.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.special import pdtr

from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.text import OPTIONS, module_text
from bpsf_gpu.backends.cuda.tiles import WARP
from bpsf_gpu.bits import packed_width
from bpsf_gpu.model.sparse import Rows

_THREADS, _MAX_BLOCKS = 128, 8_192


def sampling_text() -> str:
    return module_text({"unsigned": {"Threads": _THREADS}}, ["sampling"])


def _bounds(shares: np.ndarray) -> np.ndarray:
    return (np.minimum(shares, 1 - 2.0**-53) * 2.0**64).astype(np.uint64)


class DeviceSampler:
    """Each of `effects` has a row for each mechanism, and gives an array of packed bits."""

    def __init__(self, rates: np.ndarray, effects: Sequence[csr_array], device: int | None) -> None:
        self._libraries = discovery.load_libraries()
        self.xp = cupy = self._libraries.cupy
        self._device = cupy.cuda.runtime.getDevice() if device is None else device
        self._starts = np.cumsum([0, *(packed_width(matrix.shape[1]) for matrix in effects)]).tolist()
        whole_bytes = [
            csr_array((m.data, m.indices, m.indptr), (len(rates), 8 * packed_width(m.shape[1]))) for m in effects
        ]
        flips, mean = Rows.of(hstack(whole_bytes, format="csr")[np.flatnonzero(rates)]), float(rates.sum())
        reach = 12 * math.sqrt(mean) + 60 if mean else 0  # Other counts are far rarer than one in 2^64.
        counts = np.arange(max(int(mean - reach), 0), int(mean + reach) + 1, dtype=np.uint32)
        with self.scope():
            self._kernel = cupy.RawModule(code=sampling_text(), options=OPTIONS).get_function("sample")
            bounds = cupy.asarray(_bounds(np.cumsum(rates[rates > 0]) / (mean or 1)))
            self._model = bounds, np.uint32(len(flips)), cupy.asarray(flips.start), cupy.asarray(flips.index)
            self._poisson = cupy.asarray(_bounds(pdtr(counts.astype(np.float64), mean))), cupy.asarray(counts)

    def scope(self) -> contextlib.AbstractContextManager[None]:
        """Calls, and work on the arrays that they return, must happen inside this."""
        return discovery.on_device(self._libraries, self._device)

    def sample(self, shots: int, seed: int, faults: Sequence[tuple[int, int]] = ()) -> list[Any]:
        """`faults`, if given, holds pairs of a number of faults and its shots, in the order of the rows."""
        cupy, (bounds, counts) = self.xp, self._poisson
        if faults:
            numbers, sizes = np.array(faults).T
            bounds, counts = cupy.asarray(np.cumsum(sizes).astype(np.uint64)), cupy.asarray(numbers.astype(np.uint32))
        flips = cupy.zeros((shots, self._starts[-1] // 4 + 1), np.uint32)
        choices = bounds, counts, np.uint32(len(counts)), np.uint32(not faults), np.uint64(seed)
        grid = (min(shots * WARP // _THREADS + 1, _MAX_BLOCKS),)
        self._kernel(grid, (_THREADS,), (*self._model, *choices, np.uint32(shots), np.uint32(flips.shape[1]), flips))
        return [flips.view(np.uint8)[:, start:end] for start, end in zip(self._starts, self._starts[1:], strict=False)]
