"""Cuts the caller's shots into batches, and keeps one on each track. They end in any order."""

import collections
import contextlib
import time
from collections.abc import Callable, Generator

from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.backends.cuda import plan as planning
from bpsf_gpu.backends.cuda import stages
from bpsf_gpu.backends.cuda.batch import BatchInput, Checkpoint, InFlightBatch
from bpsf_gpu.backends.cuda.launcher import Launcher
from bpsf_gpu.backends.cuda.memory import TRACKS, Track, Tracks
from bpsf_gpu.backends.cuda.pace import Pace
from bpsf_gpu.backends.plans import SearchPlan

_POLL_SECONDS = 5e-5
_WORTH_SPLITTING = 8_192  # With fewer shots, more launches cost more than their overlap saves.


def _first_ready(in_flight: list[InFlightBatch]) -> InFlightBatch:
    began = time.monotonic()
    while not (ready := next((batch for batch in in_flight if batch.checkpoints[0].event.done), None)):
        if len(in_flight) == 1:
            in_flight[0].checkpoints[0].event.synchronize()
        else:
            time.sleep(_POLL_SECONDS)
    for batch in in_flight:
        batch.seconds += time.monotonic() - began
    return ready


class Schedule:
    """`memory` is for one batch."""

    def __init__(self, launcher: Launcher, tracks: Tracks, memory: int) -> None:
        self._launcher, self._tracks, self._cupy, self.memory = launcher, tracks, launcher.libraries.cupy, memory
        # Gaps, shots with their own priors, and those that an earlier batch has left, are each unlike the others.
        self._paces = collections.defaultdict[tuple[bool, ...], Pace](lambda: Pace(launcher.plan))

    def has_room(self, memory: int) -> bool:
        decoding = self._launcher.decoding
        least = stages.workspace_bytes(decoding, 0) if isinstance(decoding, SearchPlan) else 0
        return planning.max_shots(self._launcher.plan, memory) > 0 and least <= memory * planning.FOR_SCRATCH

    def wait_for_reads(self, given: BatchInput) -> None:
        """With shots on the device, the caller's stream reads a batch's arrays. They must outlive that."""
        if not given.is_on_host:
            self._cupy.cuda.get_current_stream().synchronize()

    def checkpoints(
        self,
        given: BatchInput,
        scope: Callable[[], contextlib.AbstractContextManager[None]],
        streaming: bool = False,
        is_retry: bool = False,
    ) -> Generator[tuple[slice, Checkpoint], None, None]:
        """Yields each with its batch's rows, as soon as it is reached. Its arrays last until the next is asked for."""
        in_flight, start = list[InFlightBatch](), 0
        pace = self._paces[given.purpose == Purpose.GAPS, given.changes is None, is_retry]
        try:
            while start < len(given) or in_flight:
                if start < len(given) and len(in_flight) < TRACKS:
                    in_flight.append(self._launch(given, start, TRACKS - len(in_flight), pace, streaming))
                    start = in_flight[-1].rows.stop
                    continue
                batch = _first_ready(in_flight)
                yield batch.rows, batch.checkpoints.pop(0)
                if not batch.checkpoints:
                    pace.learn(batch.layout.shots, batch.seconds, batch.demand())
                    self.wait_for_reads(given)
                    in_flight.remove(batch)
                    self._tracks.give_back(batch.track)
        finally:  # Also after an error, or if the caller stops early, which may be outside the scope.
            with scope():
                for batch in in_flight:
                    self.wait_for_reads(given)
                    batch.wait()
                    self._tracks.give_back(batch.track)

    def _launch(self, given: BatchInput, start: int, idle_tracks: int, pace: Pace, streaming: bool) -> InFlightBatch:
        left, track, has_freed = len(given) - start, self._tracks.take(), False
        even_share = max(-(-left // idle_tracks), min(left, _WORTH_SPLITTING))
        if not given.is_on_host:  # The caller's stream may still be writing the shots.
            track.stream.wait_event(self._cupy.cuda.get_current_stream().record())
        while True:
            shots = min(
                pace.max_shots(self.memory, given.changes is not None, given.purpose >= Purpose.DETAILS), even_share
            )
            rows, passes = slice(start, start + shots), pace.passes(shots, self.memory)
            try:
                with track.stream:
                    return InFlightBatch(self._launcher, track, given, rows, self.memory, passes, streaming)
            except self._cupy.cuda.memory.OutOfMemoryError:
                # Something else has taken memory since the decoder was built: perhaps CuPy's own pool.
                if not has_freed:
                    self._cupy.get_default_memory_pool().free_all_blocks()
                elif self.has_room(self.memory // 2):
                    self.memory //= 2
                else:
                    raise
                has_freed = True
            except BaseException:
                _drop(track)
                raise


def _drop(track: Track) -> None:
    """A batch that was interrupted may have queued some of its work."""
    track.stream.synchronize()
    track.free()
