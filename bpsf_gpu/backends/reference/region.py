"""A region is some errors near a trouble, numbered on their own as *columns*. All outside it keep their values.

Its detectors are *rows*. Each defect among them is a further column, which is set and very dear.
"""

import collections
from collections.abc import Iterator

from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.model.atlas import RULED_OUT

DEFECT_COST = 1 << 20


def doubt_of(shot: Shot, error: int) -> int:
    return min(shot.atlas.costs[error], shot.atlas.largest_prior)


def grow(
    shot: Shot, detectors: list[int], unsure: set[int], least: int, more: int, most: int
) -> tuple[list[int], bool]:
    """Takes variables, likeliest first: `least`, and `more` for each unsure error met, up to `most`.

    A variable's *level* is its belief in steps, plus a share of the level at which it was met, so the nearer come
    first. Also returns whether that is all that can be reached.
    """
    atlas, level, wanted, done = shot.atlas, 0, min(least, most), 0
    taken, levels = list[int](), dict[int, int]()

    def join(check: int) -> None:
        for v in (v for v in atlas.checks[check] if v not in levels):
            own = (shot.beliefs[v] * (65_536 // max(atlas.level_step, 2)) >> 16) + 1 + (level * atlas.ageing >> 4)
            is_first = v in shot.answer or v in shot.held or (shot.changed and not shot.costs[v])
            levels[v] = 0 if is_first else min(max(own, 0), 255)
            taken.extend([v] * (levels[v] <= level))

    for detector in detectors:
        join(atlas.check_of[detector])
    while done < min(wanted, len(levels)):
        if done == len(taken):
            level += 1
            taken += [v for v, own in levels.items() if own == level]
            continue
        wanted, done = min(wanted + more * (taken[done] in unsure), most), done + 1
        for check in atlas.checks_of[taken[done - 1]]:
            join(check)
    return taken[:done], done < wanted


class Region:
    """A solution is a set of columns. With `spares_required`, it holds only errors that flip no required detector."""

    def __init__(self, shot: Shot, variables: list[int], spares_required: bool = False) -> None:
        self.shot, atlas = shot, shot.atlas
        errors = [v for v in variables if shot.costs[v] != RULED_OUT]
        errors = [e for e in errors if not (spares_required and any(atlas.required[d] for d in atlas.detectors[e]))]
        # An error that is alone on a detector, where there is no defect, cannot change.
        degree = collections.Counter(d for error in errors for d in atlas.detectors[error])
        self.errors = [e for e in errors if all(degree[d] > 1 or d in shot.defects for d in atlas.detectors[e])]
        self.detectors = sorted({d for error in self.errors for d in atlas.detectors[error]})
        self.row_of = {detector: row for row, detector in enumerate(self.detectors)}
        self.defects = [d for d in self.detectors if d in shot.defects]
        columns = [*(atlas.detectors[error] for error in self.errors), *([d] for d in self.defects)]
        self.rows_of = [{self.row_of[d] for d in detectors} for detectors in columns]
        self.costs = [shot.costs[error] for error in self.errors] + [DEFECT_COST] * len(self.defects)
        self.beliefs = [shot.beliefs[error] for error in self.errors]
        self.best = {c for c in range(len(columns)) if c >= len(self.errors) or self.errors[c] in shot.answer}

    def __len__(self) -> int:
        return len(self.costs) if len(self.detectors) <= self.shot.atlas.most_rows else 0

    def change_of(self, columns: set[int], solution: set[int]) -> int:
        return sum(-self.costs[c] if c in solution else self.costs[c] for c in columns)

    def fingerprint_of(self, columns: set[int]) -> int:
        return self.shot.fingerprint_of(self.errors[column] for column in columns if column < len(self.errors))

    def pieces(self, solution: set[int]) -> Iterator[tuple[set[int], int, int]]:
        """A solution differs from the best in separate *pieces*. Yields each, its change of cost and fingerprint."""
        left = solution ^ self.best
        while left:
            piece, rows = set[int](), set(self.rows_of[min(left)])
            while more := {column for column in left if rows & self.rows_of[column]}:
                piece, left, rows = piece | more, left - more, rows.union(*(self.rows_of[column] for column in more))
            yield piece, self.change_of(piece, self.best), self.fingerprint_of(piece)

    def commit(self) -> None:
        self.shot.toggle(e for column, e in enumerate(self.errors) if (column in self.best) != (e in self.shot.answer))
