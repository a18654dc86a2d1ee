"""The state of some shots whose detectors are still arriving."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.bits import pack
from bpsf_gpu.core.placing import on_host
from bpsf_gpu.inputs import as_numbers, check_values, is_on_gpu
from bpsf_gpu.windows.graphs import Graphs
from bpsf_gpu.windows.plan import Plan


@dataclasses.dataclass(frozen=True)
class _State:
    """A push replaces this whole, so one that fails or is interrupted changes nothing. Its arrays are the backend's."""

    window: int  # The next to decode.
    committed: int
    waiting: Any  # The events from the first uncommitted detector on,
    carry: Any  # and what committed errors have flipped from there on.
    flips: Any
    converged: Any
    is_done: bool = False


def _xor(a: Any, b: Any) -> Any:
    """The narrower is taken to end in zeros."""
    wide, narrow = (a.copy(), b) if a.shape[1] >= b.shape[1] else (b.copy(), a)
    wide[:, : narrow.shape[1]] ^= narrow
    return wide


class WindowRun:
    """Made by `WindowDecoder.start`. Use it from one thread at a time."""

    def __init__(self, plan: Plan, graphs: Graphs, num_shots: int) -> None:
        self._plan, self._graphs, self._shots = plan, graphs, num_shots
        self._scope, self._xp = graphs.backend.scope, graphs.backend.xp
        nothing, flips = (np.zeros((num_shots, width), np.uint8) for width in (0, plan.timeline.num_observables))
        flips[:] = plan.timeline.presumed_flips
        with self._scope():
            self._state = _State(0, 0, *map(self._xp.asarray, (nothing, nothing, flips, np.ones(num_shots, bool))))

    def _copy_out(self, array: Any) -> np.ndarray:
        with self._scope():
            return on_host(array.copy())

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
        return self._copy_out(self._state.flips)

    @property
    def converged(self) -> np.ndarray:
        """For each shot, whether every window so far had a correction."""
        return self._copy_out(self._state.converged)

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
        with self._scope():
            self._state = self._advance(self._state, events)

    def _advance(self, state: _State, events: np.ndarray) -> _State:
        xp, used = self._xp, 0
        while not state.is_done:
            start, commit, end = self._plan.bounds(state.window)
            more = events[:, used : used + end - start - state.waiting.shape[1]]
            waiting, used = xp.hstack((state.waiting, xp.asarray(more.astype(np.uint8)))), used + more.shape[1]
            if waiting.shape[1] < end - start:
                return dataclasses.replace(state, waiting=waiting)
            state = self._decode(state, waiting, start, commit, end)
        return state

    def _decode(self, state: _State, events: Any, start: int, commit: int, end: int) -> _State:
        syndromes, observables = pack(_xor(events, state.carry[:, : end - start]), self._xp), state.flips.shape[1]
        decoder = self._graphs.decoder(start, commit, end)
        effects, converged = decoder.decode_batch(syndromes, bit_packed_shots=True, return_converged=True)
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
