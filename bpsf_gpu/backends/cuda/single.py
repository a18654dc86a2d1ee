"""One shot at a time: buffers that are kept, one copy each way, and the kernels as a CUDA graph."""

import math
import threading
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Outcome, Purpose
from bpsf_gpu.backends.cuda.launcher import Launcher
from bpsf_gpu.backends.cuda.stages import QUEUE_LISTS, QUEUE_START
from bpsf_gpu.bits import packed_width

_QUEUE_BYTES = 4 * (QUEUE_START + QUEUE_LISTS)


class _Carver:
    """Hands out consecutive parts of an array of bytes."""

    def __init__(self, block: Any) -> None:
        self._block, self._used = block, 0

    def __call__(self, shape: Any, dtype: Any) -> Any:
        start, size = self._used, math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
        self._used += -(-size // 8) * 8
        return self._block[start : start + size].view(dtype).reshape(shape)


class Single:
    def __init__(self, launcher: Launcher, purpose: Purpose, memory: int) -> None:
        cupy, decoding, width = launcher.libraries.cupy, launcher.decoding, packed_width(launcher.graph.num_detectors)
        arrays = Outcome.allocate(decoding, 1, purpose, np.empty).arrays().values()
        sizes = _QUEUE_BYTES + width, sum(array.nbytes + 8 for array in arrays)
        self._lock, self._stream = threading.Lock(), cupy.cuda.Stream(non_blocking=True)
        self._host_in, self._host_out = (launcher.libraries.cupyx.empty_pinned(size, np.uint8) for size in sizes)
        self._host_in[:] = 0  # The queue's counters travel with the syndrome.
        self._outcome = Outcome.allocate(decoding, 1, purpose, _Carver(self._host_out))
        with self._stream:
            with launcher.allocating():
                self._in, self._out = (cupy.empty(size, np.uint8) for size in sizes)
            carve = _Carver(self._in)
            queue, syndromes = carve(QUEUE_START + QUEUE_LISTS, np.uint32), carve((1, width), np.uint8)
            outcome = Outcome.allocate(decoding, 1, purpose, _Carver(self._out))
            self._buffers = launcher.buffers(purpose, syndromes, None, outcome, queue, memory)
            self._stream.begin_capture()
            try:
                launcher.enqueue(self._buffers)
            finally:
                self._graph = self._stream.end_capture()

    def decode(self, syndrome: np.ndarray) -> Outcome:
        with self._lock:
            self._host_in[_QUEUE_BYTES:] = np.packbits(syndrome, bitorder="little")
            self._in.set(self._host_in, stream=self._stream)
            self._graph.launch(self._stream)
            self._out.get(stream=self._stream, out=self._host_out)
            return self._outcome[[0]]
