"""Finds rivals to an answer: solutions with another prediction, and how much more each costs."""

from collections.abc import Iterator

from bpsf_gpu.backends.base import NO_RIVAL
from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.search import is_doubted, regions
from bpsf_gpu.backends.reference.shot import LARGEST_KEY, Shot
from bpsf_gpu.backends.reference.solver import descend, find_cycles
from bpsf_gpu.model.atlas import RULED_OUT


def _solve(region: Region, attempt: int, rival: set[int]) -> Iterator[tuple[set[int], int, int]]:
    """Yields the columns in which each rival differs, its change of cost, and what the answer's twins add to that.

    With the answer among the pivots, each cycle that changes the prediction leads to a rival. The shortest are followed
    downhill. A *twin* is near the answer and predicts as it does. It counts against rivals that differ where it does.
    """
    atlas, keys = region.shot.atlas, []
    for c, belief in enumerate(region.beliefs):
        noise = atlas.noise[(c + atlas.leg_stride * attempt) % atlas.memory_strengths] if attempt else 0
        rank = 2 if c in region.best or not region.costs[c] else c in rival
        keys.append(min(belief, 2 * atlas.largest_prior) - noise - 4 * rank * atlas.largest_prior)
    cycles = find_cycles(region, keys)
    harmless = [cycle for cycle in cycles if not region.fingerprint_of(cycle[1])]
    # What a rival could save without changing the prediction, the answer saves too.
    region.best = best = descend(region, region.best, harmless)
    twins = [(c & best - {own}, k) for own, c in harmless if (k := region.change_of(c, best)) < atlas.gap_reach]
    added = [(len(c) - 1 - 2 * len(c & best - {own}), c) for own, c in cycles if region.fingerprint_of(c)]
    for _, cycle in sorted(added, key=lambda one: min(one[0], LARGEST_KEY // 2 + 1))[: atlas.gap_descents]:
        solution = descend(region, best ^ cycle, harmless)
        pieces = [piece for piece in region.pieces(solution) if piece[2]]
        odds = 2**16 + sum(atlas.decay[change] for given_up, change in twins if given_up - solution)
        change, credit = max(min(piece[1] for piece in pieces), 0), sum(odds * decay > 2**32 for decay in atlas.decay)
        yield {c for piece in pieces for c in piece[0]}, change, credit if change else 0  # A tie stays one.


def _find_rivals(region: Region, names: list[int], changes: list[int], slack: int) -> None:
    """Every other solve takes the nearest rival of the one before among its pivots too."""
    atlas, rival = region.shot.atlas, set[int]()
    for attempt in range(atlas.gap_solves):
        least = NO_RIVAL
        for columns, change, credit in _solve(region, attempt, rival if attempt % 2 else set()):
            name = sum((x := (region.errors[c] + 1) * 0x9E3779B1 % 2**32) ^ x >> 15 for c in columns) % 2**32
            place = names.index(name) if name in names else changes.index(max(changes))
            if change + credit < changes[place]:
                names[place], changes[place] = name, change + credit
            least, rival = (change, region.best ^ columns) if change < least else (least, rival)
            if min(changes) >= atlas.safe_gap + 2 * slack:
                break
        if least == NO_RIVAL or min(changes) >= atlas.safe_gap + slack // (attempt + 1):
            return


def find_gap(shot: Shot, answer: list[int]) -> int:
    """Regions grow around the answer's errors, and those that cost nothing."""
    atlas = shot.atlas
    shot.toggle(answer)
    shot.defects.clear()  # Whatever the answer leaves unexplained stays so.
    free = [v for v, cost in shot.changed.items() if not cost and v not in shot.answer]
    seeds = [v for v in answer + free if any(atlas.observed[d] for d in atlas.detectors[v])]
    names, changes = [0] * atlas.most_rivals, [NO_RIVAL] * atlas.most_rivals
    effort = atlas.doubted_effort if is_doubted(shot) else 1
    sizes = [effort * size for size in (atlas.gap_size, atlas.gap_size_for_error, atlas.most_size)]
    for _, region, _ in regions(shot, seeds, set(seeds), sizes, 0):
        _find_rivals(region, names, changes, effort * atlas.gap_slack)
    # The model's lightest logical error bounds the gap, unless the shot has its own costs.
    if shot.changed and min(changes) == NO_RIVAL:
        observed = [v for v, flips in enumerate(atlas.fingerprints) if flips and shot.costs[v] != RULED_OUT]
        for _, region, _ in regions(shot, observed[:1], set(), [atlas.most_size, 0, atlas.most_size], 0):
            _find_rivals(region, names, changes, effort * atlas.gap_slack)
    further = [change - min(changes) for change in changes]
    return min(changes) << 32 | sum(atlas.decay[more] for more in further if more < atlas.gap_reach)
