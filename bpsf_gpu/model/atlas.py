"""The graph as the sieve and the search walk it."""

import dataclasses

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from bpsf_gpu.model.constants import CONSTANTS
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.model.sparse import Rows, binary_matrix, hash_rows, mix, row_of_entries

RULED_OUT = 32_767  # The cost of what cannot happen.
REQUIRED, OBSERVED = 1, 2
NONE = 2**32 - 1
_ALIGNMENT = 128  # A warp's load of 32 words then takes one cache line.


@dataclasses.dataclass(frozen=True)
class Atlas:
    """kernels/search/atlas.h has the same tables in the same order, and then the numbers.

    Variables are the graph's. The first are *parts*, which the detectors check. A part that only its own error has is
    that *error* too, and the other errors follow the parts. An answer is a set of errors.
    """

    detectors: Rows  # Of each variable.
    parts: Rows  # Of each error.
    checks_of: Rows  # Of each variable.
    composites: Rows  # For each part, the errors of several parts in which it is the first or the second.
    cards_at: Rows  # For each detector, the ranks of its `cards`,
    cards_from: Rows  # and those of them in which it is the first.
    links: Rows  # For each detector, its parts that have at most two.
    errors_at: Rows  # For each detector, the cheapest first.
    checks: Rows
    costs: np.ndarray  # For each variable, in the graph's `scale`. RULED_OUT unless it is an error.
    part_costs: np.ndarray  # Of any error that has the part. RULED_OUT unless it can happen alone.
    resting: np.ndarray  # For each part, its posterior in a local pass while its detectors sleep, and none fired.
    noise: np.ndarray  # These three are the tables'.
    chain_scaling: np.ndarray
    chain_memory: np.ndarray
    fingerprints: np.ndarray  # For each error, a hash of what it does to the class of an answer.
    alone: np.ndarray  # For each part, the error that is nothing else; or the part itself.
    partners: np.ndarray  # Beside `composites`: the other of those two.
    cards: np.ndarray  # The parts that the sieve uses, in the order in which it tries them. See `_cards`.
    probes: np.ndarray  # Beside `cards_from`: each one's second detector, and its last.
    link_ends: np.ndarray  # Beside `links`: the other detector, or one past the last for the boundary,
    link_costs: np.ndarray  # and its `part_costs`.
    exits: np.ndarray  # For each detector, the first link of its shortest path to the boundary,
    exit_costs: np.ndarray  # and that path's cost, or NONE.
    check_of: np.ndarray  # For each detector.
    slots: np.ndarray  # The errors by the low bits of their hashes, with linear probing,
    filter: np.ndarray  # and a bit for each, by the high ones.
    decay: np.ndarray  # The odds of each cost, times 2^16.
    roles: np.ndarray  # For each detector: REQUIRED if `converged` speaks of it, and OBSERVED if it bears on the class.
    signatures: np.ndarray  # Beside `cards_at`: a bit for each of the card's detectors, modulo 64. 0 if two meet.
    hashes: np.ndarray  # For each variable, the XOR of its detectors'.
    detector_hashes: np.ndarray
    invariants: np.ndarray  # For each detector. Those of a possible syndrome XOR to 0.
    numbers: dict[str, int]

    def pack(self) -> np.ndarray:
        """As uint64: the offset of each array in bytes, then the numbers, then the arrays."""
        tables = [value for value in vars(self).values() if not isinstance(value, dict)]
        arrays = [array for t in tables for array in ((t.start, t.index) if isinstance(t, Rows) else (t,))]
        sizes = [8 * (len(arrays) + len(self.numbers)), *(array.nbytes for array in arrays)]
        ends = np.cumsum([(size // _ALIGNMENT + 1) * _ALIGNMENT for size in sizes])
        packed = np.zeros(ends[-1], np.uint8)
        packed[: sizes[0]] = np.array([*ends[:-1], *self.numbers.values()], np.int64).view(np.uint8)
        for start, array in zip(ends, arrays, strict=False):
            packed[start : start + array.nbytes] = array.ravel().view(np.uint8)
        return packed.view(np.uint64)


def quantise_costs(probabilities: np.ndarray, scale: int) -> np.ndarray:
    odds = np.minimum(scale * log_odds(probabilities), RULED_OUT - 1)
    return np.where(probabilities > 0, np.rint(odds), RULED_OUT).astype(np.int16)


def _transposed(matrix: csr_array) -> Rows:
    return Rows.of(csr_array(matrix.T))


def _by_first(lists: Rows, rows: np.ndarray, width: int) -> Rows:
    return Rows.of(binary_matrix(lists.index[lists.start[rows]], rows, (width, len(lists))))


def _cheapest_first(detectors: csr_array, errors: np.ndarray, costs: np.ndarray) -> Rows:
    errors = errors[np.argsort(costs[errors], kind="stable")]
    ranks = _transposed(detectors[errors])
    return Rows(ranks.start, errors[ranks.index].astype(np.uint32))


def _hash_tables(hashes: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    slots = np.full(4 << len(errors).bit_length(), NONE, np.uint32)
    bits = np.zeros(8 * len(slots), bool)
    bits[hashes[errors] >> np.uint64(32) & np.uint64(len(bits) - 1)] = True
    places = (hashes[errors] & np.uint64(len(slots) - 1)).astype(np.int64)
    while len(errors):
        free = np.flatnonzero(slots[places] == NONE)
        slots[places[free]] = errors[free]
        left = slots[places] != errors
        errors, places = errors[left], (places[left] + 1) % len(slots)
    return {"slots": slots, "filter": np.packbits(bits, bitorder="little").view(np.uint32)}


def _cards(part_detectors: csr_array, costs: np.ndarray, weights: np.ndarray, scale: int) -> dict:
    """A card is its part << 4 | its size, then its weight << 16 | its cost, then its detectors, the last repeated."""
    sizes = np.diff(part_detectors.indptr)
    parts = np.flatnonzero((costs != RULED_OUT) & (sizes <= CONSTANTS.widest_card))
    parts = parts[np.argsort(costs[parts] - round(CONSTANTS.detector_worth * scale) * sizes[parts], kind="stable")]
    matrix, sizes = part_detectors[parts], sizes[parts]
    detectors = Rows.of(matrix)
    padded = detectors.index[detectors.start[:-1, None] + np.minimum(range(sizes.max(initial=2)), sizes[:, None] - 1)]
    cards_from = _by_first(detectors, np.arange(len(parts)), matrix.shape[1])
    cards = [16 * parts + sizes, weights[parts].astype(np.int64) << 16 | costs[parts], padded]
    cards_at, bits = _transposed(matrix), np.uint64(1) << padded.astype(np.uint64) % np.uint64(64)
    signatures = np.bitwise_or.reduce(bits, axis=1)
    signatures *= np.unpackbits(signatures.view(np.uint8)).reshape(-1, 64).sum(axis=1) == sizes
    return {
        "cards_at": cards_at,
        "signatures": signatures[cards_at.index],
        "cards_from": cards_from,
        "cards": np.column_stack(cards).astype(np.uint32),
        "probes": padded[cards_from.index][:, [min(1, padded.shape[1] - 1), -1]],
    }


def _composites(parts: Rows, num_parts: int) -> dict:
    errors = np.flatnonzero(parts.sizes > 1)
    two = parts.index[parts.start[errors] + np.arange(2)[:, None]]
    composites = Rows.of(binary_matrix(two.ravel(), np.tile(errors, 2), (num_parts, len(parts))))
    first, own = parts.start[composites.index], np.repeat(np.arange(num_parts, dtype=np.uint32), composites.sizes)
    return {"composites": composites, "partners": parts.index[first] ^ parts.index[first + 1] ^ own}


def _links(part_detectors: csr_array, costs: np.ndarray) -> dict:
    width, detectors = part_detectors.shape[1], Rows.of(part_detectors)
    links = csr_array(part_detectors.multiply(detectors.sizes[:, None] <= 2).T)
    links.eliminate_zeros()
    links.sort_indices()
    at, costs = row_of_entries(links), costs[links.indices]
    first, last = (detectors.index[detectors.start[links.indices + k] - k] for k in (0, 1))
    ends = np.where(first == last, width, first ^ last ^ at)
    # No step is free, so that no path goes round in a circle.
    steps = csr_array((np.maximum(costs, 1.0), (ends, at)), shape=(width + 1, width + 1))
    lengths = dijkstra(steps, indices=width)
    exits, on_path = np.zeros(width, np.uint32), np.flatnonzero(lengths[ends] + np.maximum(costs, 1) == lengths[at])
    exits[at[on_path]] = links.indices[on_path]
    return {
        "links": Rows.of(links),
        "link_ends": ends.astype(np.uint32),
        "link_costs": costs.astype(np.uint32),
        "exits": exits,
        "exit_costs": np.minimum(lengths[:width], NONE).astype(np.uint32),
    }


def walking_tables(
    part_detectors: csr_array, holds: csr_array, probabilities: np.ndarray, scale: int, largest_prior: int
) -> dict:
    """The atlas's fields that follow from which variable holds which parts, and from each one's probability."""
    (num_parts, width), count = part_detectors.shape, np.diff(holds.indptr)
    matrix = csr_array(vstack([part_detectors, holds[num_parts:] @ part_detectors]))
    detectors, parts, errors = Rows.of(matrix), Rows.of(holds), np.flatnonzero(count)
    costs, hashes = quantise_costs(probabilities, scale), hash_rows(matrix)
    alone, single = np.arange(num_parts, dtype=np.uint32), np.flatnonzero(count == 1)
    alone[parts.index[parts.start[single]]] = single
    chances = np.where(costs[alone] == RULED_OUT, 0, np.minimum(probabilities @ holds, 0.5))
    # A logical error's cost is in errors, so a part's weight is too.
    part_costs, weights = quantise_costs(chances, scale), np.minimum(costs[alone], largest_prior)
    return {
        **_hash_tables(hashes, errors),
        **_links(part_detectors, part_costs),
        **_composites(parts, num_parts),
        **_cards(part_detectors, part_costs, weights, scale),
        "resting": (weights + round(CONSTANTS.sleeping_message * scale) * detectors.sizes[:num_parts]).astype(np.int16),
        "detectors": detectors,
        "parts": parts,
        "errors_at": _cheapest_first(matrix, errors, costs),
        "costs": costs,
        "part_costs": part_costs,
        "alone": alone,
        "hashes": hashes,
        "detector_hashes": mix(np.arange(width)),
    }
