"""Finds the cyclic shifts that map a code's checks onto each other, as in any quasi-cyclic code."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components


def _divisors(number: int) -> list[int]:
    return [divisor for divisor in range(1, number + 1) if number % divisor == 0]


def gate_orbits(hx: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """Labels the ones of hx and then of hz, row by row. Two have one label if shifts map one to the other.

    A shift moves every row and every column by the same step, round and round within blocks of one size.
    """
    checks, qubits = np.nonzero(np.vstack([hx, hz]))
    places = checks * hx.shape[1] + qubits
    images = [np.arange(len(places))]
    for block in _divisors(math.gcd(len(hx), len(hz), hx.shape[1])):
        for step in _divisors(block)[:-1]:
            rows, columns = (index - index % block + (index + step) % block for index in (checks, qubits))
            moved = rows * hx.shape[1] + columns
            if np.array_equal(np.sort(moved), places):
                images.append(np.searchsorted(places, moved))
    sources, targets = np.tile(images[0], len(images)), np.concatenate(images)
    links = csr_array((np.ones(len(sources)), (sources, targets)), (len(places), len(places)))
    return connected_components(links, directed=False)[1]
