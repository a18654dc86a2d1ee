"""One clock for the host, whose time is measured, and the GPU, whose time is modelled."""

import collections
import contextlib
import dataclasses
import time
from collections.abc import Iterator


@dataclasses.dataclass
class Phase:
    """A stretch of a kernel or a copy."""

    name: str
    seconds: float  # That are left of it, if nothing else runs.
    share: float  # Of the GPU that it takes.


class Timeline:
    """A stream's phases, in order."""

    def __init__(self) -> None:
        self.phases, self.queued = collections.deque[Phase](), 0

    def add(self, phase: Phase) -> None:
        self.phases.append(phase)
        self.queued += 1

    def has_reached(self, place: int) -> bool:
        return self.queued - len(self.phases) >= place


class Clock:
    """Stands in for the module `time`. `spent` says where the GPU's time has gone."""

    def __init__(self) -> None:
        self.timelines, self.spent = list[Timeline](), collections.defaultdict[str, float](float)
        self._now, self._resumed, self._is_paused = 0.0, time.thread_time(), False

    @contextlib.contextmanager
    def paused(self, charge: float = 0.0) -> Iterator[None]:
        """What runs inside is the model's own, and counts as taking `charge`."""
        if self._is_paused:
            yield
            return
        self._is_paused = True
        self.advance(time.thread_time() - self._resumed + charge)
        try:
            yield
        finally:
            self._resumed, self._is_paused = time.thread_time(), False

    def monotonic(self) -> float:
        with self.paused():
            return self._now

    perf_counter = monotonic

    def sleep(self, seconds: float) -> None:
        with self.paused(seconds):
            pass

    def advance(self, seconds: float) -> None:
        while seconds > 0:
            seconds -= self._step(seconds)

    def wait_for(self, timeline: Timeline, place: int) -> None:
        with self.paused():
            while not timeline.has_reached(place):
                self._step(float("inf"))

    def _step(self, most: float) -> float:
        """Goes on until some phase ends, and returns how long that took."""
        running = [timeline for timeline in self.timelines if timeline.phases]
        crowding = max(sum(timeline.phases[0].share for timeline in running), 1)
        seconds = min([most, *(timeline.phases[0].seconds * crowding for timeline in running)])
        idle = seconds
        for timeline in running:
            phase = timeline.phases[0]
            phase.seconds -= seconds / crowding
            self.spent[phase.name] += seconds * phase.share / crowding
            idle -= seconds * phase.share / crowding
            if phase.seconds < 1e-12:
                timeline.phases.popleft()
        self.spent["idle, with kernels under way" if running else "idle, waiting for the host"] += idle
        self._now += seconds
        return seconds
