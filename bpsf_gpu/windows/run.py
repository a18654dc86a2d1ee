"""The state of some shots whose detectors are still arriving."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.inputs import as_numbers, check_values, is_on_gpu
from bpsf_gpu.windows.graphs import Graphs
from bpsf_gpu.windows.plan import Plan


@dataclasses.dataclass(frozen=True)
class _State:
    """A push replaces this whole, so one that fails or is interrupted changes nothing."""

    window: int  # The next to decode.
    committed: int
    waiting: np.ndarray  # The events from the first uncommitted detector on,
    carry: np.ndarray  # and what committed errors have flipped from there on.
    flips: np.ndarray
    converged: np.ndarray
    is_done: bool = False


def _xor(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The narrower is taken to end in zeros."""
    wide, narrow = (a.copy(), b) if a.shape[1] >= b.shape[1] else (b.copy(), a)
    wide[:, : narrow.shape[1]] ^= narrow
    return wide


class WindowRun:
    """Made by `WindowDecoder.start`. Use it from one thread at a time."""

    def __init__(self, plan: Plan, graphs: Graphs, num_shots: int) -> None:
        self._plan, self._graphs, self._shots = plan, graphs, num_shots
        nothing, flips = (np.zeros((num_shots, width), np.uint8) for width in (0, plan.timeline.num_observables))
        flips[:] = plan.timeline.presumed_flips
        self._state = _State(0, 0, nothing, nothing, flips, np.ones(num_shots, bool))

    @property
    def pushed_detectors(self) -> int:
        return self._state.committed + self._state.waiting.shape[1]

    @property
    def committed_detectors(self) -> int:
        """How many of the first detectors have been explained for good."""
        return self._state.committed

    @property
    def committed_flips(self) -> np.ndarray:
        """uint8 (shots, observables): what the errors committed so far have flipped."""
        return self._state.flips.copy()

    @property
    def converged(self) -> np.ndarray:
        """For each shot, whether every window so far had a correction."""
        return self._state.converged.copy()

    def push(self, events: Any) -> None:
        """Takes the next detectors, as (shots, any number), and decodes every window that they complete."""
        events = as_numbers("events", events.get() if is_on_gpu(events) and hasattr(events, "get") else events)
        if events.ndim != 2 or len(events) != self._shots:
            raise ValueError(f"events must have shape ({self._shots}, detectors), but has shape {events.shape}.")
        total = self._plan.timeline.num_detectors
        if self.pushed_detectors + events.shape[1] > total:
            raise ValueError(
                f"Too many detectors: the model has {total:,}, of which {total - self.pushed_detectors:,} are left, "
                f"but events has {events.shape[1]:,}."
            )
        check_values("events", events, 1)
        state, used = self._state, 0
        while not state.is_done:
            start, commit, end = self._plan.bounds(state.window)
            more = events[:, used : used + end - start - state.waiting.shape[1]]
            waiting, used = np.hstack([state.waiting, more.astype(np.uint8)]), used + more.shape[1]
            if waiting.shape[1] < end - start:
                state = dataclasses.replace(state, waiting=waiting)
                break
            state = self._decode(state, waiting, start, commit, end)
        self._state = state

    def _decode(self, state: _State, events: np.ndarray, start: int, commit: int, end: int) -> _State:
        syndromes, observables = _xor(events, state.carry[:, : end - start]), state.flips.shape[1]
        effects, converged = self._graphs.decoder(start, commit, end).decode_batch(syndromes, return_converged=True)
        return _State(
            window=state.window + 1,
            committed=commit,
            waiting=events[:, commit - start :],
            carry=_xor(state.carry[:, commit - start :], effects[:, observables:]),
            flips=state.flips ^ effects[:, :observables],
            converged=state.converged & converged,
            is_done=commit == self._plan.timeline.num_detectors,
        )

    def finish(self) -> np.ndarray:
        """Returns the predictions, uint8 (shots, observables), once every detector has been pushed."""
        if (pushed := self.pushed_detectors) < (total := self._plan.timeline.num_detectors):
            raise ValueError(f"Too few detectors: the model has {total:,}, but only {pushed:,} have been pushed.")
        self.push(np.zeros((self._shots, 0), np.uint8))  # A model without detectors has had no push.
        return self.committed_flips
