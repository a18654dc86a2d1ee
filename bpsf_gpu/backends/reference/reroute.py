"""Reroutes strings. A part is *graphlike* if it has at most two detectors, and a *string* is a run of those in use.

BP and OSD both miss a cheaper path that passes far from anything fired. So a path leaves one end of a string with the
string's cost as its budget, pays for each part that it takes, and earns each one in use that it gives up. If it reaches
the other end with something left, the parts get cheaper. By Lin and Kernighan's gain criterion, every cycle that pays
has a start from which the budget never runs out.
"""

from collections.abc import Iterable
from typing import NamedTuple

from bpsf_gpu.backends.reference.lsd import repair_all
from bpsf_gpu.backends.reference.osd import take_cheaper
from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.search.graph import RULED_OUT


class Rerouted(NamedTuple):
    parts: list[int]
    is_rival: bool  # Whether they predict otherwise.


def try_reroute(shot: Shot) -> None:
    """If rough costs favour another prediction, it is offered as it is, and again after it has been drawn towards the
    fired detectors of the other bases."""
    rival = reroute(shot, shot.held_parts(are_observed=True))
    if not rival.is_rival:
        return
    repair_all(shot, are_required=False, spares_required=True)
    params, graph = shot.params, shot.graph
    partners = [
        (part, params.partner_eighths)
        for detector in shot.fired
        if not graph.is_observed[detector]
        for part in graph.graphlike_at[detector]
    ]
    _try_parts(shot, rival.parts)
    _try_parts(shot, reroute(shot, rival.parts, discounted_costs(shot, partners)).parts)


def _try_parts(shot: Shot, observed: list[int]) -> None:
    """Reroutes the other bases to suit these observed parts, and takes each component that is truly cheaper."""
    costs = discounted_costs(shot, [(part, shot.params.partner_eighths) for part in observed])
    others = reroute(shot, shot.held_parts(are_observed=False), costs).parts
    # In a window, observed parts lie next to others of their basis. So a part may be in both lists, and then cancels.
    errors = shot.errors_from_parts(set(observed).symmetric_difference(others))
    if any(shot.costs[error] == RULED_OUT for error in errors):
        return
    region = Region(shot, sorted(errors ^ shot.correction))
    if region.is_solvable:
        take_cheaper(region, region.best.symmetric_difference(range(len(region.errors))))
        region.commit()


def reroute(shot: Shot, parts: list[int], costs: list[int] | None = None) -> Rerouted:
    """With `costs`, the parts keep their logical class.

    Without, it goes by *rough* costs, those of any error that has the part, since the rest of the correction would
    change too. Where every detector along a cycle fired, BP compares its halves well, so only inner parts start a path.
    """
    rough_costs = discounted_costs(shot, []) if shot.own_costs else shot.graph.part_costs
    finder = _PathFinder(shot, parts, costs or rough_costs, keeps_class=bool(costs))
    while finder.reroute_each_string(max_parts=len(parts) + shot.params.max_steps):
        pass
    return Rerouted([part for part in dict.fromkeys(finder.parts) if part in finder.used], finder.class_change != 0)


def discounted_costs(shot: Shot, partners: Iterable[tuple[int, int]]) -> list[int]:
    """The cost of each part, if it may make one error with a partner, of whose cost some eighths are paid."""
    graph, costs = shot.graph, [shot.costs[error] for error in shot.graph.error_of_part]
    for partner, eighths in partners:
        paid = shot.capped_own_cost(partner) * eighths // 8
        for error in graph.composites[partner]:
            if len(graph.parts[error]) == 2 and shot.costs[error] != RULED_OUT:
                part = sum(graph.parts[error]) - partner
                costs[part] = min(costs[part], max(shot.costs[error] - paid, 0))
    return costs


def _is_inner(shot: Shot, part: int) -> bool:
    """Whether it has a detector that did not fire, and so lies in a longer string."""
    return not shot.fired.issuperset(shot.graph.detectors[part])


class _Path(NamedTuple):
    at: int
    budget: int
    parts: tuple[int, ...]


class _PathFinder:
    def __init__(self, shot: Shot, parts: list[int], costs: list[int], keeps_class: bool) -> None:
        self.shot, self.graph, self.costs, self.keeps_class = shot, shot.graph, costs, keeps_class
        self.parts, self.used = list(parts), set(parts)  # The list has every part that has been in use.
        self.class_change = 0
        self._boundary = shot.plan.graph.num_detectors
        self._steps_left = 0
        self._sources: list[tuple[_Path, int]] = []  # Paths that have just given up a string, with their goals.

    def reroute_each_string(self, max_parts: int) -> bool:
        """Returns whether any got cheaper."""
        has_changed, walked = False, set[int]()
        for part in self.parts:
            is_start = len(self.graph.detectors[part]) <= 2 and (self.keeps_class or _is_inner(self.shot, part))
            if not is_start or part not in self.used or part in walked or len(self.parts) > max_parts:
                continue
            path = self._find_cycle(part, walked)
            if path is None:
                continue
            class_change = self.shot.class_hash_of(self.graph.error_of_part[other] for other in path.parts)
            if class_change and self.keeps_class:
                continue
            has_changed, self.class_change = True, self.class_change ^ class_change
            for other in reversed(path.parts):
                self.used ^= {other}
                if other in self.used:
                    self.parts.append(other)
        return has_changed

    def _find_cycle(self, part: int, walked: set[int]) -> _Path | None:
        """A path that gives up the part's string, and is cheaper."""
        self._steps_left, self._sources = self.shot.params.max_steps, []
        origin = self.graph.detectors[part][0]
        across = self._step(_Path(origin, 0, ()), part, gives_up=True)
        half = self._follow(across._replace(at=origin), across.parts)
        string = self._follow(half._replace(at=across.at), half.parts)
        walked.update(string.parts)
        self._keep(string._replace(at=half.at), string.at)
        self._keep(string, half.at)
        for source, goal in self._sources:
            if source.at == goal:
                if source.budget:
                    return source
            elif source.at != self._boundary:
                if arrival := self._flood(source, goal):
                    return arrival
            elif not self.keeps_class:
                self._leave_boundary(source, goal, origin)
        return None

    def _extended(self, path: _Path, part: int, gives_up: bool) -> _Path:
        gain = min(self.costs[part], self.shot.params.max_prior) if gives_up else -self.costs[part]
        first, second = [*self.graph.detectors[part], self._boundary][:2]
        return _Path(first + second - path.at, path.budget + gain, (*path.parts, part))

    def _step(self, path: _Path, part: int, gives_up: bool) -> _Path:
        self._steps_left -= 1
        return self._extended(path, part, gives_up)

    def _follow(self, path: _Path, barred: Iterable[int]) -> _Path:
        """Gives up the rest of a string."""
        free = self.used.difference(barred)
        while path.at != self._boundary and self._steps_left > 0:
            part = min(free.intersection(self.graph.graphlike_at[path.at]), default=None)
            if part is None:
                break
            path = self._step(path, part, gives_up=True)
            free.remove(part)
        return path

    def _keep(self, path: _Path, goal: int) -> None:
        """Keeps a path for later, unless an earlier one got there with as much."""
        for other, other_goal in self._sources:
            if (other.at, other_goal) == (path.at, goal) and other.budget >= path.budget:
                return
        if self._steps_left > 0:
            self._steps_left -= 1
            self._sources.append((path, goal))

    def _flood(self, source: _Path, goal: int) -> _Path | None:
        """Spreads as far as the budget lasts, and returns a path that arrives."""
        paths, best = [source], {source.at: source}
        for path in paths:
            if path.at == self._boundary or path is not best[path.at]:
                continue
            for part in self.graph.graphlike_at[path.at]:
                longer = self._extended(path, part, gives_up=False)
                if self._steps_left > 0 and longer.budget > (best[longer.at].budget if longer.at in best else 0):
                    self._steps_left -= 1
                    paths.append(longer)
                    best[longer.at] = longer
        for path in paths[1:]:
            if path is best[path.at] and (path.at == self._boundary or path.at in self.shot.fired):
                end = self._follow(path, source.parts)
                if end is not path or path.at == self._boundary:
                    self._keep(end, goal)
        return best.get(goal)

    def _is_near(self, detector: int, origin: int) -> bool:
        """Whether a lightest logical error could hold both, going by their numbers."""
        graph, half = self.shot.plan.search_graph, self.shot.params.trusted_cost
        return not half or abs(detector - origin) * graph.min_cost <= 2 * half * graph.part_span

    def _leave_boundary(self, source: _Path, goal: int, origin: int) -> None:
        """A path goes on by a string that ends there, or by the shortest path to a fired detector.

        Only those nearby count, or a long experiment's would use up the steps.
        """
        graph, free = self.graph, self.used.difference(source.parts)
        for part in self.parts:
            is_end = len(graph.detectors[part]) == 1 and part in free
            if is_end and self._steps_left > 0 and self._is_near(graph.detectors[part][0], origin):
                path = self._step(source, part, gives_up=True)
                self._keep(path if path.at == goal else self._follow(path, path.parts), goal)
        for start in sorted(self.shot.fired):
            if (
                not graph.is_observed[start]
                or graph.boundary_costs[start] >= source.budget
                or not self._is_near(start, origin)
            ):
                continue
            path = source._replace(at=start)
            while path.at != self._boundary and self._steps_left > 0:
                path = self._step(path, graph.boundary_paths[path.at], gives_up=False)
            if path.at == self._boundary and path.budget > 0:
                path = path._replace(at=start)
                self._keep(path if start == goal else self._follow(path, source.parts), goal)
