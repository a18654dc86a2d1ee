"""A syndrome cycle of a given depth, as a problem for a SAT solver."""

import collections
import contextlib
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence

import pysolvers
from pysat.solvers import Cadical195

from bpsf_gpu.codes.schedules import Gate

Clause = Sequence[int]
_TRUE = 1


class Timetable(contextlib.AbstractContextManager["Timetable"]):
    """Gives each gate a layer. Gates of one orbit get the same layer, so they share their variables."""

    def __init__(self, gates: Sequence[Gate], orbits: Sequence[int], depth: int) -> None:
        self._gates, self._depth, self._orbit = gates, depth, dict(zip(gates, orbits, strict=True))
        self._numbers = itertools.count(_TRUE + 1)
        every = sorted(set(orbits))
        self._runs_in = {orbit: self._variables(depth) for orbit in every}
        # Whether it has run before each layer, and after the last.
        self._has_run = {orbit: [-_TRUE, *self._variables(depth - 1), _TRUE] for orbit in every}
        self._solver, self.clauses = Cadical195(), 0
        self._add(itertools.chain([[_TRUE]], self._each_gate_runs_once(), self._no_qubit_is_shared()))
        self._add(self._checks_commute())

    def __exit__(self, *_: object) -> None:
        self._solver.delete()

    def _variables(self, count: int) -> list[int]:
        return list(itertools.islice(self._numbers, count))

    def _add(self, clauses: Iterable[Clause]) -> None:
        for clause in clauses:
            self._solver.add_clause(clause)
            self.clauses += 1

    def _each_gate_runs_once(self) -> Iterator[Clause]:
        for orbit, has_run in self._has_run.items():
            yield self._runs_in[orbit]
            for now, (before, after) in zip(self._runs_in[orbit], itertools.pairwise(has_run), strict=True):
                yield from ([-before, after], [-now, -before], [-now, after], [now, before, -after])

    def _no_qubit_is_shared(self) -> Iterator[Clause]:
        users = collections.defaultdict[object, list[int]](list)
        for (basis, check, qubit), orbit in self._orbit.items():
            users[basis, check].append(orbit)
            users[qubit].append(orbit)
        for orbits in sorted({tuple(sorted(orbits)) for orbits in users.values()}):
            for layer in zip(*(self._runs_in[orbit] for orbit in orbits), strict=True):
                yield from ([-first, -second] for first, second in itertools.combinations(layer, 2))
                if len(orbits) == self._depth:  # This follows, but a solver is slow to see it.
                    yield layer

    def _checks_commute(self) -> Iterator[Clause]:
        """Of the qubits that an X check and a Z check share, the X check goes first on an even number."""
        at_qubit = collections.defaultdict[tuple[int, int], list[Gate]](list)
        for gate in self._gates:
            at_qubit[gate[0], gate[2]].append(gate)
        shared = collections.defaultdict[tuple[int, int], list[tuple[int, int]]](list)
        for x_gate in (gate for gate in self._gates if gate[0] == 0):
            for z_gate in at_qubit[1, x_gate[2]]:
                shared[x_gate[1], z_gate[1]].append((self._orbit[x_gate], self._orbit[z_gate]))
        meetings = sorted({tuple(sorted(pairs)) for pairs in shared.values()})
        x_is_first = {pair: next(self._numbers) for pair in sorted({pair for pairs in meetings for pair in pairs})}
        for (x, z), first in x_is_first.items():
            for layer in range(self._depth):
                x_has_run, z_has_run = self._has_run[x][layer], self._has_run[z][layer]
                yield from ([-x_has_run, z_has_run, first], [x_has_run, -z_has_run, -first])
                yield [-first, -self._has_run[z][layer + 1], x_has_run]
                yield [first, -self._has_run[x][layer + 1], z_has_run]
        for parity, *between, last in ([x_is_first[pair] for pair in pairs] for pairs in meetings):
            for term in between:
                total = next(self._numbers)
                yield from ([-parity, -term, -total], [parity, term, -total])
                yield from ([parity, -term, total], [-parity, term, total])
                parity = total
            yield from ([-parity, last], [parity, -last])

    def ban(self, hooks: Iterable[tuple[Collection[Gate], Collection[Gate]]]) -> int:
        """Each hook is a check's gates in two parts. Under the rule that is returned, neither all precede the other."""
        rule = next(self._numbers)
        splits = {tuple(tuple(sorted(self._orbit[gate] for gate in part)) for part in hook) for hook in hooks}
        for early, late in (order for split in sorted(splits) for order in (split, split[::-1])):
            self._add(
                [-rule, *(-self._has_run[o][layer] for o in early), *(self._has_run[o][layer] for o in late)]
                for layer in range(len(early), self._depth - len(late) + 1)
            )
        return rule

    def solve(self, rules: Sequence[int], conflicts: int) -> list[Gate] | None:
        """The gates in order, or None if the solver finds none within so many conflicts."""
        self._solver.conf_budget(conflicts)
        try:
            if not self._solver.solve_limited(assumptions=rules):
                return None
        except pysolvers.error:  # The solver takes the signal for itself.
            raise KeyboardInterrupt from None
        truths = set(self._solver.get_model())
        layer_of = {orbit: [v in truths for v in layers].index(True) for orbit, layers in self._runs_in.items()}
        return sorted(self._gates, key=lambda gate: layer_of[self._orbit[gate]])
