"""Solves a region's linear system in a given order of its columns, and exchanges columns while that lowers the cost."""

from collections.abc import Sequence

from bpsf_gpu.backends.reference.region import Region

Cycle = tuple[int, set[int]]  # A column that depends on earlier ones, and a set with it that keeps the syndrome.


def find_cycles(region: Region, keys: Sequence[int], most: int | None = None, last: int | None = None) -> list[Cycle]:
    """Takes `most` errors, lowest key first, and then only the set columns. The defects go last, and of them `last`."""
    count = len(region.errors)
    order = sorted(range(count), key=lambda column: region.shot.atlas.key(int(keys[column])))
    defects = sorted(range(count, len(region)), key=lambda column: region.defects[column - count] == last)
    pivots: dict[int, tuple[int, set[int]]] = {}  # By their highest row: a vector, and the columns that make it.
    cycles = []
    for column in [c for place, c in enumerate(order) if most is None or place < most or c in region.best] + defects:
        vector, columns = sum(1 << row for row in region.rows_of[column]), {column}
        while vector.bit_length() in pivots:
            pivot, made_of = pivots[vector.bit_length()]
            vector, columns = vector ^ pivot, columns ^ made_of
        if vector:
            pivots[vector.bit_length()] = vector, columns
        else:
            cycles.append((column, columns))
    return cycles


def descend(region: Region, solution: set[int], cycles: list[Cycle]) -> set[int]:
    """Goes round the cycles until none pays."""
    before = None
    while solution != before:
        before = solution
        for _, cycle in cycles:
            if not cycle.isdisjoint(solution) and region.change_of(cycle, solution) < 0:
                solution = solution ^ cycle
    return solution


def solve(region: Region, keys: Sequence[int], most: int | None = None, last: int | None = None) -> set[int]:
    """Starts from the one solution that is made of pivots alone."""
    cycles, solution = find_cycles(region, keys, most, last), region.best
    for column, cycle in cycles:
        solution = solution ^ cycle if column in region.best else solution
    return descend(region, solution, cycles)
