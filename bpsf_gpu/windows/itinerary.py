"""Every window of a record with its decoder, built ahead, so that a stream never waits for one."""

import bisect
import dataclasses
from typing import NamedTuple

from bpsf_gpu.core.pipeline import Pipeline
from bpsf_gpu.windows.graphs import MAX_KEPT_EDGES, Graphs
from bpsf_gpu.windows.plan import Plan

_MAX_LISTED = 20_000


class Window(NamedTuple):
    decoder: Pipeline
    commit: int  # In detectors.


@dataclasses.dataclass(frozen=True)
class Cycle:
    """Some windows that come round and round, until there have been `count`."""

    windows: list[Window]
    count: int


def _end_of_repeats(plan: Plan, graphs: Graphs, index: int, period: int) -> int:
    """The first window from `index` on that is not like the one a period before. Within one loop, all are."""

    def differs(later: int) -> bool:
        return graphs.key_of(*plan.bounds(later)) != graphs.key_of(
            *plan.bounds(index - period + (later - index) % period)
        )

    return bisect.bisect_left(range(plan.timeline.num_rounds + period + 1), True, lo=index, key=differs)


def make_itinerary(plan: Plan, graphs: Graphs) -> list[Cycle]:
    """It stops short where the windows that differ are too many to keep."""
    cycles, listed, seen = list[Cycle](), list[Window](), dict[object, int]()
    edges, index = dict[int, int](), 0
    for _ in range(_MAX_LISTED):
        start, commit, end = bounds = plan.bounds(index)
        if (key := graphs.key_of(*bounds)) in seen and not plan.timeline.has_nested_loops:
            period = index - seen[key]
            count = _end_of_repeats(plan, graphs, index, period) - index
            cycles += [Cycle(listed, len(listed)), Cycle(listed[-period:], count)]
            listed, seen, index = [], {}, index + count
            continue
        listed.append(Window(decoder := graphs.decoder(*bounds), commit - start))
        seen[key], edges[id(decoder)], index = index, decoder.model.detectors.nnz + 10_000, index + 1
        if end == plan.timeline.num_detectors or sum(edges.values()) > MAX_KEPT_EDGES // 2:
            break
    return [*cycles, Cycle(listed, len(listed))]
