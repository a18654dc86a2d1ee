"""Queues one batch of shots on a stream: its copies and its kernels."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Outcome, Purpose, VariablePriors
from bpsf_gpu.backends.cuda.buffers import Buffers, Layout
from bpsf_gpu.backends.cuda.launcher import Launcher, Passes
from bpsf_gpu.backends.cuda.memory import Carver, Track
from bpsf_gpu.backends.cuda.stages import QUEUE_START, REFUSED, SWEPT, TO_REDECODE, TO_RETRY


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


@dataclasses.dataclass(frozen=True)
class Demand:
    """What a batch's shots asked for."""

    refused: int  # By the predecoder.
    swept: int
    kept: int  # Slots that were not freed straight after their pass.
    wave_words: int  # In the first wave.


@dataclasses.dataclass
class Checkpoint:
    """Once `event` has happened, `outcome` holds the results so far, beside the caller's shots."""

    event: Any
    outcome: Outcome
    status: np.ndarray  # On the host in any case.


class InFlightBatch:
    """Waits for nothing that it queues on its track's stream, which must be current."""

    def __init__(
        self,
        launcher: Launcher,
        track: Track,
        given: BatchInput,
        rows: slice,
        memory: int,
        passes: Passes,
        streaming: bool,
    ) -> None:
        self.rows, self.track, self._launcher, self._given = rows, track, launcher, given.part(rows, rows)
        self.checkpoints: list[Checkpoint] = []  # The last is the end. A stream also has one after the easy shots.
        self.seconds = 0.0  # That the host has waited while it was under way.
        self._pinned: list[np.ndarray] = []
        self.layout = Layout.of(launcher.decoding, launcher.plan, given.purpose, len(self._given), memory)
        self._carve(counter := Carver())
        buffers, copies = self._carve(Carver(track.block_of(counter.used, memory)))
        counters = [buffers.queue[:QUEUE_START], buffers.wave_counters]
        with launcher.marked("copy in"):
            for source, target in copies:
                self._upload(source, target)
            for target in counters:
                self._upload(0, target)
        outcome = buffers.outcome
        if given.corrections is not None:
            outcome = dataclasses.replace(outcome, decisions=None)
        launcher.enqueue(
            buffers, passes, lambda: streaming and launcher.params.chains and self._add_checkpoint(outcome)
        )
        if self.layout.stages:
            self._counters = self._download(counters[0]), self._download(buffers.wave_counters[1:2, :1])
        self._end = self._add_checkpoint(outcome).event

    def _carve(self, make: Carver) -> tuple[Buffers, list[tuple[np.ndarray, Any]]]:
        """Also lists what must be copied, and where to."""
        given, launcher, copies = self._given, self._launcher, []

        def placed(array: Any) -> Any:
            if not isinstance(array, np.ndarray):
                return array
            copies.append((array, target := make(array.shape, array.dtype)))
            return target

        buffers = Buffers.allocate(launcher.decoding, launcher.plan, self.layout, make)
        if given.is_on_host:
            copies.append((given.syndromes, buffers.syndromes))
        else:
            buffers.syndromes = given.syndromes
        if given.corrections is not None:
            buffers.outcome.decisions = placed(given.corrections)
        if given.changes:
            buffers.changes = VariablePriors(*map(placed, vars(given.changes).values()))
            buffers.priors = make((len(given), launcher.graph.num_variables), np.int16)
        return buffers, copies

    def _upload(self, source: np.ndarray | int, target: Any) -> None:
        if target.size:
            self._pinned.append(pinned := self._launcher.libraries.cupyx.empty_pinned(target.shape, target.dtype))
            pinned[...] = source
            target.set(pinned, stream=self.track.stream)

    def _download(self, array: Any) -> np.ndarray:
        if not array.size:
            return np.empty(array.shape, array.dtype)
        self._pinned.append(pinned := self._launcher.libraries.cupyx.empty_pinned(array.shape, array.dtype))
        array.get(stream=self.track.stream, out=pinned, blocking=False)
        return pinned

    def _add_checkpoint(self, outcome: Outcome) -> Checkpoint:
        with self._launcher.marked("copy out"):
            if self._given.is_on_host:
                outcome = Outcome(**{name: self._download(array) for name, array in outcome.arrays().items()})
            status = outcome.status if self._given.is_on_host else self._download(outcome.status)
        self.checkpoints.append(Checkpoint(self.track.stream.record(), outcome, status))
        return self.checkpoints[-1]

    def demand(self) -> Demand | None:
        """Once it has ended. None without solves."""
        if not self.layout.stages:
            return None
        sizes, wave_words = self._counters[0][::2].tolist(), int(self._counters[1][0, 0])
        kept = sizes[TO_RETRY if self.layout.purpose == Purpose.GAPS else TO_REDECODE]
        return Demand(sizes[REFUSED], sizes[SWEPT], kept, wave_words)

    def wait(self) -> None:
        self._end.synchronize()
