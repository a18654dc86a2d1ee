"""The device memory of batches. Each runs on a *track*: a stream, with one block from which its arrays are carved."""

import contextlib
import math
import threading
import weakref
from typing import Any

import numpy as np

from bpsf_gpu.backends.cuda import discovery

TRACKS = 2  # While one batch is in its slow tail, or is being copied, the other keeps the GPU busy.
_CACHE_LINE, _WIDEST_ACCESS = 128, 16


class Carver:
    """Hands out consecutive parts of an array of bytes. Without one, it only counts."""

    def __init__(self, block: Any = None) -> None:
        self._block, self.used = block, 0

    def __call__(self, shape: Any, dtype: Any) -> Any:
        size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
        start = self.used + -self.used % (_CACHE_LINE if size > 64 * _CACHE_LINE else _WIDEST_ACCESS)
        self.used = start + size
        return None if self._block is None else self._block[start : self.used].view(dtype).reshape(shape)


class Track:
    def __init__(self, cupy: Any) -> None:
        self._cupy, self._pool, self.stream = cupy, cupy.cuda.MemoryPool(), cupy.cuda.Stream(non_blocking=True)
        self._block: Any = None

    @property
    def size(self) -> int:
        return 0 if self._block is None else len(self._block)

    def block_of(self, needed: int, allowed: int) -> Any:
        """Giving memory back waits for the whole device, so the block only grows, and then with room to spare."""
        if needed > self.size:
            self.free()
            with self._cupy.cuda.using_allocator(self._pool.malloc):
                self._block = self._cupy.empty(max(min(needed + needed // 2, allowed), needed), np.uint8)
        return self._block

    def free(self) -> None:
        self._block = None
        self._pool.free_all_blocks()


def _free_all(libraries: Any, index: int, tracks: list[Track]) -> None:
    with contextlib.suppress(RuntimeError), discovery.on_device(libraries, index):
        for track in tracks:
            track.free()


class Tracks:
    """All decoders with one `gpu_memory` on one GPU share these, so the cap holds however many graphs they have."""

    def __init__(self, libraries: Any, index: int) -> None:
        self._cupy, self._lock, self._idle = libraries.cupy, threading.Lock(), list[Track]()
        weakref.finalize(self, _free_all, libraries, index, self._idle).atexit = False

    @classmethod
    def of(cls, libraries: Any, index: int, gpu_memory: int | None) -> "Tracks":
        return _shared.setdefault((id(libraries.cupy), index, gpu_memory), cls(libraries, index))

    @property
    def idle_bytes(self) -> int:
        return sum(track.size for track in self._idle)

    def take(self) -> Track:
        """A call that overlaps another gets further tracks, since waiting for an unfinished stream could never end."""
        with self._lock:
            return self._idle.pop() if self._idle else Track(self._cupy)

    def give_back(self, track: Track) -> None:
        with self._lock:
            if len(self._idle) < TRACKS:
                return self._idle.append(track)
        track.free()


_shared = weakref.WeakValueDictionary[tuple[int, int, int | None], Tracks]()
