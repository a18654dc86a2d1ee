"""The state of some shots whose detectors are still arriving."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.bits import pack
from bpsf_gpu.core.pipeline import Request
from bpsf_gpu.core.placing import on_host
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.core.stored import check_format
from bpsf_gpu.inputs import as_numbers, check_values, from_any_device
from bpsf_gpu.windows.record import OwnPriors

_FORMAT = 1
_ON_BACKEND = ("waiting", "carry", "flips", "converged")


@dataclasses.dataclass(frozen=True)
class _State:
    """A push replaces this whole, so one that fails or is interrupted changes nothing."""

    window: int  # The next to decode.
    committed: int
    waiting: Any  # The events from the first uncommitted detector on,
    carry: Any  # and what committed errors have flipped from there on.
    flips: Any
    converged: Any
    held: np.ndarray  # The events that wait for a herald.
    priors: OwnPriors
    pushed: int = 0  # With the heralds.
    is_done: bool = False


def _xor(a: Any, b: Any) -> Any:
    """The narrower is taken to end in zeros."""
    wide, narrow = (a.copy(), b) if a.shape[1] >= b.shape[1] else (b.copy(), a)
    wide[:, : narrow.shape[1]] ^= narrow
    return wide


class WindowRun:
    """Made by `WindowDecoder.start`. Use it from one thread at a time. It can be pickled, with its decoder."""

    def __init__(self, decoder: Any, num_shots: int, given: ShotPriors | None) -> None:
        self._decoder, self._shots, self._given = decoder, num_shots, given
        self._record, self._plan, self._graphs = decoder._record, decoder._plan, decoder._graphs
        self._scope, self._xp = self._graphs.backend.scope, self._graphs.backend.xp
        nothing, flips = (np.zeros((num_shots, width), np.uint8) for width in (0, decoder.num_observables))
        priors, flips[:] = self._record.at_start(given, num_shots)
        flips[:] = flips ^ self._plan.timeline.presumed_flips
        with self._scope():
            waiting, carry, flips, converged = map(
                self._xp.asarray, (nothing, nothing, flips, np.ones(num_shots, bool))
            )
        self._state = _State(0, 0, waiting, carry, flips, converged, nothing, priors)

    def _copy_out(self, array: Any) -> np.ndarray:
        with self._scope():
            return on_host(array.copy())

    @property
    def pushed_detectors(self) -> int:
        return self._state.pushed

    @property
    def committed_detectors(self) -> int:
        """How many of the first detectors have been explained for good."""
        return min(self._record.in_record(self._state.committed), self._state.pushed)

    @property
    def committed_flips(self) -> np.ndarray:
        """uint8 (shots, observables): what the errors committed so far have flipped."""
        return self._copy_out(self._state.flips)

    @property
    def converged(self) -> np.ndarray:
        """For each shot, whether every window so far had a correction."""
        return self._copy_out(self._state.converged)

    def push(self, events: Any) -> None:
        """Takes the next detectors, as (shots, any number), and decodes every window that they complete.

        A run of one shot also takes them in one dimension.
        """
        events = as_numbers("events", from_any_device(events))
        events = events[None] if events.ndim == 1 and self._shots == 1 else events
        if events.ndim != 2 or len(events) != self._shots:
            raise ValueError(f"events must have shape ({self._shots}, detectors), but has shape {events.shape}.")
        total = self._decoder.num_detectors
        if self.pushed_detectors + events.shape[1] > total:
            raise ValueError(
                f"Too many detectors: the model has {total:,}, of which {total - self.pushed_detectors:,} are left, "
                f"but events has {events.shape[1]:,}."
            )
        check_values("events", events, 1)
        state, pushed = self._state, self._state.pushed + events.shape[1]
        events, priors = self._record.split(events, state.pushed, self._given)
        events = np.hstack([state.held, events]) if state.held.shape[1] else events
        ready = max(self._record.ready(pushed) - state.committed - state.waiting.shape[1], 0)
        priors = state.priors + priors if len(priors.first) else state.priors
        state = dataclasses.replace(state, held=events[:, ready:].astype(np.uint8), priors=priors, pushed=pushed)
        with self._scope():
            self._state = self._advance(state, events[:, :ready])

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
        priors = self._record.for_window(state.priors, start, end, (self._shots, decoder.model.num_mechanisms))
        found = decoder.decode(Request(syndromes, True, priors), Purpose.PREDICTIONS)
        effects, converged = found.predictions, found.converged
        return dataclasses.replace(
            state,
            priors=state.priors.since(commit),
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
        if (pushed := self.pushed_detectors) < (total := self._decoder.num_detectors):
            raise ValueError(f"Too few detectors: the model has {total:,}, but only {pushed:,} have been pushed.")
        self.push(np.zeros((self._shots, 0), np.uint8))  # A model without detectors has had no push.
        return self.committed_flips

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self._state) | {name: self._copy_out(getattr(self._state, name)) for name in _ON_BACKEND}
        stored = {"format": _FORMAT, "decoder": self._decoder, "shots": self._shots}
        return stored | {
            "state": state | {"priors": vars(self._state.priors)},
            "given": (self._given and vars(self._given)) or None,
        }

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_format(stored, _FORMAT)
        WindowRun.__init__(self, stored["decoder"], stored["shots"], stored["given"] and ShotPriors(**stored["given"]))
        with self._scope():
            placed = {name: self._xp.asarray(stored["state"][name]) for name in _ON_BACKEND}
        self._state = _State(**stored["state"] | placed | {"priors": OwnPriors(**stored["state"]["priors"])})
