"""Finds light logical errors by random information sets (Prange, 1962), with pairs as in Lee and Brickell (1988).

In a random order, each error that depends on earlier ones makes a set with them that flips no detector.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

_PAIRED = 24  # The lightest sets of an order are also added to each other.


def _as_integers(matrix: csr_array) -> list[int]:
    return [sum(1 << column for column in row.tolist()) for row in np.split(matrix.indices, matrix.indptr[1:-1])]


def light_dependencies(
    detectors: csr_array, observables: csr_array, orders: int, steps: int, seed: int, max_weight: float
) -> Iterator[np.ndarray]:
    """Yields logical errors, none heavier than `max_weight` or than the one before. It tries so many `orders`, or fewer
    where those would take over so many `steps` of elimination."""
    count, width = detectors.shape
    orders, random = min(orders, 8 * steps // max(count * width, 1)), np.random.default_rng(seed)
    if not orders:
        return
    # From the top, an error's bits are its detectors, its observables, and one of its own.
    first_detector = count + observables.shape[1]
    effects = enumerate(zip(_as_integers(detectors), _as_integers(observables), strict=True))
    vectors = [fired << first_detector | flipped << count | 1 << error for error, (fired, flipped) in effects]
    members = (1 << count) - 1
    for _ in range(orders):
        pivots: dict[int, int] = {}
        undetected = []
        for error in random.permutation(count).tolist():
            vector = vectors[error]
            while (top := vector.bit_length()) in pivots:
                vector ^= pivots[top]
            if top > first_detector:
                pivots[top] = vector
            else:
                undetected.append(vector)
        light = sorted(undetected, key=lambda vector: (vector & members).bit_count())[:_PAIRED]
        for vector in undetected + [a ^ b for place, a in enumerate(light) for b in light[:place]]:
            if vector > members and (weight := (vector & members).bit_count()) <= max_weight:
                max_weight = weight
                yield np.array([error for error in range(count) if vector >> error & 1])
