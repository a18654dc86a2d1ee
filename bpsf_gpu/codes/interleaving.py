"""The default schedule: X and Z gates share their layers, and hook errors are kept off light logicals.

Every limit here is a count, and none a time, so a code gets the same circuit on every machine.
"""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bpsf_gpu.codes.hooks import Hooks
from bpsf_gpu.codes.schedules import CarefulSchedule, Gate, layers_of
from bpsf_gpu.codes.symmetry import gate_orbits
from bpsf_gpu.codes.timetable import Timetable
from bpsf_gpu.progress import progress_bar

_MAX_CLAUSES = 4_000_000
_MAX_CONFLICTS = 100_000  # To find a depth's first order. Each step of the bisection gets a share.
_WORK = 4_000_000_000  # The most conflicts times clauses of one call.
_DEPTHS = 4  # Tried in turn, from the least that the degrees allow.
_MAX_HOOKS = 200  # A heavier check has only its hooks of fewest qubits judged.
_BISECTIONS = 5
_COST_OF_A_LAYER = 1.15  # About how much more often a memory fails for each further layer.


@dataclasses.dataclass(frozen=True)
class _Hook:
    """A fault on an ancilla spreads to the qubits of its later gates, which is the same as to those of the earlier."""

    excess: float  # Its harm, over the least that a hook of its size does in its check.
    parts: tuple[tuple[Gate, ...], tuple[Gate, ...]]


class _Search:
    def __init__(self, hx: np.ndarray, hz: np.ndarray, lx: np.ndarray, lz: np.ndarray) -> None:
        self._matrices = hx, hz, lx, lz
        self._gates: list[Gate] = [
            (basis, check, qubit) for basis, h in enumerate((hx, hz)) for check, qubit in np.argwhere(h).tolist()
        ]
        self._degrees = np.concatenate([hx.sum(axis=1), hz.sum(axis=1), hx.sum(axis=0) + hz.sum(axis=0)]).astype(int)
        self.least_depth = int(self._degrees.max())

    @functools.cached_property
    def _hooks(self) -> tuple[Hooks, Hooks]:
        hx, hz, lx, lz = self._matrices
        return Hooks(hx, hz, lz), Hooks(hz, hx, lx)

    @staticmethod
    def _by_check(gates: Sequence[Gate]) -> list[list[Gate]]:
        checks = collections.defaultdict[tuple[int, int], list[Gate]](list)
        for gate in gates:
            checks[gate[:2]].append(gate)
        return list(checks.values())

    def _hooks_of(self, check: list[Gate]) -> Iterator[_Hook]:
        for size in range(2, len(check) // 2 + 1):
            if math.comb(len(check), size) > _MAX_HOOKS:
                return
            parts = list(itertools.combinations(check, size))
            harms = [self._hooks[check[0][0]].harm_of_hook(frozenset(gate[2] for gate in part)) for part in parts]
            for part, harm in zip(parts, harms, strict=True):
                yield _Hook(harm - min(harms), (part, tuple(gate for gate in check if gate not in part)))

    @functools.cached_property
    def _avoidable_hooks(self) -> list[_Hook]:
        """The worst first."""
        hooks = (hook for check in self._by_check(self._gates) for hook in self._hooks_of(check))
        return sorted((hook for hook in hooks if hook.excess), key=lambda hook: -hook.excess)

    def cost(self, order: Sequence[Gate]) -> float:
        """Roughly in proportion to the rate of failures."""
        harm = sum(self._hooks[check[0][0]].harm([gate[2] for gate in check]) for check in self._by_check(order))
        depth = len(layers_of(*self._matrices[:2], order))
        return (harm + sum(hooks.odds_without_hooks for hooks in self._hooks)) * _COST_OF_A_LAYER**depth

    def orders(self, depth: int, orbits: np.ndarray) -> Iterator[list[Gate]]:
        """Any order first. Then a bisection bans as many of the worst hooks as the solver can do without."""
        if 3 * depth * (self._degrees**2).sum() * (orbits.max() + 1) > _MAX_CLAUSES * len(orbits):
            return
        with Timetable(self._gates, orbits.tolist(), depth) as timetable:
            conflicts = min(_MAX_CONFLICTS, _WORK // timetable.clauses)
            if not (order := timetable.solve([], conflicts)):
                return
            yield order
            hooks, rules = self._avoidable_hooks, list[int]()
            banned, too_many = 0, len(hooks)
            for _ in range(_BISECTIONS):
                tried = (banned + too_many + 1) // 2
                rule = timetable.ban(hook.parts for hook in hooks[banned:tried])
                if order := timetable.solve([*rules, rule], conflicts // _BISECTIONS):
                    banned, rules = tried, [*rules, rule]
                    yield order
                else:
                    too_many = tried

    def best_orders(self, show: Callable[[float], None]) -> Iterator[list[Gate]]:
        """Of the first depth that has any, and of the next. A code's symmetry makes the solver's task far smaller."""
        symmetric, free = gate_orbits(*self._matrices[:2]), np.arange(len(self._gates))
        depths_found = 0
        for extra in range(_DEPTHS):
            show(extra / _DEPTHS)
            found = list(self.orders(self.least_depth + extra, symmetric))
            if not found and not depths_found and not np.array_equal(symmetric, free):
                found = list(self.orders(self.least_depth + extra, free))
            yield from found
            if (depths_found := depths_found + bool(found)) == 2:
                return


class InterleavedSchedule(CarefulSchedule):
    """Worked out when first read. Where the solver finds nothing better, it is the careful schedule."""

    def _order(self) -> list[Gate]:
        careful = super()._order()
        if not careful:
            return careful
        search = _Search(*self._matrices)
        with progress_bar("scheduling") as show:
            return min([careful, *search.best_orders(show)], key=search.cost)
