"""The sieve explains a shot of separate faults without BP, in a time that follows its fired detectors.

Parts that could stand in for each other join their detectors into a *cluster*. A wrong answer holds about half of a
logical error, strung together by the true one. So a cluster that costs that much is *troubled*, and so is
a detector that stays lit.
"""

from collections.abc import Iterator

from bpsf_gpu.backends.reference.shot import Layout

_LONGEST_MOVE = 3


def is_too_dense(atlas: Layout, fired: int) -> bool:
    """Whether a first pass is quicker than the sieve, for a shot with so many fired detectors."""
    return bool(fired * atlas.sweep_gain > atlas.sweep_size)


def sift(atlas: Layout, fired: set[int], limit: int) -> tuple[list[int], list[int] | None]:
    """Parts that give these detectors, apart from some troubled ones; and those, or None if a first pass is quicker."""
    detectors, costs, lit, chosen = atlas.detectors, atlas.part_costs, set(fired), dict[int, bool]()
    clusters, burdens = {d: {d} for d in fired}, dict.fromkeys(fired, 0)

    def join(detector: int, others: set[int]) -> None:
        cluster = clusters[detector].union(*(clusters[other] for other in others))
        clusters.update(dict.fromkeys(cluster, cluster))

    def is_heavy(detector: int) -> bool:
        return sum(burdens[d] for d in clusters[detector]) >= limit

    def list_troubled() -> list[int] | None:
        troubled = [d for d in sorted(fired) if d in lit or is_heavy(d)]
        is_hopeless = is_too_dense(atlas, 2 * len(troubled)) or sum(map(is_heavy, troubled)) > atlas.most_heavy
        return None if is_hopeless else troubled

    def take(move: list[int], detector: int) -> None:
        """Parts after a move's first hide a detector between them, which counts as half a part."""
        for place, part in enumerate(move):
            weight = min(atlas.costs[atlas.alone[part]], atlas.largest_prior)  # As a logical error is weighed.
            burdens[detector] += (-1 if chosen.get(part) else 1) * (weight * (3 if place else 2) // 2)
            lit.symmetric_difference_update(detectors[part])
            chosen[part] = not chosen.get(part)

    def moves(origin: int, at: int, move: list[int], now: set[int], left: int) -> Iterator[tuple[int, list[int]]]:
        """Each way to go on with a few parts that together put out lit detectors and light none, with its gain."""
        for part in (atlas.sieved[rank] for rank in atlas.cards_at[at]):
            on, size = len(now.intersection(detectors[part])), len(detectors[part])
            is_string = len(move) + left == _LONGEST_MOVE  # The longest moves are strings of links.
            if (on if left == 1 else 2 * on) < size or move[-1:] == [part] or (is_string and size > 2):
                continue
            join(origin, fired.intersection(detectors[part]) if on == size else set())
            longer, after = [*move, part], now.symmetric_difference(detectors[part])
            if not (newly_lit := [d for p in longer for d in detectors[p] if d in after and d not in lit]):
                change = sum(-costs[p] if chosen.get(p) else costs[p] for p in longer)
                yield atlas.detector_worth * (len(lit) - len(after)) - change, longer
            elif left > 1:
                yield from moves(origin, newly_lit[-1], longer, after, left - 1)

    for part in (atlas.sieved[rank] for rank in sorted(rank for d in fired for rank in atlas.cards_from[d])):
        if fired.issuperset(detectors[part]):
            join(detectors[part][0], set(detectors[part]))
            take([part] if lit.issuperset(detectors[part]) else [], detectors[part][0])
    # The first trouble is reason enough to ask whether the rest is worth the work.
    troubled = list_troubled() if any(map(is_heavy, fired)) else []
    for detector in (d for d in sorted(fired) if d in lit and not is_heavy(d) and troubled is not None):
        found = list(moves(detector, detector, [], lit, _LONGEST_MOVE - 1))
        if all(gain < 0 for gain, _ in found):
            found += moves(detector, detector, [], lit, _LONGEST_MOVE)
        take(max(found, key=lambda gain_and_move: gain_and_move[0], default=(0, []))[1], detector)
        if not troubled and (not found or is_heavy(detector)):
            troubled = list_troubled()
    return [part for part, is_chosen in chosen.items() if is_chosen], troubled and list_troubled()
