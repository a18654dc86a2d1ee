"""Chooses the order of each check's gates. A fault on its ancilla spreads to the qubits still to come: a *hook*.

Nothing here uses the decoder, so a code's circuit does not change when that does.
"""

import math
import random

import numpy as np

from bpsf_gpu.codes.linear import kernel

_ODDS = 0.1  # How much less likely each further fault makes a logical error.
_REACH = 3  # Logicals that are this much heavier than the lightest count too.
_MAX_LOGICALS, _MAX_ORDERS, _WORK = 4_000, 200, 40_000  # The work is in orders times qubits.
_STEPS_A_GATE, _MAX_STEPS = 60, 60_000


def _light_logicals(other: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each random order of the qubits gives a basis of the kernel, with some light vectors in it (Prange, 1962)."""
    qubits, shuffler, found = other.shape[1], random.Random(0), [np.zeros((0, other.shape[1]), np.uint8)]
    for _ in range(min(max(_WORK // qubits, 1), _MAX_ORDERS)):
        order = np.argsort([shuffler.random() for _ in range(qubits)])
        vectors = kernel(other[:, order])[:, np.argsort(order)]
        vectors = vectors[(vectors.astype(np.float32) @ seen.T.astype(np.float32) % 2).any(axis=1)]
        found.append(vectors[vectors.sum(axis=1) <= vectors.sum(axis=1).min(initial=qubits) + _REACH])
    logicals = np.unique(np.vstack(found), axis=0)
    return logicals[np.argsort(logicals.sum(axis=1), kind="stable")[:_MAX_LOGICALS]]


class Hooks:
    """For the checks `own`, whose hooks the `other` checks detect, and which flip the logicals `seen`."""

    def __init__(self, own: np.ndarray, other: np.ndarray, seen: np.ndarray) -> None:
        logicals = _light_logicals(other, seen)
        weights = logicals.sum(axis=1, dtype=int)
        self._holds, self._odds = logicals.T.astype(np.int16), _ODDS ** (weights - weights.min(initial=own.shape[1]))
        self.odds_without_hooks = float(f"{self._odds @ weights:.6g}")  # On the scale of a harm.
        self._known: dict[frozenset[int], float] = {}

    def harm_of_hook(self, hook: frozenset[int]) -> float:
        """The odds of the logical errors that use it as one fault."""
        if hook not in self._known:
            extra = 1 + len(hook) - 2 * self._holds[list(hook)].sum(axis=0)
            self._known[hook] = float(f"{self._odds @ _ODDS ** np.maximum(extra, -100):.6g}")  # Alike on every machine.
        return self._known[hook]

    def harm(self, qubits: list[int]) -> float:
        """Of a check's order. The qubits before a place and those after it are the same hook."""
        halves = (half for k in range(2, len(qubits) - 1) for half in (qubits[:k], qubits[k:]))
        return sum(self.harm_of_hook(frozenset(half)) for half in halves)


def recoloured(colours: dict[tuple[int, int], int], hooks: Hooks, first: int) -> dict[tuple[int, int], int]:
    """Anneals an edge colouring. A step swaps two colours along a chain (Kempe, 1879), which keeps it proper.

    The `first` colours are swapped only among themselves.
    """
    at_check: dict[int, dict[int, int]] = {}
    at_qubit: dict[int, dict[int, int]] = {}
    for (check, qubit), colour in colours.items():
        at_check.setdefault(check, {})[colour], at_qubit.setdefault(qubit, {})[colour] = qubit, check

    def harm_of(check: int) -> float:
        return hooks.harm([qubit for _, qubit in sorted(at_check[check].items())])

    def swap(ends: list[dict[int, int]], a: int, b: int) -> None:
        for end in ends:
            end.update({a + b - colour: end.pop(colour) for colour in (a, b) if colour in end})

    harms, chooser, checks = {check: harm_of(check) for check in at_check}, random.Random(0), list(at_check)
    count, steps = max(colours.values(), default=0) + 1, min(_STEPS_A_GATE * len(colours), _MAX_STEPS)
    total = sum(harms.values())
    for step in range(steps if total else 0):
        a, b = (int(chooser.random() * count) for _ in range(2))
        if a == b or (a < first) != (b < first):
            continue
        chain, qubits = [checks[int(chooser.random() * len(checks))]], set[int]()
        for check in chain:
            for qubit in (at_check[check][c] for c in (a, b) if c in at_check[check]):
                qubits.add(qubit)
                chain += [n for c in (a, b) if (n := at_qubit[qubit].get(c, check)) not in chain]
        swap(ends := [at_check[check] for check in chain] + [at_qubit[qubit] for qubit in qubits], a, b)
        changed = {check: harm_of(check) for check in chain}
        change = sum(changed.values()) - sum(harms[check] for check in chain)
        if change <= -math.log(1 - chooser.random()) * 0.1 * (1 - step / steps) ** 2 * total / len(checks):
            harms |= changed
            total += change
        else:
            swap(ends, a, b)
    return {(check, qubit): colour for check, ends in at_check.items() for colour, qubit in ends.items()}
