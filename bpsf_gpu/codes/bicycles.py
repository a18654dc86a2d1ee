"""Bivariate bicycle codes: hx = [A | B] and hz = [Bᵀ | Aᵀ], for polynomials A and B in two shifts."""

import itertools
import numbers
import re

import numpy as np

from bpsf_gpu.codes.css import ROUNDS_WITHOUT_DISTANCE, Code
from bpsf_gpu.codes.linear import logicals
from bpsf_gpu.codes.schedules import Layer

_MAX_QUBITS = 10_000
_FACTOR = re.compile(r"(x|y|pi)(?:\^(-?\d+))?\*?")


def _terms(polynomial: str, x_order: int, y_order: int) -> list[np.ndarray]:
    """Each term's permutation matrix, as the column that each row points to."""
    if not isinstance(polynomial, str):
        raise TypeError(f"A polynomial must be text such as 'x^3 + y + y^2', but is {polynomial!r}.")
    powers = []
    for term in "".join(polynomial.split()).replace("**", "^").split("+"):
        if term != "1" and (not term or _FACTOR.sub("", term)):
            raise ValueError(f"Expected 1 or a product such as x^3*y or pi^5, but {polynomial!r} has {term!r}.")
        factors = [(name, int(power or 1)) for name, power in _FACTOR.findall(term)]
        x, y = (sum(power for name, power in factors if name in (shift, "pi")) for shift in "xy")
        powers.append((x % x_order, y % y_order))
    if len(set(powers)) < len(powers):
        raise ValueError(f"Two terms of {polynomial!r} are equal, since x^{x_order} = y^{y_order} = 1.")
    i, j = np.divmod(np.arange(x_order * y_order), y_order)
    return [(i + x) % x_order * y_order + (j + y) % y_order for x, y in powers]


def _schedule(a: list[np.ndarray], b: list[np.ndarray]) -> list[tuple[Layer, Layer]]:
    """The cycle of Bravyi et al. (Nature, 2024), extended to any number of terms.

    Each term of A comes before B for one basis and after B for the other. So an X and a Z ancilla
    meet both qubits of each pair that they share in the same order, and their checks commute.
    """
    half = len(a[0])
    early, late = a[0::2], a[1::2]
    z_layers = [half + np.argsort(t) for t in early] + [np.argsort(t) for t in b]
    z_layers += [half + np.argsort(t) for t in late]
    x_layers: list[Layer] = [None] * (len(early) - len(late))
    x_layers += [*late, *(half + t for t in [*b[1::-1], *b[2:]]), *early]
    return list(itertools.zip_longest(x_layers, z_layers))


def bicycle(x_order: int, y_order: int, a: str, b: str, *, distance: int | None = None) -> Code:
    """The bicycle code of two polynomials in x, y and pi = xy, where x^x_order = y^y_order = 1.

    >>> code = bicycle(6, 6, "x^3 + y + y^2", "y^3 + x + x^2")
    >>> code.n, code.k
    (72, 12)
    """
    whole = all(isinstance(order, numbers.Integral) and order > 0 for order in (x_order, y_order))
    if not whole or 2 * x_order * y_order > _MAX_QUBITS:
        raise ValueError(
            f"The orders of x and y must be positive integers with a product of at most {_MAX_QUBITS // 2:,}, "
            f"but are {x_order!r} and {y_order!r}."
        )
    terms = _terms(a, x_order, y_order), _terms(b, x_order, y_order)
    identity = np.eye(x_order * y_order, dtype=np.uint8)
    left, right = (np.bitwise_xor.reduce([identity[term] for term in half]) for half in terms)
    hx, hz = np.hstack([left, right]), np.hstack([right.T, left.T])
    lx, lz = logicals(hx, hz)
    name = "".join(f"bicycle:{x_order},{y_order},{a},{b}".split())
    return Code(name, hx, hz, lx, lz, distance, distance or ROUNDS_WITHOUT_DISTANCE, _schedule(*terms))
