"""Counts how often sets of detectors have odd parity, and turns that into each error's strength, -ln(1 - 2p)."""

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.model.limits import check_fits

FOLDS = 8  # The shots are dealt into these, and their spread gives each estimate's variance.
CHUNK = 64 * FOLDS
_CLEARLY, _FEW = 2.5, 0.05  # Chance leaves 2% of strengths this many standard errors too low.
_BYTES_A_SUBSET = 110  # At the peak, for each subset of each error.
_WIDEST = 10  # An error has a subset for each choice of its detectors, so wider ones are not measured.


def _count_bits(words: np.ndarray) -> np.ndarray:
    if hasattr(np, "bitwise_count"):
        return np.bitwise_count(words)
    return np.unpackbits(words.view(np.uint8)).reshape(*words.shape, 64).sum(axis=-1, dtype=np.uint8)


def _variances(estimates: np.ndarray) -> np.ndarray:
    return (estimates[:, 1:] ** 2).sum(axis=1) / (FOLDS * (FOLDS - 1))


def _believed(totals: np.ndarray, wider: np.ndarray, shots: int) -> float:
    """The share of the wider errors to take from each total. Correlations that the model lacks inflate them, which
    shows as strengths clearly below 0. If there are many such, it is the largest share that leaves few below 0."""
    has_wider = wider[:, 0] > 0
    sigmas = np.sqrt(_variances(totals - wider) + (2 * np.abs(wider[:, 0]) + 4 / shots) / shots)
    if not has_wider.any():
        return 1.0
    misfit = np.clip(np.mean((totals - wider)[:, 0] < -_CLEARLY * sigmas) / _FEW - 1, 0, 1)
    return float(1 - misfit * (1 - np.clip(np.quantile(totals[has_wider, 0] / wider[has_wider, 0], _FEW), 0, 1)))


class Moments:
    """`sets` has a row for each distinct set of detectors. Subsets are numbered by size, from the empty one."""

    def __init__(self, sets: csr_array) -> None:
        self.shots, sizes, width = np.zeros(FOLDS, np.int64), np.diff(sets.indptr), max(sets.shape[1], 1)
        needed = _BYTES_A_SUBSET * int((2.0 ** sizes[sizes <= _WIDEST]).sum())
        check_fits(f"Learning {len(sizes):,} errors needs", needed, " Learn from fewer rounds, or from one basis.")
        self._rows = [np.flatnonzero(sizes == size) for size in range(_WIDEST + 1)]
        members = [sets.indices[sets.indptr[rows, None] + np.arange(size)] for size, rows in enumerate(self._rows)]
        # For each size of error, [error][mask of its detectors] is the subset's number.
        self._subsets = [np.zeros((len(rows), 1 << size), np.int32) for size, rows in enumerate(self._rows)]
        # A subset of each size is one of the size below, and one more detector.
        self._levels: list[tuple[np.ndarray, np.ndarray]] = []
        below, count = 0, 1
        for level in range(1, _WIDEST + 1):
            masks = [[m for m in range(1 << size) if m.bit_count() == level] for size in range(_WIDEST + 1)]
            tops = [np.array([m.bit_length() - 1 for m in some], int) for some in masks]
            parts = list(zip(self._subsets, members, masks, tops, strict=True))
            parents = (
                np.concatenate([ids[:, np.array(m, int) - (1 << top)].ravel() for ids, _, m, top in parts]) - below
            )
            lasts = np.concatenate([detectors[:, top].ravel() for _, detectors, _, top in parts])
            keys, numbers = np.unique(parents.astype(np.int64) * width + lasts, return_inverse=True)
            self._levels.append(np.divmod(keys, width))
            for ids, _, m, _ in parts:
                ids[:, m], numbers = (
                    count + numbers[: len(ids) * len(m)].reshape(len(ids), len(m)),
                    numbers[len(ids) * len(m) :],
                )
            below, count = count, count + len(keys)
        self._odd = np.zeros((count, FOLDS), np.int64)

    def add(self, events: np.ndarray) -> None:
        """At most `CHUNK` shots, unpacked."""
        padded = np.zeros((CHUNK, events.shape[1]), np.uint8)
        padded[: len(events)] = events
        self.shots += np.bincount(np.arange(len(events)) % FOLDS, minlength=FOLDS)
        packed = np.packbits(padded.reshape(64, FOLDS, -1), axis=0)
        words, parity, start = (
            np.ascontiguousarray(packed.T).view(np.uint64)[..., 0],
            np.zeros((1, FOLDS), np.uint64),
            1,
        )
        for parents, lasts in self._levels:
            parity = parity.take(parents, axis=0)
            parity ^= words.take(lasts, axis=0)
            self._odd[start : (start := start + len(parity))] += _count_bits(parity)

    def strengths(self, is_spoilt: np.ndarray, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each set's estimate and its variance. One that is spoilt or too faint has its guess, and infinity."""
        total, shots = int(self.shots.sum()), np.maximum(self.shots, 1)
        means = 1 - 2 * self._odd.sum(axis=1) / max(total, 1)
        is_faint = means < 3 / np.sqrt(max(total, 1))
        means[is_faint] = 1
        # Column 0 is of all shots. Each other is what a fold would change of it, to first order.
        logs = np.empty((len(means), FOLDS + 1), np.float32)
        logs[:, 0] = np.log(means)
        for fold in range(FOLDS):
            logs[:, 1 + fold] = (1 - 2 * self._odd[:, fold] / shots[fold]) / means - 1
        wider = np.zeros(logs.shape, np.float32)
        found, variances = guesses.copy(), np.full(len(guesses), np.inf)
        for size in range(_WIDEST, 0, -1):
            rows, ids = self._rows[size], self._subsets[size]
            own = np.zeros((len(rows), FOLDS + 1), np.float32)
            for mask in range(1, 1 << size):
                own += logs[ids[:, mask]] * ((-1) ** mask.bit_count() * 2.0 ** (1 - size))
            is_known = ~is_spoilt[rows] & ~is_faint[ids].any(axis=1)
            own -= _believed(own[is_known], wider[ids[is_known, -1]], max(total, 1)) * wider[ids[:, -1]]
            own[~is_known] = 0
            own[~is_known, 0] = guesses[rows[~is_known]]
            np.add.at(wider, ids[:, 1:-1], own[:, None])
            found[rows] = own[:, 0]
            variances[rows[is_known]] = _variances(own[is_known])
        return found, variances
