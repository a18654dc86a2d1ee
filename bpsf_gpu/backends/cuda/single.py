"""One shot at a time: buffers that are kept, one copy each way, and the kernels as a CUDA graph."""

import threading

import numpy as np

from bpsf_gpu.backends.base import Outcome, Purpose
from bpsf_gpu.backends.cuda.buffers import Buffers, Layout
from bpsf_gpu.backends.cuda.launcher import Launcher, Passes
from bpsf_gpu.backends.cuda.memory import Carver

_ENOUGH = 1 << 60  # A lone shot needs one of each buffer, whatever the memory allows.


class Single:
    def __init__(self, launcher: Launcher, purpose: Purpose) -> None:
        cupy, decoding, plan = launcher.libraries.cupy, launcher.decoding, launcher.plan
        layout, counters = Layout.of(decoding, plan, purpose, 1, _ENOUGH), [Carver() for _ in range(3)]
        Buffers.allocate(decoding, plan, layout, *counters)
        self._lock, self._stream = threading.Lock(), cupy.cuda.Stream(non_blocking=True)
        self._host_in, self._host_out = (launcher.libraries.cupyx.empty_pinned(c.used, np.uint8) for c in counters[1:])
        self._host_in[:] = 0  # The counters travel with the syndrome.
        self._on_host = Buffers.allocate(
            decoding, plan, layout, Carver(), Carver(self._host_in), Carver(self._host_out)
        )
        with self._stream:
            with launcher.allocating():
                own, self._in, self._out = (cupy.empty(counter.used, np.uint8) for counter in counters)
            self._buffers = Buffers.allocate(decoding, plan, layout, *map(Carver, (own, self._in, self._out)))
            self._stream.begin_capture()
            try:
                launcher.enqueue(self._buffers, Passes())
            finally:
                self._graph = self._stream.end_capture()

    def decode(self, syndrome: np.ndarray) -> Outcome:
        with self._lock:
            self._on_host.syndromes[0] = np.packbits(syndrome, bitorder="little")
            self._in.set(self._host_in, stream=self._stream)
            self._graph.launch(self._stream)
            self._out.get(stream=self._stream, out=self._host_out)
            return self._on_host.outcome[[0]]
