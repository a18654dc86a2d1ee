"""The [[225, 16, 8]] subsystem hypergraph product simplex code of Malcolm et al. (2025)."""

import numpy as np

from bpsf_gpu.codes.css import Code
from bpsf_gpu.codes.linear import kernel, row_reduce
from bpsf_gpu.codes.schedules import Layer

# The checks of the simplex code: the circulant of 1 + x + x⁴, with its bits numbered as in the
# published circuit. Column k of this table is CX layer k.
_CHECKS = np.array([
    [2, 8, 0], [6, 0, 1], [10, 4, 2], [3, 1, 4], [4, 12, 6], [5, 2, 3], [14, 6, 8], [0, 7, 5],
    [8, 10, 13], [1, 9, 7], [12, 11, 10], [11, 3, 9], [9, 14, 12], [13, 5, 11], [7, 13, 14],
])  # fmt: skip


def shyps225() -> Code:
    size = len(_CHECKS)
    identity = np.eye(size, dtype=np.uint8)
    h = identity[_CHECKS].sum(axis=1, dtype=np.uint8)
    g, pivots = row_reduce(kernel(h))
    p = identity[pivots]
    i, j = np.divmod(np.arange(size * size), size)
    schedule: list[tuple[Layer, Layer]] = [(None, size * i + bits[j]) for bits in _CHECKS.T]
    schedule += [(size * bits[i] + j, None) for bits in _CHECKS.T]
    return Code(
        "shyps225",
        hx=np.kron(h, g),
        hz=np.kron(g, h),
        lx=np.kron(p, g),
        lz=np.kron(g, p),
        distance=8,
        rounds=9,
        schedule=schedule,
        gauges=(np.kron(identity, g), np.kron(g, identity)),
    )
