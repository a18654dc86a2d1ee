"""What a window run remembers, and its copy inside the CPU engine."""

import dataclasses
from typing import Any

import numpy as np

from bpsf_gpu.backends.cpu import CpuBackend, extension
from bpsf_gpu.windows.itinerary import Cycle, Window
from bpsf_gpu.windows.record import OwnPriors


@dataclasses.dataclass(frozen=True)
class State:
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
    # If gaps are wanted: for each shot, the gap of all windows together, and the least of any.
    gaps: np.ndarray | None = None


def _for_engine(window: Window) -> tuple[Any, int, int]:
    decoder = window.decoder
    assert isinstance(decoder.backend, CpuBackend)
    return decoder.backend.engine if decoder.has_shortcut else None, decoder.model.num_detectors, window.commit


class EngineStream:
    """Goes on from a state that has no heralds, priors or gaps. See kernels/cpu/stream.h."""

    def __init__(self, itinerary: list[Cycle], state: State, num_detectors: int, threads: int) -> None:
        self._itinerary, self._origin, self._num_detectors = itinerary, state, num_detectors
        cycles = [(list(map(_for_engine, cycle.windows)), cycle.count) for cycle in itinerary]
        rows = zip(state.waiting, state.carry, state.flips, state.converged.tolist(), strict=True)
        shots = [(waiting.tobytes(), carry.tobytes(), flips.tobytes(), ok) for waiting, carry, flips, ok in rows]
        self._native = extension().make_stream(
            cycles, shots, state.window, state.committed, state.pushed, num_detectors
        )
        self._threads = threads

    def push(self, events: Any) -> bool:
        """Returns False, and changes nothing, if it cannot take them."""
        return self._native.push(events, self._threads)

    def counts(self) -> tuple[int, int, int]:
        """Those of the windows that are done, and of the committed and the pushed detectors."""
        return self._native.counts()

    def state(self) -> State:
        (window, committed, pushed), (*rows, converged) = self.counts(), zip(*self._native.shots(), strict=True)
        waiting, carry, flips = (
            np.frombuffer(b"".join(each), np.uint8).reshape(len(each), len(each[0])) for each in rows
        )
        is_done, origin = committed == self._num_detectors, self._origin
        return State(
            window, committed, waiting, carry, flips, np.array(converged), origin.held, origin.priors, pushed, is_done
        )
