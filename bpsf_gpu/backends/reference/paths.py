"""Reroutes strings. A *link* is a part with at most two detectors, and a *string* is a run of links that are in use.

BP and solves both miss a cheaper way that passes far from anything fired. So a walk leaves one end of a string with the
string's cost as its budget, pays for each link that it takes, and earns each one in use that it gives up. If it reaches
the other end with something left, the parts get cheaper. By Lin and Kernighan's gain criterion, every cycle that pays
has a start from which the budget never runs out.
"""

from collections.abc import Iterable
from typing import NamedTuple

from bpsf_gpu.backends.reference.shot import Shot
from bpsf_gpu.model.atlas import RULED_OUT


class _Way(NamedTuple):
    at: int
    budget: int
    links: tuple[int, ...]


def is_inner(shot: Shot, link: int) -> bool:
    """Whether it has a detector that did not fire, and so lies in a longer string."""
    return not shot.fired.issuperset(shot.atlas.detectors[link])


def discounted(shot: Shot, partners: Iterable[tuple[int, int]]) -> list[int]:
    """The cost of each part, if it may make one error with a partner, of whose cost some eighths are paid."""
    atlas, costs = shot.atlas, [shot.costs[error] for error in shot.atlas.alone]
    for partner, eighths in partners:
        paid = min(shot.costs[atlas.alone[partner]], atlas.largest_prior) * eighths // 8
        for error in (e for e in atlas.composites[partner] if len(atlas.parts[e]) == 2 and shot.costs[e] != RULED_OUT):
            link = sum(atlas.parts[error]) - partner
            costs[link] = min(costs[link], max(shot.costs[error] - paid, 0))
    return costs


class _Walks:
    def __init__(self, shot: Shot, parts: list[int], costs: list[int], keeps_class: bool) -> None:
        self.shot, self.atlas, self.costs, self.keeps_class = shot, shot.atlas, costs, keeps_class
        self.parts, self.used, self.boundary = list(parts), set(parts), shot.atlas.num_detectors
        self.room, self.sources = 0, list[tuple[_Way, int]]()  # Ways that just gave up a string, with their goals.

    def step(self, way: _Way, link: int, gives_up: bool) -> _Way:
        self.room -= 1
        gain = min(self.costs[link], self.atlas.largest_prior) if gives_up else -self.costs[link]
        to = sum([*self.atlas.detectors[link], self.boundary][:2]) - way.at
        return _Way(to, way.budget + gain, (*way.links, link))

    def follow(self, way: _Way, barred: Iterable[int]) -> _Way:
        """Gives up the rest of a string."""
        free = self.used.difference(barred)
        while way.at != self.boundary and self.room > 0 and (more := free.intersection(self.atlas.links[way.at])):
            way, free = self.step(way, min(more), True), free - {min(more)}
        return way

    def keep(self, way: _Way, goal: int) -> None:
        if self.room > 0 and all((o.at, g) != (way.at, goal) or o.budget < way.budget for o, g in self.sources):
            self.room -= 1
            self.sources.append((way, goal))

    def flood(self, source: _Way, goal: int) -> _Way | None:
        """Spreads as far as the budget lasts, and returns a way that arrives."""
        ways, best = [source], {source.at: source}
        for way in (way for way in ways if way.at != self.boundary and way is best[way.at]):
            for link in self.atlas.links[way.at]:
                room, longer = self.room, self.step(way, link, False)
                if room > 0 and longer.budget > best.get(longer.at, _Way(0, 0, ())).budget:
                    ways.append(longer)
                    best[longer.at] = longer
                else:
                    self.room = room
        for way in (way for way in ways[1:] if way is best[way.at] and way.at in {self.boundary, *self.shot.fired}):
            if (end := self.follow(way, source.links)) is not way or way.at == self.boundary:
                self.keep(end, goal)
        return best.get(goal)

    def leave_boundary(self, source: _Way, goal: int, origin: int) -> None:
        """A way goes on by a string that ends there, or by the shortest path to a fired detector.

        Only those count that a lightest logical error could hold together with the origin, going by their numbers.
        """
        atlas, reach = self.atlas, 2 * self.atlas.trusted_cost * self.atlas.card_span

        def is_near(detector: int) -> bool:
            return not atlas.trusted_cost or abs(detector - origin) * atlas.cheapest <= reach

        for part in (p for p in self.parts if len(atlas.detectors[p]) == 1 and p in self.used - set(source.links)):
            if self.room > 0 and is_near(atlas.detectors[part][0]):
                way = self.step(source, part, True)
                self.keep(way if way.at == goal else self.follow(way, way.links), goal)
        starts = (d for d in self.shot.fired if atlas.observed[d] and atlas.exit_costs[d] < source.budget)
        for start in sorted(filter(is_near, starts)):
            way = source._replace(at=start)
            while way.at != self.boundary and self.room > 0:
                way = self.step(way, atlas.exits[way.at], False)
            if way.at == self.boundary and (way := way._replace(at=start)).budget > 0:
                self.keep(way if start == goal else self.follow(way, source.links), goal)

    def find_cycle(self, link: int, walked: set[int]) -> _Way | None:
        """A way that gives up the link's string, and is cheaper."""
        self.room, self.sources, first = self.atlas.most_steps, [], self.atlas.detectors[link][0]
        one = self.step(_Way(first, 0, ()), link, True)
        half = self.follow(one._replace(at=first), one.links)
        string = self.follow(half._replace(at=one.at), half.links)
        walked.update(string.links)
        self.keep(string._replace(at=half.at), string.at)
        self.keep(string, half.at)
        for source, goal in self.sources:
            if source.at == self.boundary != goal and not self.keeps_class:
                self.leave_boundary(source, goal, first)
            elif source.at in (goal, self.boundary):
                if source.at == goal and source.budget:
                    return source
            elif arrival := self.flood(source, goal):
                return arrival
        return None


def reroute(shot: Shot, parts: list[int], costs: list[int] | None = None) -> tuple[list[int], bool]:
    """Returns cheaper parts, and whether they predict otherwise. With `costs`, it keeps their class.

    Without, it goes by *rough* costs, those of any error that has the link, since the rest of the answer would change
    too. Where every detector along a cycle fired, BP compares its two halves well, so it then starts from inner links.
    """
    atlas, flips, again = shot.atlas, 0, True
    walks = _Walks(shot, parts, costs or (discounted(shot, []) if shot.changed else atlas.part_costs), bool(costs))
    while again:
        again, walked = False, set[int]()
        for link in (p for p in walks.parts if len(atlas.detectors[p]) <= 2 and (costs or is_inner(shot, p))):
            if link in walks.used - walked and len(walks.parts) <= len(parts) + atlas.most_steps:
                way = walks.find_cycle(link, walked)
                if way and not ((change := shot.fingerprint_of(atlas.alone[k] for k in way.links)) and costs):
                    again, flips = True, flips ^ change
                    for other in reversed(way.links):
                        walks.used ^= {other}
                        walks.parts += [other] * (other in walks.used)
    return [part for part in dict.fromkeys(walks.parts) if part in walks.used], bool(flips)
