"""Queues one batch of shots on a stream: its copies and its kernels."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Outcome, Purpose, VariablePriors
from bpsf_gpu.backends.cuda.launcher import Launcher
from bpsf_gpu.backends.cuda.stages import QUEUE_LISTS, QUEUE_START


@dataclasses.dataclass(frozen=True)
class BatchInput:
    """Shots on the host or on the device. `changes` are on the host, and `corrections`, for gaps, beside the shots."""

    purpose: Purpose
    syndromes: Any
    changes: VariablePriors | None
    corrections: Any = None

    def __len__(self) -> int:
        return len(self.syndromes)

    @property
    def is_on_host(self) -> bool:
        return isinstance(self.syndromes, np.ndarray)

    def part(self, rows: Any, placed_rows: Any) -> "BatchInput":
        """`placed_rows` are the same rows, where the shots are."""
        corrections = None if self.corrections is None else self.corrections[placed_rows]
        return BatchInput(self.purpose, self.syndromes[placed_rows], self.changes and self.changes[rows], corrections)


@dataclasses.dataclass
class Checkpoint:
    """Once `event` has happened, `outcome` holds the results so far, beside the caller's shots."""

    event: Any
    outcome: Outcome
    status: np.ndarray  # On the host in any case.


class InFlightBatch:
    """Waits for nothing that it queues on `stream`, which must be current. Owns its buffers until it is released."""

    def __init__(
        self, launcher: Launcher, stream: Any, given: BatchInput, rows: slice, memory: int, streaming: bool
    ) -> None:
        self.rows, self._launcher, self._stream, self._on_host = rows, launcher, stream, given.is_on_host
        self.checkpoints: list[Checkpoint] = []  # The last is the end. A stream also has one after the easy shots.
        cupy, given = launcher.libraries.cupy, given.part(rows, rows)
        inputs = [given.syndromes, given.corrections, *(vars(given.changes).values() if given.changes else ())]

        lists = QUEUE_LISTS if launcher.params.solves else bool(launcher.plan.chains)
        # Everything is allocated before anything is queued, so running out of memory leaves nothing behind.
        with launcher.allocating():
            outcome = Outcome.allocate(launcher.decoding, len(given), given.purpose, cupy.empty)
            placed: list[Any] = [cupy.empty(a.shape, a.dtype) if isinstance(a, np.ndarray) else a for a in inputs]
            queue = cupy.empty(QUEUE_START + len(given) * lists, np.uint32)
        judged = outcome if placed[1] is None else dataclasses.replace(outcome, decisions=placed[1])
        buffers = launcher.buffers(
            given.purpose, placed[0], given.changes and VariablePriors(*placed[2:]), judged, queue, memory
        )
        self._held: list[Any] = [buffers]

        with launcher.marked("copy in"):
            for source, target in zip([*inputs, np.zeros(QUEUE_START)], [*placed, queue[:QUEUE_START]], strict=True):
                if isinstance(source, np.ndarray) and source.size:
                    self._held.append(pinned := launcher.libraries.cupyx.empty_pinned(source.shape, target.dtype))
                    pinned[...] = source
                    target.set(pinned, stream=stream)
        launcher.enqueue(buffers, lambda: streaming and launcher.params.chains and self._add_checkpoint(outcome))
        self.swept = self._download(queue[2 : 2 + bool(launcher.params.solves)])  # Those that the predecoder refused.
        self._add_checkpoint(outcome)

    def _download(self, array: Any) -> np.ndarray:
        if not array.size:
            return np.empty(array.shape, array.dtype)
        pinned = self._launcher.libraries.cupyx.empty_pinned(array.shape, array.dtype)
        array.get(stream=self._stream, out=pinned, blocking=False)
        return pinned

    def _add_checkpoint(self, outcome: Outcome) -> Checkpoint:
        with self._launcher.marked("copy out"):
            if self._on_host:
                outcome = Outcome(**{name: self._download(array) for name, array in outcome.arrays().items()})
            status = outcome.status if self._on_host else self._download(outcome.status)
        self.checkpoints.append(Checkpoint(self._stream.record(), outcome, status))
        return self.checkpoints[-1]

    def release(self) -> None:
        self.checkpoints[-1].event.synchronize()
        self._held.clear()
        self.checkpoints.clear()
