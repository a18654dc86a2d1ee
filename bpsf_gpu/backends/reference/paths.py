"""Reroutes strings. A *link* is a part with at most two detectors, and a *string* is a run of held links.

BP and solves both miss a cheaper way that passes far from anything fired. So a walk leaves one end of a string with the
string's cost as its budget, pays for each link that it takes, and earns each held link that it gives up. If it reaches
the other end with something left, the answer gets cheaper. By Lin and Kernighan's gain criterion, every cycle that pays
has a start from which the budget never runs out.
"""

from collections.abc import Callable

from bpsf_gpu.backends.reference.shot import Shot

Arrival = tuple[int, list[int]]  # What is left of the budget, and the links that led there.


def is_inner(shot: Shot, link: int) -> bool:
    """Whether it has a detector that did not fire, and so lies in a longer string."""
    return not shot.fired.issuperset(shot.atlas.detectors[link])


class _Paths:
    def __init__(self, shot: Shot) -> None:
        self.shot, self.atlas, self.boundary = shot, shot.atlas, shot.atlas.num_detectors
        self.parts, self.held = shot.parts(), set(shot.held)  # The first lists all that are held, or have been.

    def is_link(self, part: int) -> bool:
        return len(self.atlas.detectors[part]) <= 2 and self.shot.is_observed(part)

    def across(self, link: int, at: int) -> int:
        return sum([*self.atlas.detectors[link], self.boundary][:2]) - at

    def worth(self, link: int) -> int:
        return min(self.shot.costs[self.atlas.alone[link]], self.atlas.largest_prior)

    def follow(self, at: int, string: list[int]) -> int:
        """Adds the rest of a string, and returns its end."""
        while at != self.boundary and (more := [k for k in self.atlas.links[at] if k in self.held and k not in string]):
            string.append(more[0])
            at = self.across(more[0], at)
        return at

    def walk(self, start: int, goal: int, string: list[int]) -> list[Arrival]:
        """The best arrivals at the boundary and at the goal. It leaves the boundary only by held links."""
        best = {start: sum(map(self.worth, string))}
        steps = [(start, best[start], list[int]())]
        anchors = [p for p in self.parts if len(self.atlas.detectors[p]) == 1 and p in self.held and self.is_link(p)]
        for at, budget, path in steps:
            for link in () if budget < best[at] else anchors if at == self.boundary else self.atlas.links[at]:
                left, to = budget - self.shot.costs[self.atlas.alone[link]], self.across(link, at)
                if link in self.held:
                    left = 0 if link in string or link in path else budget + self.worth(link)
                if left > best.get(to, 0) and len(steps) < self.atlas.most_steps:
                    best[to] = left
                    steps.append((to, left, [link, *path]))
        arrivals = {at: (budget, path) for at, budget, path in steps}
        return [arrivals.get(at, (0, [])) for at in (self.boundary, goal)]

    def cheaper_way(self, string: list[int]) -> list[int] | None:
        """Completes the string, which comes with one link."""
        first = self.atlas.detectors[string[0]][0]
        ends = self.follow(first, string), self.follow(self.across(string[0], first), string)
        (left, loop), (right, other_loop) = self.walk(*ends, string), self.walk(ends[1], ends[0], string)
        if loop[0] or other_loop[0]:
            return (loop if loop[0] >= other_loop[0] else other_loop)[1]
        pays = left[0] and right[0] and left[0] + right[0] > sum(map(self.worth, string))
        return left[1] + right[1] if pays and not set(left[1]) & set(right[1]) else None

    def improve(self, is_start: Callable[[int], bool]) -> bool:
        """Walks from each string with a link that passes the test until none gains."""
        has_changed, again, room = False, True, len(self.parts) + 2 * self.atlas.most_steps
        while again:
            again, walked = False, set[int]()
            for part in self.parts:
                if part not in self.held or part in walked or not self.is_link(part) or not is_start(part):
                    continue
                way = self.cheaper_way(string := [part])
                walked.update(string)
                if way is not None and len(self.parts) + len(string) + len(way) <= room:
                    again = has_changed = True
                    for link in string + way:
                        self.held ^= {link}
                        self.parts += [link] * (link in self.held)
        return has_changed


def reroute(shot: Shot, is_start: Callable[[int], bool]) -> None:
    """Takes the rerouted parts if errors that hold them cost less than the answer."""
    if (paths := _Paths(shot)).improve(is_start):
        old, cost = set(shot.answer), shot.cost()
        shot.toggle(old)
        if not shot.lift(paths.held) or shot.cost() >= cost:
            shot.toggle(shot.answer ^ old)
