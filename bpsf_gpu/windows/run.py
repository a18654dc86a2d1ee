"""The state of some shots whose detectors are still arriving."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.bits import pack
from bpsf_gpu.core.decoded import Decoded
from bpsf_gpu.core.pipeline import Request
from bpsf_gpu.core.placing import on_host
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.core.stored import check_format
from bpsf_gpu.inputs import as_numbers, check_values, from_any_device
from bpsf_gpu.options import whole_number
from bpsf_gpu.windows.record import OwnPriors
from bpsf_gpu.windows.state import EngineStream, State

_FORMAT = 2
_ON_BACKEND = ("waiting", "carry", "flips", "converged")
_MAX_ENGINE_SHOTS = 256  # The engine takes its shots one by one. With more, NumPy is as quick.


def _xor(a: Any, b: Any) -> Any:
    """The narrower is taken to end in zeros."""
    wide, narrow = (a.copy(), b) if a.shape[1] >= b.shape[1] else (b.copy(), a)
    wide[:, : narrow.shape[1]] ^= narrow
    return wide


class WindowRun:
    """Made by `WindowDecoder.start`. Use it from one thread at a time. It can be pickled, with its decoder."""

    def __init__(self, decoder: Any, num_shots: int, given: ShotPriors | None, wants_gaps: bool = False) -> None:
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
        gaps = np.full((2, num_shots), np.inf) if wants_gaps else None
        self._resume(State(0, 0, waiting, carry, flips, converged, nothing, priors, gaps=gaps))

    def _resume(self, state: State) -> None:
        """Hands the state to the CPU engine, if that can go on by itself."""
        backend, stream = self._graphs.backend, None
        is_plain = not (len(self._record.heralds) or len(state.priors.first) or state.is_done) and state.gaps is None
        if isinstance(backend, CpuBackend) and is_plain and 0 < self._shots <= _MAX_ENGINE_SHOTS:
            stream = EngineStream(self._decoder._itinerary, state, self._decoder.num_detectors, backend.threads)
        self._own_state, self._stream = state, stream

    @property
    def _state(self) -> State:
        return self._stream.state() if self._stream else self._own_state

    def _copy_out(self, array: Any) -> np.ndarray:
        with self._scope():
            return on_host(array.copy())

    @property
    def pushed_detectors(self) -> int:
        """How many detectors have arrived."""
        return self._stream.counts()[2] if self._stream else self._state.pushed

    @property
    def committed_detectors(self) -> int:
        """How many of the first detectors have been explained for good."""
        if self._stream:
            return self._stream.counts()[1]
        return min(self._record.in_record(self._state.committed), self._state.pushed)

    @property
    def committed_flips(self) -> np.ndarray:
        """uint8 (shots, observables): what the errors committed so far have flipped."""
        return self._copy_out(self._state.flips)

    @property
    def converged(self) -> np.ndarray:
        """For each shot, whether every window so far had a correction."""
        return self._copy_out(self._state.converged)

    @property
    def gaps(self) -> np.ndarray:
        """For each shot, the gap of the windows so far. Needs `start(return_gaps=True)`."""
        if (gaps := self._state.gaps) is None:
            raise ValueError("This run keeps no gaps. Begin it with start(num_shots, return_gaps=True).")
        return np.maximum(gaps.min(axis=0), 0)

    def next_priors(self, detectors: int) -> np.ndarray:
        """The model's probabilities of the errors that a push of so many detectors brings: those that start there."""
        start = self.pushed_detectors
        return self._record.priors_starting(start, start + whole_number("detectors", detectors, 0, 2**61))

    def push(self, events: Any, *, priors: Any = None) -> None:
        """Takes the next detectors, as (shots, any number), and decodes every window that they complete.

        A run of one shot also takes them in one dimension. `priors` replaces `next_priors`, as in `decode_batch`.
        """
        if priors is None and self._stream and type(events) is np.ndarray and self._stream.push(events):
            return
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
        if priors is None and self._stream and self._stream.push(events.astype(np.uint8)):
            return
        if priors is not None and self._given:
            raise ValueError("This run was given its priors at its start, so a push cannot bring more.")
        self._push_in_python(self._state, events, priors)

    def _push_in_python(self, state: State, events: np.ndarray, given: Any) -> None:
        pushed = state.pushed + events.shape[1]
        if given is None:
            events, priors = self._record.split(events, state.pushed, self._given)
        else:
            priors = self._record.pushed_priors(given, self._shots, state.pushed, pushed)
        events = np.hstack([state.held, events]) if state.held.shape[1] else events
        ready = max(self._record.ready(pushed) - state.committed - state.waiting.shape[1], 0)
        priors = state.priors + priors if len(priors.first) else state.priors
        state = dataclasses.replace(state, held=events[:, ready:].astype(np.uint8), priors=priors, pushed=pushed)
        with self._scope():
            self._resume(self._advance(state, events[:, :ready]))

    def _advance(self, state: State, events: np.ndarray) -> State:
        xp, used = self._xp, 0
        while not state.is_done:
            start, commit, end = self._plan.bounds(state.window)
            more = events[:, used : used + max(end - start - state.waiting.shape[1], 0)]
            waiting, used = xp.hstack((state.waiting, xp.asarray(more.astype(np.uint8)))), used + more.shape[1]
            if waiting.shape[1] < end - start:
                return dataclasses.replace(state, waiting=waiting)
            state = self._decode(state, waiting, start, commit, end)
        return state

    def _decode_window(self, state: State, events: Any, bounds: tuple[int, int, int], wants_gaps: bool) -> Decoded:
        (start, _, end), decoder = bounds, self._graphs.decoder(*bounds)
        syndromes = pack(_xor(events[:, : end - start], state.carry[:, : end - start]), self._xp)
        priors = self._record.for_window(state.priors, start, end, (self._shots, decoder.model.num_mechanisms))
        return decoder.decode(Request(syndromes, True, priors, wants_gaps), Purpose.PREDICTIONS)

    def _decode(self, state: State, events: Any, start: int, commit: int, end: int) -> State:
        found = self._decode_window(state, events, (start, commit, end), state.gaps is not None)
        effects, converged, observables, gaps = found.predictions, found.converged, state.flips.shape[1], state.gaps
        if gaps is not None:  # Windows overlap, so each counts its rivals by the share that it commits.
            own, share = on_host(found.gaps), (commit - start) / (end - start) if end > start else 1
            gaps = np.array([-np.logaddexp(-gaps[0], np.log(share) - own), np.minimum(gaps[1], own)])
        return dataclasses.replace(
            state,
            priors=state.priors.since(commit),
            window=state.window + 1,
            committed=commit,
            waiting=events[:, commit - start :],
            carry=_xor(state.carry[:, commit - start :], effects[:, observables:]),
            flips=state.flips ^ effects[:, :observables],
            converged=state.converged & converged,
            gaps=gaps,
            is_done=commit == self._plan.timeline.num_detectors,
        )

    def predict(self) -> np.ndarray:
        """uint8 (shots, observables): what the errors so far have flipped, from all that has arrived. Commits nothing.

        It decodes what waits as one short window. The graph for each length is built when it is first needed.
        """
        state = self._state
        if state.is_done or not (length := state.waiting.shape[1]):
            return self.committed_flips
        with self._scope():
            bounds = state.committed, state.committed + length, state.committed + length
            return on_host(state.flips ^ self._decode_window(state, state.waiting, bounds, False).predictions)

    def finish(self) -> np.ndarray:
        """Returns the predictions, uint8 (shots, observables), once every detector has been pushed."""
        if (pushed := self.pushed_detectors) < (total := self._decoder.num_detectors):
            raise ValueError(f"Too few detectors: the model has {total:,}, but only {pushed:,} have been pushed.")
        self.push(np.zeros((self._shots, 0), np.uint8))  # A model without detectors has had no push.
        return self.committed_flips

    def __getstate__(self) -> dict[str, Any]:
        own = self._state
        state = vars(own) | {name: self._copy_out(getattr(own, name)) for name in _ON_BACKEND}
        stored = {"format": _FORMAT, "decoder": self._decoder, "shots": self._shots}
        return stored | {
            "state": state | {"priors": vars(own.priors)},
            "given": (self._given and vars(self._given)) or None,
        }

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_format(stored, _FORMAT)
        WindowRun.__init__(self, stored["decoder"], stored["shots"], stored["given"] and ShotPriors(**stored["given"]))
        with self._scope():
            placed = {name: self._xp.asarray(stored["state"][name]) for name in _ON_BACKEND}
        self._resume(State(**stored["state"] | placed | {"priors": OwnPriors(**stored["state"]["priors"])}))
