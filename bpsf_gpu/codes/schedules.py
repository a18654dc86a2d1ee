"""Syndrome cycles for any CSS code: layers of CX gates, from an order of the gates."""

import collections
import functools
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import rustworkx

from bpsf_gpu.codes.hooks import Hooks, recoloured

# One layer of CX gates: for each ancilla of a basis, the data qubit that it meets, or WAITS. None when all wait.
Layer = np.ndarray | None
Gate = tuple[int, int, int]  # 0 for an X check or 1 for a Z check, its row, and the data qubit.
WAITS = -1
NAMES = ("interleaved", "careful", "coloured")


def _colours(checks: np.ndarray) -> dict[tuple[int, int], int]:
    """Of each (check, qubit). There are as many colours as the largest row or column weight."""
    rows, qubits = (axis.tolist() for axis in np.nonzero(checks))
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(sum(checks.shape)))
    graph.add_edges_from_no_data([(row, len(checks) + qubit) for row, qubit in zip(rows, qubits, strict=True)])
    colours = rustworkx.graph_bipartite_edge_color(graph) if rows else {}
    return {(rows[edge], qubits[edge]): colours[edge] for edge in sorted(colours)}


def _in_order(basis: int, colours: dict[tuple[int, int], int]) -> list[Gate]:
    return [(basis, *edge) for edge in sorted(colours, key=colours.__getitem__)]


def layers_of(hx: np.ndarray, hz: np.ndarray, gates: Iterable[Gate]) -> list[tuple[Layer, Layer]]:
    """Each gate runs as early as its two qubits allow."""
    free, timed = collections.Counter[Any](), []
    for basis, check, qubit in gates:
        time = max(free[basis, check], free[qubit])
        free[basis, check] = free[qubit] = time + 1
        timed.append((basis, time, check, qubit))
    layers = [np.full((max(free.values(), default=0), len(checks)), WAITS) for checks in (hx, hz)]
    for basis, time, check, qubit in timed:
        layers[basis][time, check] = qubit
    return list(zip(*layers, strict=True))


def coloured_schedule(hx: np.ndarray, hz: np.ndarray) -> list[tuple[Layer, Layer]]:
    """Each qubit meets all of its X ancillas before any Z ancilla, so the checks commute."""
    return layers_of(hx, hz, _in_order(0, _colours(hx)) + _in_order(1, _colours(hz)))


def _cut(hx: np.ndarray, hz: np.ndarray) -> int | None:
    """A qubit that parts the others into two blocks, which need no more colours apart than together."""
    fits = np.ones(hx.shape[1], bool)
    for checks in hx, hz:
        before = np.cumsum(checks, axis=1, dtype=np.int16)
        left, right = before.max(axis=0, initial=0), (before[:, -1:] - before).max(axis=0, initial=0)
        fits &= (left > 0) & (right > 0)
        degrees = checks.sum(axis=0, dtype=np.int16)
        left = np.maximum(left, np.maximum.accumulate(degrees))
        right = np.maximum(right, np.append(np.maximum.accumulate(degrees[::-1])[-2::-1], 0))
        fits &= left + right == left[-1]
    return int(np.flatnonzero(fits)[0]) + 1 if fits.any() else None


def _by_blocks(checks: np.ndarray, cut: int) -> tuple[dict[tuple[int, int], int], int]:
    """A colouring in which the first block has the first colours, and how many those are."""
    left, right = _colours(checks[:, :cut]), _colours(checks[:, cut:])
    first = max(left.values()) + 1
    return left | {(check, qubit + cut): colour + first for (check, qubit), colour in right.items()}, first


class CarefulSchedule(Sequence[tuple[Layer, Layer]]):
    """A coloured schedule whose colours keep hook errors off light logicals. It is worked out when first read."""

    def __init__(self, hx: np.ndarray, hz: np.ndarray, lx: np.ndarray, lz: np.ndarray) -> None:
        self._matrices = hx, hz, lx, lz

    @functools.cached_property
    def _layers(self) -> list[tuple[Layer, Layer]]:
        return layers_of(*self._matrices[:2], self._order())

    def _order(self) -> list[Gate]:
        hx, hz, lx, lz = self._matrices
        cut, gates = _cut(hx, hz), list[Gate]()
        # With two blocks, the Z checks begin on the first while the X checks are at the second. That saves layers.
        for basis, (own, other, seen) in enumerate([(hx, hz, lz), (hz, hx, lx)]):
            colours, first = (_colours(own), 0) if cut is None else _by_blocks(own, cut)
            gates += _in_order(basis, recoloured(colours, Hooks(own, other, seen), first))
        return gates

    def __getitem__(self, index: Any) -> Any:
        return self._layers[index]

    def __len__(self) -> int:
        return len(self._layers)


def _as_gate(gate: Any, checks: tuple[np.ndarray, np.ndarray]) -> Gate:
    basis, *places = gate if isinstance(gate, tuple | list) and len(gate) == 3 else (None,)
    if basis not in ("X", "Z", "x", "z") or not all(isinstance(place, numbers.Integral) for place in places):
        raise ValueError(f'A gate of the schedule must be like ("X", check, qubit), but one is {gate!r}.')
    side, (check, qubit) = "XZ".index(basis.upper()), map(int, places)
    if not (0 <= check < len(checks[side]) and 0 <= qubit < checks[side].shape[1] and checks[side][check, qubit]):
        raise ValueError(
            f"The schedule joins {basis} check {check} to qubit {qubit}, which it does not hold. Both count from 0."
        )
    return side, check, qubit


def own_schedule(hx: np.ndarray, hz: np.ndarray, order: Iterable[Any]) -> list[tuple[Layer, Layer]]:
    """Refuses an order that does not measure the checks."""
    gates = [_as_gate(gate, (hx, hz)) for gate in order]
    uses = collections.Counter(gates)
    for side, checks in enumerate((hx, hz)):
        for check, qubit in np.argwhere(checks).tolist():
            if (times := uses[side, check, qubit]) != 1:
                raise ValueError(
                    f"The schedule joins {'XZ'[side]} check {check} to qubit {qubit} {times} times, not once."
                )
    met: dict[int, list[int]] = collections.defaultdict(list)
    x_first = collections.Counter[tuple[int, int]]()
    for side, check, qubit in gates:
        if side:
            x_first.update((x, check) for x in met[qubit])
        else:
            met[qubit].append(check)
    for x, z in (pair for pair, times in x_first.items() if times % 2):
        raise ValueError(
            f"The schedule does not measure X check {x} and Z check {z}: the X check goes first on an odd number of "
            f"the qubits that they share, {np.flatnonzero(hx[x] & hz[z]).tolist()}, so each outcome is random."
        )
    return layers_of(hx, hz, gates)
