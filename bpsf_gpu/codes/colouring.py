"""A syndrome cycle for any CSS code, by colouring the edges of its two Tanner graphs."""

import numpy as np
import rustworkx

# One layer of CX gates: for each ancilla of a basis, the data qubit that it meets, or WAITS. None when all wait.
Layer = np.ndarray | None
WAITS = -1


def _coloured_edges(checks: np.ndarray) -> list[tuple[int, int]]:
    """(check, qubit), ordered by colour. There are as many colours as the largest row or column weight."""
    rows, qubits = (axis.tolist() for axis in np.nonzero(checks))
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(sum(checks.shape)))
    graph.add_edges_from_no_data([(row, len(checks) + qubit) for row, qubit in zip(rows, qubits, strict=True)])
    colours = rustworkx.graph_bipartite_edge_color(graph) if rows else {}
    return [(rows[edge], qubits[edge]) for edge in sorted(colours, key=lambda edge: (colours[edge], edge))]


def coloured_schedule(hx: np.ndarray, hz: np.ndarray) -> list[tuple[Layer, Layer]]:
    """Each qubit meets all of its X ancillas before any Z ancilla, so the checks commute.

    Each gate then runs as early as its two qubits allow.
    """
    data_free, gates = [0] * hx.shape[1], []
    for basis, checks in enumerate((hx, hz)):
        ancilla_free = [0] * len(checks)
        for check, qubit in _coloured_edges(checks):
            time = max(ancilla_free[check], data_free[qubit])
            ancilla_free[check] = data_free[qubit] = time + 1
            gates.append((basis, time, check, qubit))
    layers = [np.full((max(data_free), len(checks)), WAITS) for checks in (hx, hz)]
    for basis, time, check, qubit in gates:
        layers[basis][time, check] = qubit
    return list(zip(*layers, strict=True))
