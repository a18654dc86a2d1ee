"""The graph as the predecoder and the search walk it."""

import dataclasses

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from bpsf_gpu.arrays import I16, U8, U32, U64
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.model.sparse import Rows, binary_matrix, hash_rows, mix, row_of_entries
from bpsf_gpu.search.invariants import find_invariants
from bpsf_gpu.search.params import Tuning, cost
from bpsf_gpu.search.trial_params import TrialGraph, trial_graph

RULED_OUT = 32_767  # The cost of what cannot happen.
# The roles of a detector: `converged` speaks of it; it bears on the logical class; or it lies near a window's open
# edge, where it is neither of those, and is satisfied only if that is easy.
REQUIRED, OBSERVED, CARELESS = 1, 2, 4
NONE = 2**32 - 1
_SELDOM_ALONE = 0.15  # Of the times that a part happens.


@dataclasses.dataclass(frozen=True, kw_only=True)
class PackedParts:
    """The predecoder's table. It knows a part by its *rank*, which is the order in which it tries them."""

    # A row for each rank: part << 4 | size, then weight << 16 | cost, then the detectors, with the last repeated.
    packed_parts: U32
    packed_width: int  # The detectors in a row.
    part_span: int  # The most that a part's first and last detector differ by.
    packed_at: Rows  # For each detector, the ranks of its parts.
    signatures: U64  # Beside those: a bit for each of the part's detectors, modulo 64. 0 if two meet.
    packed_from: Rows  # For each detector, the ranks of the parts in which it is the first.
    probes: U32  # Beside those: the part's second detector, and its last.


@dataclasses.dataclass(frozen=True, kw_only=True)
class GraphlikeParts:
    """The parts of at most two detectors, along which strings are rerouted."""

    graphlike_at: Rows  # For each detector.
    graphlike_ends: U32  # Beside those: the other detector, or one past the last for the boundary,
    graphlike_costs: U32  # and the part's entry in `part_costs`.
    boundary_paths: U32  # For each detector, the first part of its shortest path to the boundary,
    boundary_costs: U32  # and that path's cost, or NONE.


@dataclasses.dataclass(frozen=True, kw_only=True)
class ErrorLookup:
    """Finds an error from the hash of its detectors."""

    slots: U32  # The errors by the low bits of their hashes, with linear probing.
    num_slots: int
    filter: U32  # A bit for each error, by the high bits.


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchGraph(PackedParts, GraphlikeParts, ErrorLookup, TrialGraph):
    """Variables are the Tanner graph's. The first are *parts*, which the detectors check. A part that only its own
    error has is that *error* too, and the other errors follow the parts. A correction is a set of errors."""

    num_variables: int
    num_parts: int
    num_detectors: int
    num_checks: int
    max_error_degree: int  # The most detectors of one error.
    sweep_size: int  # The graph's edges, counted in checks of a usual required detector.
    min_cost: int
    has_classes: bool  # Without observables, every correction is a class of its own.
    has_careless: bool

    checks: Rows  # The variables of each check.
    # For each variable:
    detectors: Rows
    parts: Rows
    checks_of: Rows
    costs: I16  # RULED_OUT unless it is an error.
    hashes: U64  # The XOR of its detectors' hashes.
    class_hashes: U32  # A linear hash of what it does to the logical class.
    # For each part:
    error_of_part: U32  # The error that is nothing else; or if there is none, the part itself.
    part_costs: I16  # Of any error that has it. RULED_OUT unless it can happen alone.
    inactive_posteriors: I16  # In local BP, while its detectors are inactive and none has fired.
    composites: Rows  # The errors of several parts in which it is the first or the second,
    partners: U32  # and beside each of those, the other of the two.
    # For each detector:
    errors_at: Rows  # The cheapest first.
    check_of: U32
    roles: U8
    detector_hashes: U64
    invariants: U64  # Those of a possible syndrome XOR to 0.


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


def _error_lookup(hashes: np.ndarray, errors: np.ndarray) -> ErrorLookup:
    slots = np.full(4 << len(errors).bit_length(), NONE, np.uint32)
    bits = np.zeros(8 * len(slots), bool)
    bits[hashes[errors] >> np.uint64(32) & np.uint64(len(bits) - 1)] = True
    places = (hashes[errors] & np.uint64(len(slots) - 1)).astype(np.int64)
    while len(errors):
        free = np.flatnonzero(slots[places] == NONE)
        slots[places[free]] = errors[free]
        left = slots[places] != errors
        errors, places = errors[left], (places[left] + 1) % len(slots)
    return ErrorLookup(slots=slots, num_slots=len(slots), filter=np.packbits(bits, bitorder="little").view(np.uint32))


def _packed_parts(
    part_detectors: csr_array, costs: np.ndarray, weights: np.ndarray, worth: int, max_degree: int
) -> PackedParts:
    sizes = np.diff(part_detectors.indptr)
    parts = np.flatnonzero((costs != RULED_OUT) & (sizes <= max_degree))
    parts = parts[np.argsort(costs[parts] - worth * sizes[parts], kind="stable")]
    matrix, sizes = part_detectors[parts], sizes[parts]
    detectors = Rows.of(matrix)
    padded = detectors.index[detectors.start[:-1, None] + np.minimum(range(sizes.max(initial=2)), sizes[:, None] - 1)]
    packed_at, packed_from = _transposed(matrix), _by_first(detectors, np.arange(len(parts)), matrix.shape[1])
    signatures = np.bitwise_or.reduce(np.uint64(1) << padded.astype(np.uint64) % np.uint64(64), axis=1)
    signatures *= np.unpackbits(signatures.view(np.uint8)).reshape(-1, 64).sum(axis=1) == sizes
    columns = [16 * parts + sizes, weights[parts].astype(np.int64) << 16 | costs[parts], padded]
    return PackedParts(
        packed_parts=np.column_stack(columns).astype(np.uint32),
        packed_width=padded.shape[1],
        part_span=int((padded[:, -1] - padded[:, 0]).max(initial=0)),
        packed_at=packed_at,
        signatures=signatures[packed_at.index],
        packed_from=packed_from,
        probes=padded[packed_from.index][:, [min(1, padded.shape[1] - 1), -1]],
    )


def _composites(parts: Rows, num_parts: int) -> tuple[Rows, np.ndarray]:
    errors = np.flatnonzero(parts.sizes > 1)
    two = parts.index[parts.start[errors] + np.arange(2)[:, None]]
    composites = Rows.of(binary_matrix(two.ravel(), np.tile(errors, 2), (num_parts, len(parts))))
    first, own = parts.start[composites.index], np.repeat(np.arange(num_parts, dtype=np.uint32), composites.sizes)
    return composites, parts.index[first] ^ parts.index[first + 1] ^ own


def _graphlike_parts(part_detectors: csr_array, costs: np.ndarray) -> GraphlikeParts:
    width, detectors = part_detectors.shape[1], Rows.of(part_detectors)
    graphlike = csr_array(part_detectors.multiply(detectors.sizes[:, None] <= 2).T)
    graphlike.eliminate_zeros()
    graphlike.sort_indices()
    at, costs = row_of_entries(graphlike), costs[graphlike.indices]
    first, last = (detectors.index[detectors.start[graphlike.indices + k] - k] for k in (0, 1))
    ends = np.where(first == last, width, first ^ last ^ at)
    # No step is free, so that no path goes round in a circle.
    steps = csr_array((np.maximum(costs, 1.0), (ends, at)), shape=(width + 1, width + 1))
    lengths = dijkstra(steps, indices=width)
    paths, on_path = np.zeros(width, np.uint32), np.flatnonzero(lengths[ends] + np.maximum(costs, 1) == lengths[at])
    paths[at[on_path]] = graphlike.indices[on_path]
    return GraphlikeParts(
        graphlike_at=Rows.of(graphlike),
        graphlike_ends=ends.astype(np.uint32),
        graphlike_costs=costs.astype(np.uint32),
        boundary_paths=paths,
        boundary_costs=np.minimum(lengths[:width], NONE).astype(np.uint32),
    )


def _parts_of_errors(graph: Graph, checks: csr_array, is_error: np.ndarray) -> csr_array:
    """(variables, parts). The consistency checks say which errors have a part."""
    count, consistency = graph.num_decided, checks[graph.check_detector == graph.num_detectors]
    own = np.flatnonzero(is_error[:count])
    return csr_array(
        vstack([binary_matrix(own, own, (count, count)), consistency[:, count:].T @ consistency[:, :count]])
    )


def build_search_graph(
    graph: Graph, is_error: np.ndarray, probabilities: np.ndarray, class_hashes: np.ndarray, is_observed: np.ndarray,
    is_careless: np.ndarray, has_classes: bool, tuning: Tuning,
) -> SearchGraph:  # fmt: skip
    """`is_observed` and `is_careless` are for each detector, and the other arrays for each variable."""
    num_parts, width, scale = graph.num_decided, graph.num_detectors, graph.scale
    checks, part_detectors = graph.checks.matrix(graph.num_variables), graph.detectors.matrix(width)
    holds = _parts_of_errors(graph, checks, is_error)
    matrix = csr_array(vstack([part_detectors, holds[num_parts:] @ part_detectors]))
    detectors, parts = Rows.of(matrix), Rows.of(holds)
    errors, single = np.flatnonzero(parts.sizes), np.flatnonzero(parts.sizes == 1)
    costs, hashes = quantise_costs(probabilities, scale), hash_rows(matrix)

    error_of_part = np.arange(num_parts, dtype=np.uint32)
    error_of_part[parts.index[parts.start[single]]] = single
    chances = np.where(costs[error_of_part] == RULED_OUT, 0, np.minimum(probabilities @ holds, 0.5))
    # A logical error's cost is in errors, so a part's weight is too.
    part_costs, weights = quantise_costs(chances, scale), np.minimum(costs[error_of_part], graph.max_prior)
    worth, message = (round(n * scale / cost(1)) for n in (tuning.detector_worth, tuning.inactive_message))
    composites, partners = _composites(parts, num_parts)
    required = graph.checks.sizes[np.append(graph.required, 0)[graph.check_detector] == 1]
    return SearchGraph(
        **vars(_packed_parts(part_detectors, part_costs, weights, worth, tuning.max_part_degree)),
        **vars(_graphlike_parts(part_detectors, part_costs)),
        **vars(_error_lookup(hashes, errors)),
        **vars(
            trial_graph(graph, probabilities, probabilities[error_of_part] < _SELDOM_ALONE * (probabilities @ holds))
        ),
        num_variables=graph.num_variables,
        num_parts=num_parts,
        num_detectors=width,
        num_checks=len(graph.checks),
        max_error_degree=int(detectors.sizes.max(initial=0)),
        sweep_size=len(graph.checks.index) * len(required) // max(int(required.sum()), len(required), 1),
        min_cost=int(costs.min(initial=RULED_OUT)),
        has_classes=has_classes,
        has_careless=bool(is_careless.any()),
        checks=graph.checks,
        detectors=detectors,
        parts=parts,
        checks_of=_transposed(checks),
        costs=costs,
        hashes=hashes,
        class_hashes=class_hashes.astype(np.uint32),
        error_of_part=error_of_part,
        part_costs=part_costs,
        inactive_posteriors=(weights + message * detectors.sizes[:num_parts]).astype(np.int16),
        composites=composites,
        partners=partners,
        errors_at=_cheapest_first(matrix, errors, costs),
        check_of=np.argsort(graph.check_detector, kind="stable")[:width].astype(np.uint32),
        roles=np.where(is_careless, CARELESS, REQUIRED * graph.required + OBSERVED * is_observed).astype(np.uint8),
        detector_hashes=mix(np.arange(width)),
        invariants=find_invariants(part_detectors),
    )
