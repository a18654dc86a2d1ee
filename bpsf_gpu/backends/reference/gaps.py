"""Finds rivals to an answer: solutions with another prediction, and how much more each costs."""

from collections.abc import Iterator

from bpsf_gpu.backends.base import NO_RIVAL
from bpsf_gpu.backends.reference.region import Region
from bpsf_gpu.backends.reference.search import is_doubted, regions
from bpsf_gpu.backends.reference.shot import LARGEST_KEY, Shot
from bpsf_gpu.backends.reference.solver import descend, find_cycles
from bpsf_gpu.model.atlas import RULED_OUT


def _rivals(region: Region, changes: list[int], slack: int) -> Iterator[tuple[set[int], int]]:
    """Yields the columns in which each differs, and its change of cost. `changes` has those that are kept so far.

    With the answer among the pivots, each cycle that changes the prediction leads to a rival. The shortest are followed
    downhill. Every other solve takes the nearest rival of the one before among its pivots too.
    """
    atlas, rival = region.shot.atlas, set[int]()
    for attempt in range(atlas.gap_solves):
        keys, found = [], []
        for c, belief in enumerate(region.beliefs):
            noise = atlas.noise[(c + atlas.leg_stride * attempt) % atlas.memory_strengths] if attempt else 0
            rank = 2 if c in region.best or not region.costs[c] else attempt % 2 and c in rival
            keys.append(min(belief, 2 * atlas.largest_prior) - noise - 4 * rank * atlas.largest_prior)
        cycles = find_cycles(region, keys)
        harmless = [cycle for cycle in cycles if not region.fingerprint_of(cycle[1])]
        # What a rival could save without changing the prediction, the answer saves too.
        region.best = best = descend(region, region.best, harmless)
        added = [(len(c) - 1 - 2 * len(c & best - {own}), c) for own, c in cycles if region.fingerprint_of(c)]
        for _, cycle in sorted(added, key=lambda one: min(one[0], LARGEST_KEY // 2 + 1))[: atlas.gap_descents]:
            pieces = [piece for piece in region.pieces(descend(region, best ^ cycle, harmless)) if piece[2]]
            found.append(({c for piece in pieces for c in piece[0]}, max(min(piece[1] for piece in pieces), 0)))
            yield found[-1]
            if min(changes) >= atlas.safe_gap + 2 * slack:
                break
        if not found or min(changes) >= atlas.safe_gap + slack // (attempt + 1):
            return
        rival = best ^ min(found, key=lambda one: one[1])[0]


def find_gap(shot: Shot, answer: list[int]) -> int:
    """Regions grow around the answer's errors, and those that cost nothing."""
    atlas = shot.atlas
    shot.toggle(answer)
    shot.defects.clear()  # Whatever the answer leaves unexplained stays so.
    free = [v for v, cost in shot.changed.items() if not cost and v not in shot.answer]
    seeds = [v for v in answer + free if any(atlas.observed[d] for d in atlas.detectors[v])]
    names, changes = [0] * atlas.most_rivals, [NO_RIVAL] * atlas.most_rivals
    effort = atlas.doubted_effort if is_doubted(shot) else 1

    def look(starts: list[int], unsure: set[int], sizes: list[int]) -> None:
        for _, region, _ in regions(shot, starts, unsure, sizes, 0):
            for columns, change in _rivals(region, changes, effort * atlas.gap_slack):
                name = sum((x := (region.errors[c] + 1) * 0x9E3779B1 % 2**32) ^ x >> 15 for c in columns) % 2**32
                # A new one takes the place of the first that is furthest.
                place = names.index(name) if name in names else changes.index(max(changes))
                if change < changes[place]:
                    names[place], changes[place] = name, change

    look(seeds, set(seeds), [effort * n for n in (atlas.gap_size, atlas.gap_size_for_error, atlas.most_size)])
    # The model's lightest logical error bounds the gap, unless the shot has its own costs.
    if shot.changed and min(changes) == NO_RIVAL:
        observed = [v for v, flips in enumerate(atlas.fingerprints) if flips and shot.costs[v] != RULED_OUT]
        look(observed[:1], set(), [atlas.most_size, 0, atlas.most_size])
    nearest = min(changes)
    return nearest << 32 | sum(atlas.decay[c - nearest] for c in changes if c - nearest < atlas.gap_reach)
