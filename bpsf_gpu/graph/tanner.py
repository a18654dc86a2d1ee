"""The Tanner graph, which joins variables to checks. It is of parts, or without solves plain or correlated."""

import dataclasses

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack

from bpsf_gpu.graph.bases import find_bases
from bpsf_gpu.graph.parts import Parts
from bpsf_gpu.model.merge import log_odds, odd_probability
from bpsf_gpu.model.sparse import binary_matrix, label_equal_rows, modulo_two, row_of_entries

MAX_PRIOR = 24  # In log-odds.


class NotSeparableError(ValueError):
    """The model does not allow the correlated graph."""


@dataclasses.dataclass(frozen=True)
class TannerGraph:
    """A graph before its checks are scheduled and its probabilities quantised.

    The first variables are *decided*: solutions are made of them. The rest are *hidden*, and only
    carry evidence. The first checks are the detectors, in order. The rest are consistency checks.
    """

    checks: csr_array  # (checks, variables)
    stage: np.ndarray  # For each check. Earlier stages get earlier layers.
    required: np.ndarray  # For each detector: whether convergence waits for it.
    probabilities: np.ndarray  # For each variable. NaN stands for prior 0.
    source: np.ndarray  # For each variable that a correction may hold, the merged variable that it sets, or -1.
    costs: np.ndarray | None  # What each decided variable adds to a solution's cost. None: its prior.
    groups: csr_array  # (groups, decided variables). One error can set a whole group,
    discounts: np.ndarray  # so each member of a group that is all set costs this much less.


def graph_of_parts(parts: Parts, probabilities: np.ndarray, observed: np.ndarray, required: np.ndarray) -> TannerGraph:
    """A part of several errors gets prior 0 and a *consistency check*, which says that it is their XOR.

    Any other part is its error.
    """
    holds, (count, width) = parts.holds, parts.detectors.shape
    is_shared = np.bincount(holds[np.diff(holds.indptr) > 1].indices, minlength=count) > 0
    first_part, shared = holds.indices[holds.indptr[:-1]], np.flatnonzero(is_shared)
    hidden, own = np.flatnonzero(is_shared[first_part]), np.flatnonzero(~is_shared[first_part])
    source = np.concatenate([np.full(count, -1), hidden])
    source[first_part[own]] = own
    edges, holders = parts.detectors.tocoo(), holds[hidden].tocoo()
    check_of = width + np.cumsum(is_shared) - 1
    checks = np.concatenate([edges.col, check_of[shared], check_of[holders.col]])
    # The other bases go first, so that their evidence arrives within the iteration.
    shared_is_observed = observed[parts.detectors.indices[parts.detectors.indptr[shared]]]
    return TannerGraph(
        checks=binary_matrix(
            checks, np.concatenate([edges.row, shared, count + holders.row]), (width + len(shared), len(source))
        ),
        stage=np.concatenate([2 + observed, shared_is_observed]),
        required=required,
        probabilities=np.where(source >= 0, probabilities[source], np.nan),
        source=source,
        costs=None,
        groups=binary_matrix([], [], (0, count)),
        discounts=np.zeros(0),
    )


def plain_graph(detectors: csr_array, probabilities: np.ndarray) -> TannerGraph:
    count, num_detectors = detectors.shape
    return TannerGraph(
        checks=csr_array(detectors.T),
        stage=np.zeros(num_detectors, np.int64),
        required=np.ones(num_detectors, bool),
        probabilities=probabilities,
        source=np.arange(count),
        costs=None,
        groups=binary_matrix([], [], (0, count)),
        discounts=np.zeros(0),
    )


def split_into_parts(detectors: csr_array, basis: np.ndarray) -> tuple[np.ndarray, csr_array]:
    """Returns the variables that are parts, and the matrix (variables, parts) of who holds which."""
    count, num_detectors = detectors.shape
    pieces, piece_of_edge = np.unique(
        row_of_entries(detectors) * num_detectors + basis[detectors.indices], return_inverse=True
    )
    piece_rows = binary_matrix(piece_of_edge, detectors.indices, (len(pieces), num_detectors))
    # The variables are distinct and come first, so a piece's label is the variable that equals it.
    equal_variable = label_equal_rows(vstack([detectors, piece_rows], format="csr"))[count:]
    if equal_variable.max() >= count:
        raise NotSeparableError("some errors have a part in one basis that never happens alone")
    parts, part = np.unique(equal_variable, return_inverse=True)
    return parts, binary_matrix(pieces // num_detectors, part, (count, len(parts)))


def _mostly_crosses(probabilities: np.ndarray, parts: np.ndarray, holds: csr_array) -> bool:
    """Whether errors across bases are the rule, or far likelier than their parts, as under Y-biased noise.

    The bases then tend to settle apart, on parts that make no sense together, and the plain graph does better.
    """
    share = probabilities / probabilities.sum()
    likeliest_part = np.maximum.reduceat(probabilities[parts][holds.indices], holds.indptr[:-1])
    return share[np.diff(holds.indptr) > 1].sum() > 0.5 or share[probabilities > 1.5 * likeliest_part].sum() > 0.02


def correlated_graph(
    detectors: csr_array, observables: csr_array, probabilities: np.ndarray, explain_all: bool, insist: bool
) -> TannerGraph:
    """The rewiring of GARI (arXiv 2510.14060). The matrices have one row a merged variable."""
    if not observables.nnz:
        raise NotSeparableError("no detectable error flips an observable")
    basis = find_bases(detectors, observables, probabilities)
    parts, holds = split_into_parts(detectors, basis)
    if len(parts) == len(probabilities):
        raise NotSeparableError("its detectors do not fall into bases with errors that touch several")
    if (modulo_two(holds @ observables[parts]) != observables).nnz:
        raise NotSeparableError("the observables of some errors are not the sum of their parts' observables")

    part_basis = basis[detectors.indices[detectors.indptr[parts]]]
    observed = np.zeros(len(basis), bool)
    observed[part_basis[np.diff(observables[parts].indptr) > 0]] = True
    holders = csr_array(holds.T)
    identity = eye_array(len(parts), dtype=np.uint8)
    unexplainable = np.bincount(detectors.indices, minlength=len(basis)) == 0

    if not insist and _mostly_crosses(probabilities, parts, holds):
        raise NotSeparableError("its bases say little without each other")

    # A solution pays for its parts in the required bases. Where all the parts of a mechanism are set,
    # the paying ones share what that mechanism saves. Unless all pay, the other bases' parts are taken as given.
    pays = observed[part_basis] | explain_all
    total = odd_probability(probabilities[holders.indices], holders.indptr[:-1])
    odds = np.minimum(log_odds(np.where(pays, probabilities[parts], total)), MAX_PRIOR)
    saving, payers = holds @ odds - log_odds(probabilities), holds @ pays.astype(np.int64)
    useful = np.flatnonzero((np.diff(holds.indptr) > 1) & (payers > 0) & (saving > 0))
    return TannerGraph(
        checks=block_array([[detectors[parts].T, None], [identity, holders]], format="csr"),
        stage=np.concatenate([2 + observed[basis], observed[part_basis]]),
        required=observed[basis] | unexplainable | explain_all,
        probabilities=np.concatenate([np.full(len(parts), np.nan), probabilities]),
        source=parts,
        costs=odds * pays,
        groups=holds[useful],
        discounts=saving[useful] / payers[useful],
    )
