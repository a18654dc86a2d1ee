"""Cuts a batch into flights, and keeps two under way so that copies overlap with compute."""

import collections
import contextlib
import time
from collections.abc import Callable, Generator
from typing import Any

from bpsf_gpu.backends.base import PENDING, Purpose
from bpsf_gpu.backends.cuda.flight import Cargo, Flight
from bpsf_gpu.backends.cuda.launcher import Launcher
from bpsf_gpu.backends.cuda.plan import LAUNCH_SECONDS, most_doubts, most_shots

STREAMS = 2
_FIRST_FLIGHT = 256  # Shots, at least. Later flights are sized by how the earlier ones went.
_WORTH_GROWING = 1.5  # The best size wavers with the shots, and each new largest one needs new memory.


def _wait(event: Any) -> float:
    began = time.monotonic()
    event.synchronize()
    return time.monotonic() - began


class Schedule:
    """`memory` is for one flight. The flights' sizes do not change the bits."""

    def __init__(self, launcher: Launcher, memory: int) -> None:
        self._launcher, self._plan, self._cupy, self.memory = launcher, launcher.plan, launcher.libraries.cupy, memory
        self._streams = [self._cupy.cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
        self._largest: dict[tuple, int] = {}  # For each stream and kind of flight, the shots that the pool can hold.
        # The shots that a flight can take in its time; or with solves the doubted ones, and their share.
        self._pace, self._doubted_share = max(self._plan.hard_shots_in_time, _FIRST_FLIGHT), 1.0

    def has_room(self, memory: int) -> bool:
        return bool(most_shots(self._plan, memory) and self._launcher.has_workspace(memory))

    def wait_for_reads(self, cargo: Cargo) -> None:
        """With shots on the device, the caller's stream reads a flight's arrays. They must outlive that."""
        if not cargo.is_on_host:
            self._cupy.cuda.get_current_stream().synchronize()

    def flights(
        self,
        cargo: Cargo,
        scope: Callable[[], contextlib.AbstractContextManager[None]],
        streaming: bool = False,
        is_retry: bool = False,
    ) -> Generator[Flight, None, None]:
        """Yields each flight once it has reached its first checkpoint, and the next one is under way."""
        flying: collections.deque[Flight] = collections.deque()
        start, turn, all_doubted = 0, 0, is_retry or cargo.purpose == Purpose.GAPS
        try:
            while start < len(cargo) or flying:
                if start < len(cargo) and len(flying) < STREAMS:
                    flying.append(self._take_off(turn % STREAMS, start, cargo, streaming, all_doubted))
                    start, turn = flying[-1].rows.stop, turn + 1
                    continue
                waited = _wait(flying[0].checkpoints[0].event)
                yield flying[0]
                self.wait_for_reads(cargo)
                self._adapt(flying[0], waited + _wait(flying[0].checkpoints[-1].event), all_doubted)
                flying.popleft().release()
        finally:  # Also after an error, or if the caller stops early, which may be outside the scope.
            with scope():
                if flying:
                    self.wait_for_reads(cargo)
                for flight in flying:
                    flight.release()

    def _adapt(self, flight: Flight, seconds: float, all_doubted: bool) -> None:
        """Ctrl-C waits for the flights under way, so each should be short. With solves, they stop by themselves."""
        shots = flight.rows.stop - flight.rows.start
        if self._plan.doubt_bytes:
            doubted, left = int(flight.doubted[0]), int((flight.checkpoints[-1].status == PENDING).sum())
            self._pace = max(doubted - left, _FIRST_FLIGHT) if left else max(self._pace, doubted + doubted // 4)
            if not all_doubted and shots >= _FIRST_FLIGHT:
                self._doubted_share = min(1.1 * (doubted + 10) / shots, 1)
        elif seconds > LAUNCH_SECONDS:
            self._pace = max(int(shots * LAUNCH_SECONDS / seconds), self._plan.hard_shots_in_time)
        elif seconds < LAUNCH_SECONDS / 2:
            self._pace = max(self._pace, 2 * shots)

    def _next_size(self, cargo: Cargo, all_doubted: bool) -> int:
        pace = self._pace
        if self._plan.doubt_bytes:
            pace = int(min(pace, most_doubts(self._plan, self.memory)) / (1 if all_doubted else self._doubted_share))
        return min(most_shots(self._plan, self.memory, cargo.changes is not None), pace)

    def _take_off(self, turn: int, start: int, cargo: Cargo, streaming: bool, all_doubted: bool) -> Flight:
        pool, stream, has_freed = self._launcher.pool, self._streams[turn], False
        if not cargo.is_on_host:  # The caller's stream may still be writing the shots.
            stream.wait_event(self._cupy.cuda.get_current_stream().record())
        while True:
            kind = turn, cargo.purpose, cargo.changes is None, cargo.is_on_host
            shots, held = self._next_size(cargo, all_doubted), self._largest.get(kind, 0)
            shots = min(held if held < shots < _WORTH_GROWING * held else shots, len(cargo) - start)
            # Freeing waits for the whole device. So the pool keeps its blocks, unless a larger flight, which cannot use
            # them, would pile more on top of the cap.
            if shots > held and pool.total_bytes() > (STREAMS - 1) * self.memory:
                pool.free_all_blocks()
                # Those of the flight under way on the other stream stay.
                self._largest = {other: size for other, size in self._largest.items() if other[1:] == kind[1:]}
            self._largest[kind] = max(shots, held)
            try:
                with stream:
                    return Flight(self._launcher, stream, cargo, slice(start, start + shots), self.memory, streaming)
            except self._cupy.cuda.memory.OutOfMemoryError:
                # Something else has taken memory since the decoder was built: perhaps CuPy's own pool.
                if not has_freed:
                    self._cupy.get_default_memory_pool().free_all_blocks()
                    pool.free_all_blocks()
                elif self.has_room(self.memory // 2):
                    self.memory //= 2
                else:
                    raise
                has_freed = True
