"""Finds detectors that fire together though no error joins them."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

BAND = 512  # Pairs at most this far apart are all counted.
_MIN_SIGMAS = 6  # Of a million pairs, chance alone then gives none.


class Pairs:
    def __init__(self, detectors: int) -> None:
        starts = range(0, detectors, BAND)
        self._both = {s: np.zeros((min(BAND, detectors - s), min(2 * BAND, detectors - s))) for s in starts}

    def add(self, events: np.ndarray) -> None:
        fired = events.astype(np.float32)
        for start, both in self._both.items():
            both += fired[:, start : start + BAND].T @ fired[:, start : start + 2 * BAND]

    def unjoined(self, sets: csr_array, rates: np.ndarray, shots: int, is_faulty: np.ndarray) -> list[dict[str, Any]]:
        """The surest first. `probability` is that of an error of those two detectors which would explain it."""
        found, columns, spreads = [], csr_array(sets.T, dtype=np.int32), np.sqrt(rates * (1 - rates))
        for start, both in self._both.items():
            rows, others = slice(start, start + BAND), slice(start, start + 2 * BAND)
            excess = both / shots - np.outer(rates[rows], rates[others])
            # The one added keeps a few coincidences of rare detectors from counting.
            sigmas = excess * shots / (np.sqrt(shots) * np.outer(spreads[rows], spreads[others]) + 1)
            sigmas[((columns[rows] @ columns[others].T).toarray() > 0) | is_faulty[rows, None] | is_faulty[others]] = 0
            for i, j in np.argwhere(np.triu(sigmas, 1) > _MIN_SIGMAS).tolist():
                ratio = 4 * excess[i, j] / max((1 - 2 * rates[start + i]) * (1 - 2 * rates[start + j]), 1e-9)
                pair = {"detectors": [start + i, start + j], "probability": float(1 - (1 + ratio) ** -0.5) / 2}
                found.append(pair | {"sigmas": float(sigmas[i, j])})
        return sorted(found, key=lambda pair: -pair["sigmas"])
