"""Ordered statistics decoding: solves a region's linear system in a given order of its columns, and then exchanges
columns while that lowers the cost."""

from collections.abc import Sequence
from typing import NamedTuple

from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.shot import Shot


class NullVector(NamedTuple):
    """Flipping all of its columns keeps the syndrome."""

    dependent: int  # The one among them that is no pivot.
    columns: set[int]


class Component(NamedTuple):
    """A connected part of the difference between two solutions. It keeps the syndrome by itself."""

    columns: set[int]
    change: int  # Of the cost.
    class_hash: int


def _order(region: Region, keys: Sequence[int], depth: int | None, last: int | None) -> list[int]:
    """`depth` errors, lowest key first, and then only the set ones. The unsatisfied detectors follow, `last` last."""
    count = len(region.errors)
    errors = sorted(range(count), key=lambda column: region.shot.key(int(keys[column])))
    if depth is not None:
        errors = errors[:depth] + [column for column in errors[depth:] if column in region.best]
    return errors + sorted(range(count, region.size), key=lambda column: region.unsatisfied[column - count] == last)


def find_null_vectors(
    region: Region, keys: Sequence[int], depth: int | None = None, last: int | None = None
) -> list[NullVector]:
    """Gaussian elimination. Each column is a pivot, or else depends on the pivots before it."""
    pivots: dict[int, tuple[int, set[int]]] = {}  # By their highest row: a vector, and the columns that sum to it.
    found = []
    for column in _order(region, keys, depth, last):
        vector, columns = sum(1 << row for row in region.rows_of[column]), {column}
        while vector.bit_length() in pivots:
            pivot, made_of = pivots[vector.bit_length()]
            vector, columns = vector ^ pivot, columns ^ made_of
        if vector:
            pivots[vector.bit_length()] = vector, columns
        else:
            found.append(NullVector(column, columns))
    return found


def greedy_exchange(region: Region, solution: set[int], null_vectors: list[NullVector]) -> set[int]:
    """Goes round the null vectors until none lowers the cost."""
    before = None
    while solution != before:
        before = solution
        for _, columns in null_vectors:
            if not columns.isdisjoint(solution) and region.change_of(columns, solution) < 0:
                solution = solution ^ columns
    return solution


def solve(region: Region, keys: Sequence[int], depth: int | None = None, last: int | None = None) -> set[int]:
    """Starts from the one solution that is made of pivots alone."""
    null_vectors, solution = find_null_vectors(region, keys, depth, last), region.best
    for dependent, columns in null_vectors:
        if dependent in region.best:
            solution = solution ^ columns
    return greedy_exchange(region, solution, null_vectors)


def components(region: Region, solution: set[int]) -> list[Component]:
    """Those in which a solution differs from the best."""
    left, found = solution ^ region.best, []
    while left:
        columns, rows = set[int](), set(region.rows_of[min(left)])
        while touching := {column for column in left if rows & region.rows_of[column]}:
            columns, left = columns | touching, left - touching
            rows.update(*(region.rows_of[column] for column in touching))
        found.append(Component(columns, region.change_of(columns, region.best), region.class_hash_of(columns)))
    return found


def take_cheaper(region: Region, solution: set[int]) -> int | None:
    """Takes each component that lowers the cost. Returns the least change among those that change the prediction."""
    found = components(region, solution)
    for component in found:
        if component.change < 0:
            region.best = region.best ^ component.columns
    return min((component.change for component in found if component.class_hash), default=None)


def take_cheaper_errors(shot: Shot, errors: set[int]) -> int | None:
    """The same for a whole other correction."""
    region = Region(shot, sorted(errors ^ shot.correction))
    if not region.is_solvable:
        return None
    nearest = take_cheaper(region, region.best.symmetric_difference(range(len(region.errors))))
    region.commit()
    return nearest
