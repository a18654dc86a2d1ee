"""Cuts the caller's shots into batches, and keeps two under way so that copies overlap with compute."""

import collections
import contextlib
import time
from collections.abc import Callable, Generator
from typing import Any

from bpsf_gpu.backends.base import PENDING, Purpose
from bpsf_gpu.backends.cuda.batch import BatchInput, InFlightBatch
from bpsf_gpu.backends.cuda.launcher import Launcher
from bpsf_gpu.backends.cuda.plan import LAUNCH_SECONDS, max_beliefs, max_shots

STREAMS = 2
_FIRST_BATCH = 256  # Shots, at least. Later batches are sized by how the earlier ones went.
_WORTH_GROWING = 1.5  # The best size wavers with the shots, and each new largest one needs new memory.


def _wait(event: Any) -> float:
    began = time.monotonic()
    event.synchronize()
    return time.monotonic() - began


class Schedule:
    """`memory` is for one batch. The batches' sizes do not change the bits."""

    def __init__(self, launcher: Launcher, memory: int) -> None:
        self._launcher, self._plan, self._cupy, self.memory = launcher, launcher.plan, launcher.libraries.cupy, memory
        self._streams = [self._cupy.cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
        self._largest: dict[tuple, int] = {}  # For each stream and kind of batch, the shots that the pool can hold.
        # The shots that a batch can take in its time; or with solves the swept ones, and their share.
        self._pace, self._swept_share = max(self._plan.hard_shots_in_time, _FIRST_BATCH), 1.0

    def has_room(self, memory: int) -> bool:
        return bool(max_shots(self._plan, memory) and self._launcher.has_workspace(memory))

    def wait_for_reads(self, given: BatchInput) -> None:
        """With shots on the device, the caller's stream reads a batch's arrays. They must outlive that."""
        if not given.is_on_host:
            self._cupy.cuda.get_current_stream().synchronize()

    def batches(
        self,
        given: BatchInput,
        scope: Callable[[], contextlib.AbstractContextManager[None]],
        streaming: bool = False,
        is_retry: bool = False,
    ) -> Generator[InFlightBatch, None, None]:
        """Yields each batch once it has reached its first checkpoint, and the next one is under way."""
        in_flight: collections.deque[InFlightBatch] = collections.deque()
        start, turn, all_swept = 0, 0, is_retry or given.purpose == Purpose.GAPS
        try:
            while start < len(given) or in_flight:
                if start < len(given) and len(in_flight) < STREAMS:
                    in_flight.append(self._launch(turn % STREAMS, start, given, streaming, all_swept))
                    start, turn = in_flight[-1].rows.stop, turn + 1
                    continue
                waited = _wait(in_flight[0].checkpoints[0].event)
                yield in_flight[0]
                self.wait_for_reads(given)
                self._adapt(in_flight[0], waited + _wait(in_flight[0].checkpoints[-1].event), all_swept)
                in_flight.popleft().release()
        finally:  # Also after an error, or if the caller stops early, which may be outside the scope.
            with scope():
                if in_flight:
                    self.wait_for_reads(given)
                for batch in in_flight:
                    batch.release()

    def _adapt(self, batch: InFlightBatch, seconds: float, all_swept: bool) -> None:
        """Ctrl-C waits for the batches under way, so each should be short. With solves, they stop by themselves."""
        shots = batch.rows.stop - batch.rows.start
        if self._plan.belief_bytes:
            swept, left = int(batch.swept[0]), int((batch.checkpoints[-1].status == PENDING).sum())
            self._pace = max(swept - left, _FIRST_BATCH) if left else max(self._pace, swept + swept // 4)
            if not all_swept and shots >= _FIRST_BATCH:
                self._swept_share = min(1.1 * (swept + 10) / shots, 1)
        elif seconds > LAUNCH_SECONDS:
            self._pace = max(int(shots * LAUNCH_SECONDS / seconds), self._plan.hard_shots_in_time)
        elif seconds < LAUNCH_SECONDS / 2:
            self._pace = max(self._pace, 2 * shots)

    def _next_size(self, given: BatchInput, all_swept: bool) -> int:
        pace = self._pace
        if self._plan.belief_bytes:
            pace = int(min(pace, max_beliefs(self._plan, self.memory)) / (1 if all_swept else self._swept_share))
        return min(max_shots(self._plan, self.memory, given.changes is not None), pace)

    def _launch(self, turn: int, start: int, given: BatchInput, streaming: bool, all_swept: bool) -> InFlightBatch:
        pool, stream, has_freed = self._launcher.pool, self._streams[turn], False
        if not given.is_on_host:  # The caller's stream may still be writing the shots.
            stream.wait_event(self._cupy.cuda.get_current_stream().record())
        while True:
            kind = turn, given.purpose, given.changes is None, given.is_on_host
            shots, held = self._next_size(given, all_swept), self._largest.get(kind, 0)
            shots = min(held if held < shots < _WORTH_GROWING * held else shots, len(given) - start)
            # Freeing waits for the whole device. So the pool keeps its blocks, unless a larger batch, which cannot use
            # them, would pile more on top of the cap.
            if shots > held and pool.total_bytes() > (STREAMS - 1) * self.memory:
                pool.free_all_blocks()
                # Those of the batch under way on the other stream stay.
                self._largest = {other: size for other, size in self._largest.items() if other[1:] == kind[1:]}
            self._largest[kind] = max(shots, held)
            try:
                with stream:
                    return InFlightBatch(
                        self._launcher, stream, given, slice(start, start + shots), self.memory, streaming
                    )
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
