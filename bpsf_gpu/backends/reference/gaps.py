"""Finds rivals to a correction: solutions with another prediction, and how much more each costs."""

from collections.abc import Iterator
from typing import NamedTuple

from bpsf_gpu.backends.base import NO_RIVAL
from bpsf_gpu.backends.reference.osd import NullVector, components, find_null_vectors, greedy_exchange
from bpsf_gpu.backends.reference.region import Region, Sizes, for_each_region
from bpsf_gpu.backends.reference.shot import MAX_KEY, Shot
from bpsf_gpu.backends.reference.uncertainty import is_slow, needs_redecoding
from bpsf_gpu.graph.params import LEG_STRIDE, MEMORY_STRENGTHS
from bpsf_gpu.search.graph import RULED_OUT


def find_gap(shot: Shot, correction: list[int]) -> tuple[int, int]:
    """Returns the fields of `Rivals`. Regions grow around the correction's errors, and those that cost nothing."""
    graph, params = shot.graph, shot.params
    shot.toggle(correction)
    shot.unsatisfied.clear()  # Whatever the correction leaves unexplained stays so.
    free = [variable for variable, cost in shot.own_costs.items() if not cost and variable not in shot.correction]
    seeds = [error for error in correction + free if any(graph.is_observed[d] for d in graph.detectors[error])]
    shot.is_distrusted = is_slow(shot)
    effort = params.uncertain_effort if needs_redecoding(shot) else 1
    rivals = _RivalList(shot, effort * params.gap_slack)
    sizes = Sizes(params.gap_size, params.gap_size_for_error, params.max_region_size).times(effort)
    for_each_region(shot, seeds, set(seeds), sizes, 0, rivals.search)

    # The model's lightest logical error bounds the gap, unless the shot has its own costs.
    if shot.own_costs and rivals.nearest == NO_RIVAL:
        observed = [v for v, class_hash in enumerate(graph.class_hashes) if class_hash and shot.costs[v] != RULED_OUT]
        for_each_region(
            shot, observed[:1], set(), Sizes(params.max_region_size, 0, params.max_region_size), 0, rivals.search
        )
    return rivals.nearest, rivals.odds()


class _Rival(NamedTuple):
    columns: set[int]  # Those in which it differs from the correction.
    change: int  # Of the cost.
    credit: int  # What the correction's degeneracy adds to that.


class _RivalList:
    """The nearest distinct rivals so far."""

    def __init__(self, shot: Shot, slack: int) -> None:
        self._params, self._slack = shot.params, slack
        self._names, self._changes = [0] * shot.params.max_rivals, [NO_RIVAL] * shot.params.max_rivals

    @property
    def nearest(self) -> int:
        return min(self._changes)

    def odds(self) -> int:
        further = [change - self.nearest for change in self._changes]
        return sum(int(self._params.decay[more]) for more in further if more < self._params.gap_reach)

    def _record(self, errors: list[int], change: int) -> None:
        """A rival is known by a hash of its errors. A new one takes the place of the first that is furthest."""
        spread = [(error + 1) * 0x9E3779B1 % 2**32 for error in errors]
        name = sum(x ^ x >> 15 for x in spread) % 2**32
        place = self._names.index(name) if name in self._names else self._changes.index(max(self._changes))
        if change < self._changes[place]:
            self._names[place], self._changes[place] = name, change

    def search(self, region: Region) -> bool:
        """Every other OSD takes the nearest rival of the one before among its pivots too."""
        params, previous = self._params, set[int]()
        for attempt in range(params.gap_solves):
            least = NO_RIVAL
            for rival in _rivals_by_osd(region, _keys(region, attempt, previous if attempt % 2 else set())):
                self._record([region.errors[column] for column in rival.columns], rival.change + rival.credit)
                if rival.change < least:
                    least, previous = rival.change, region.best ^ rival.columns
                if self.nearest >= params.safe_gap + 2 * self._slack:
                    break
            if least == NO_RIVAL or self.nearest >= params.safe_gap + self._slack // (attempt + 1):
                break
        return True


def _keys(region: Region, attempt: int, favoured: set[int]) -> list[int]:
    """The correction and what is free come first, then the favoured columns. All but the first attempt add noise."""
    params, keys = region.shot.params, []
    for column, posterior in enumerate(region.min_posteriors):
        noise = int(params.noise[(column + LEG_STRIDE * attempt) % MEMORY_STRENGTHS]) if attempt else 0
        rank = 2 if column in region.best or not region.costs[column] else int(column in favoured)
        keys.append(min(posterior, 2 * params.max_prior) - noise - 4 * rank * params.max_prior)
    return keys


def _rivals_by_osd(region: Region, keys: list[int]) -> Iterator[_Rival]:
    """With the correction among the pivots, each null vector that changes the prediction leads to a rival. Those that
    add the fewest errors are followed downhill."""
    params, harmless, logical = region.shot.params, list[NullVector](), list[NullVector]()
    for vector in find_null_vectors(region, keys):
        (logical if region.class_hash_of(vector.columns) else harmless).append(vector)
    # What a rival could save without changing the prediction, the correction saves too.
    region.best = best = greedy_exchange(region, region.best, harmless)
    degenerate = []
    for dependent, columns in harmless:
        if (change := region.change_of(columns, best)) < params.gap_reach:
            degenerate.append((columns & best - {dependent}, change))

    def errors_added(vector: NullVector) -> int:
        pivots = vector.columns - {vector.dependent}
        return min(len(pivots) - 2 * len(pivots & best), MAX_KEY // 2 + 1)

    for vector in sorted(logical, key=errors_added)[: params.gap_descents]:
        solution = greedy_exchange(region, best ^ vector.columns, harmless)
        rival = [component for component in components(region, solution) if component.class_hash]
        change = max(min(component.change for component in rival), 0)
        credit = _credit_for_degeneracy(region, degenerate, solution) if change else 0  # A tie stays one.
        yield _Rival({column for component in rival for column in component.columns}, change, credit)


def _credit_for_degeneracy(region: Region, degenerate: list[tuple[set[int], int]], rival: set[int]) -> int:
    """A *degenerate* correction is near the chosen one and predicts as it does. Each comes with the columns that it
    gives up, and its change of cost. Those that differ where the rival does count against it, by the cost returned."""
    decay = region.shot.params.decay.tolist()
    odds = 2**16 + sum(decay[change] for given_up, change in degenerate if given_up - rival)
    return sum(odds * each > 2**32 for each in decay)
