"""Moves strengths from where they start only as far as the evidence bears out, sharing it between like errors."""

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.model.sparse import mix, row_of_entries

_MARGIN = 2  # On the noise, which is estimated too, and which neighbours share.
_SHIFTS = 32  # Tried as the length of a round.


def _numbered(keys: np.ndarray) -> np.ndarray:
    return np.unique(keys, return_inverse=True)[1]


def groupings(sets: csr_array) -> list[np.ndarray]:
    """Each set's group, ever finer: all; by size; by shape; by shape and place in a round; and each alone.

    A shape is the differences between a set's detectors. A round is the shift that takes most sets to others.
    """
    sizes, firsts, shapes = np.diff(sets.indptr), sets.indices[sets.indptr[:-1]], np.zeros(sets.shape[0], np.uint64)
    offsets = sets.indices - firsts[row_of_entries(sets)]
    np.add.at(shapes, row_of_entries(sets), mix(offsets + 1))
    places = shapes + firsts.astype(np.uint64)
    shifts = np.argsort(-np.bincount(offsets[offsets > 0], minlength=2)[1:], kind="stable")[:_SHIFTS] + 1
    period = max(shifts, key=lambda shift: np.isin(places + np.uint64(shift), places).sum())
    in_round = shapes + (firsts % period).astype(np.uint64)
    return [0 * sizes, _numbered(sizes), _numbered(shapes), _numbered(in_round), np.arange(len(sizes))]


def _factors(groups: np.ndarray, kinds: np.ndarray, ratios: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Each group's posterior mean ratio, under a gamma prior of mean 1 that is fitted for each kind of group.

    The prior's variance is what clearly exceeds the sampling noise, after DerSimonian and Laird (1986).
    """
    precision, excess = np.bincount(groups, precisions), np.bincount(groups, precisions * (ratios - 1))
    kind = np.zeros(len(precision), int)
    kind[groups] = kinds
    count = np.bincount(kind, precision > 0)
    squares = np.bincount(kind, excess**2 / np.maximum(precision, 1e-300))
    spread = (
        np.maximum(squares - _MARGIN * (count + 2 * np.sqrt(2 * count)), 0)
        / np.maximum(np.bincount(kind, precision), 1e-300)
    )[kind]
    return ((1 + spread * np.maximum(precision + excess, 0)) / (1 + spread * precision))[groups]


def shrunk(
    start: np.ndarray, found: np.ndarray, variances: np.ndarray, shots: int, groups: list[np.ndarray]
) -> np.ndarray:
    # A count's own noise follows its mean. The rest comes of other errors' coincidences, and is alike in a group.
    # A small group may have seen none by luck, so it is given at least half of its size's.
    is_known = np.isfinite(variances)
    extra = np.where(is_known, variances - 2 * np.maximum(found, 0) / shots, 0)
    of_size, alike = (
        (np.bincount(g, extra) / np.maximum(np.bincount(g, is_known), 1))[g] for g in (groups[1], groups[-2])
    )
    others = np.maximum(np.maximum(of_size / 2, alike), 0) + (4 / shots) ** 2
    current = start
    for depth, group in enumerate(groups):
        precisions = np.where(is_known, current**2 / (2 * current / shots + others), 0)
        current = current * _factors(group, groups[min(depth, 2) // 2], found / current, precisions)
    return current
