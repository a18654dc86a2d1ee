"""Finds light logical errors among errors of at most two detectors, where they are shortest paths."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from bpsf_gpu.model.sparse import mix


def odd_cycles(detectors: csr_array, lengths: np.ndarray, is_odd: np.ndarray, most: int | None) -> Iterator[np.ndarray]:
    """Yields sets of errors that flip no detector, of which an odd number are odd. None is heavier than the one before.

    Each is the lightest through the boundary, or through an end of an odd error, of which `most` are tried. With
    all of them, the last is the lightest of all. Lengths must be positive.
    """
    nodes = detectors.shape[1] + 1  # The last is the boundary. Each has a twin, which an odd error leads to.
    a, b = detectors.indices[detectors.indptr[:-1]].astype(np.int64), detectors.indices[detectors.indptr[1:] - 1]
    b = np.where(a == b, nodes - 1, b)
    tails, heads = np.concatenate([a, a + nodes]), np.concatenate([b + nodes * is_odd, b + nodes * ~is_odd])
    errors = np.tile(np.arange(len(a)), 2)
    keys = np.minimum(tails, heads) * 2 * nodes + np.maximum(tails, heads)
    order = np.lexsort((lengths[errors], keys))
    keys, first = np.unique(keys[order], return_index=True)
    errors = errors[order[first]]
    ends = (end.astype(np.int32) for end in np.divmod(keys, 2 * nodes))
    graph = csr_array((lengths[errors].astype(np.float64), tuple(ends)), shape=(2 * nodes,) * 2)
    graph = csr_array(graph + graph.T)

    # A cycle that does not pass through the boundary holds an odd error of two detectors.
    sources, limit = np.unique(a[is_odd & (b < nodes - 1)]), np.inf
    for source in [nodes - 1, *sources[np.argsort(mix(sources))][:most].tolist()] if is_odd.any() else []:
        distances, previous = dijkstra(graph, indices=source, return_predecessors=True, limit=limit)
        if distances[source + nodes] < np.inf:
            limit, path = distances[source + nodes] * (1 + 1e-9), [source + nodes]
            while path[-1] != source:
                path.append(int(previous[path[-1]]))
            steps = np.sort(np.array([path[:-1], path[1:]]), axis=0)
            used, times = np.unique(errors[np.searchsorted(keys, steps[0] * 2 * nodes + steps[1])], return_counts=True)
            yield used[times % 2 == 1]
