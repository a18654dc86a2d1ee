"""Finds detectors that fire together though no error joins them."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

_MAX_BAND, _MIN_BAND = 512, 16  # Pairs at most a *band* apart are all counted.
_FREE_COUNTERS, _COUNTERS_AN_EDGE = 1 << 22, 8  # The band is as wide as so many counters allow.
_MIN_SIGMAS = 6  # Of a million pairs, chance alone then gives none.


class Pairs:
    def __init__(self, sets: csr_array) -> None:
        detectors, counters = sets.shape[1], _FREE_COUNTERS + _COUNTERS_AN_EDGE * sets.nnz
        self.band = band = min(max(counters // max(2 * detectors, 1), _MIN_BAND), _MAX_BAND)
        starts = range(0, detectors, band)
        self._both = {s: np.zeros((min(band, detectors - s), min(2 * band, detectors - s))) for s in starts}

    def add(self, events: np.ndarray) -> None:
        for start, both in self._both.items():
            fired = events[:, start : start + 2 * self.band].astype(np.float32)
            both += fired[:, : self.band].T @ fired

    def unjoined(self, sets: csr_array, rates: np.ndarray, shots: int, is_faulty: np.ndarray) -> list[dict[str, Any]]:
        """The surest first. `probability` is that of an error of those two detectors which would explain it."""
        found, columns, spreads = [], csr_array(sets.T, dtype=np.int32), np.sqrt(rates * (1 - rates))
        for start, both in self._both.items():
            rows, others = slice(start, start + self.band), slice(start, start + 2 * self.band)
            excess = both / shots - np.outer(rates[rows], rates[others])
            # The one added keeps a few coincidences of rare detectors from counting.
            sigmas = excess * shots / (np.sqrt(shots) * np.outer(spreads[rows], spreads[others]) + 1)
            sigmas[((columns[rows] @ columns[others].T).toarray() > 0) | is_faulty[rows, None] | is_faulty[others]] = 0
            for i, j in np.argwhere(np.triu(sigmas, 1) > _MIN_SIGMAS).tolist():
                ratio = 4 * excess[i, j] / max((1 - 2 * rates[start + i]) * (1 - 2 * rates[start + j]), 1e-9)
                pair = {"detectors": [start + i, start + j], "probability": float(1 - (1 + ratio) ** -0.5) / 2}
                found.append(pair | {"sigmas": float(sigmas[i, j])})
        return sorted(found, key=lambda pair: -pair["sigmas"])
