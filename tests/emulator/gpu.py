"""A stand-in for the parts of CuPy that the backend uses.

Work on a stream is put off until something waits for it, so a missing wait leaves poison in the results.
Memory that returns to a pool is poisoned when its stream next runs, as the next launch would overwrite it.
"""

import collections
import contextlib
import functools
import importlib
import math
import threading
import types
import weakref

import numpy as np

from tests.emulator import compiler
from tests.emulator.arrays import DeviceArray, compute
from tests.emulator.signatures import check_call, stands_for

A100 = {
    "name": b"Emulated A100",
    "major": 8,
    "minor": 0,
    "multiProcessorCount": 108,
    "sharedMemPerBlockOptin": 163 << 10,
    "sharedMemPerMultiprocessor": 164 << 10,
    "maxThreadsPerMultiProcessor": 2048,
}
Launched = collections.namedtuple("Launched", "kernel grid events tallies")


def _poisoned(shape, dtype):
    values = np.empty(shape, dtype)
    values.reshape(-1).view(np.uint8)[:] = 0xA5
    return values


class Event:
    def __init__(self, stream):
        self._stream, self._place = stream, stream.queued

    @property
    def done(self):
        """Asking lets its stream run, as far as the GPU does not hold that back."""
        assert hasattr(self._stream.gpu.real.cuda.Event, "done")
        return self._stream.run_until(self._place, can_be_held=True)

    @stands_for("cupy.cuda.Event.synchronize")
    def synchronize(self):
        self._stream.run_until(self._place)


class Graph:
    def __init__(self, kernels):
        self._kernels = kernels

    @stands_for("cupy.cuda.Graph.launch")
    def launch(self, stream):
        for kernel in self._kernels:
            stream.enqueue(kernel)


class Stream:
    def __init__(self, gpu):
        self.gpu, self._work, self.queued = gpu, collections.deque(), 0
        self.captured = None

    @stands_for("cupy.cuda.Stream.begin_capture")
    def begin_capture(self):
        self.captured = []

    @stands_for("cupy.cuda.Stream.end_capture")
    def end_capture(self):
        graph, self.captured = Graph(self.captured), None
        return graph

    def enqueue(self, work, is_kernel=False):
        if self.captured is not None:
            assert is_kernel, "only kernels may be captured"
            return self.captured.append(work)
        with self.gpu.lock:
            self._work.append(work)
            self.queued += 1

    def run_until(self, place, can_be_held=False):
        assert self.captured is None, "a stream cannot be waited for while it captures"
        with self.gpu.lock:
            while self.queued - len(self._work) < place:
                if can_be_held and self._work[0] in self.gpu.held:
                    return False
                self._work.popleft()()
        return True

    @stands_for("cupy.cuda.Stream.synchronize")
    def synchronize(self):
        self.run_until(self.queued)

    @stands_for("cupy.cuda.Stream.record")
    def record(self):
        return Event(self)

    @stands_for("cupy.cuda.Stream.wait_event")
    def wait_event(self, event):
        self.enqueue(event.synchronize)

    def __enter__(self):
        self.gpu.local.stream = self

    def __exit__(self, *_):
        del self.gpu.local.stream


class Pool:
    """Counts bytes as CuPy's does: a freed block serves only its own stream, and stays until it is given back."""

    def __init__(self, gpu):
        self._gpu, self._used, self._free = gpu, 0, []
        gpu.pools.append(self)

    @stands_for("cupy.cuda.MemoryPool.malloc")
    def malloc(self, size):
        stream = self._gpu.current_stream
        fitting = [block for block in self._free if block[0] is stream and block[1] >= size]
        if fitting:
            self._free.remove(block := min(fitting, key=lambda block: block[1]))
        else:
            block = stream, size
        self._used += block[1]
        self._gpu.peak_bytes = max(self._gpu.peak_bytes, sum(pool.total_bytes() for pool in self._gpu.pools))
        return block

    def take_back(self, block, values):
        self._used -= block[1]
        self._free.append(block)
        block[0].enqueue(lambda: values.reshape(-1).view(np.uint8).fill(0xA5))

    @stands_for("cupy.cuda.MemoryPool.free_bytes")
    def free_bytes(self):
        return sum(size for _, size in self._free)

    @stands_for("cupy.cuda.MemoryPool.total_bytes")
    def total_bytes(self):
        return self._used + self.free_bytes()

    @stands_for("cupy.cuda.MemoryPool.free_all_blocks")
    def free_all_blocks(self):
        self._gpu.contexts.add(self._gpu.current_device)
        self._gpu.frees += len(self._free)
        self._free.clear()


class DriverLibrary:
    """The context stack of libcuda. A context's handle is its GPU's index plus one."""

    def __init__(self, gpu):
        self._gpu = gpu

    def cuDeviceGet(self, handle, index):
        handle[0] = index

    def cuDevicePrimaryCtxRetain(self, context, handle):
        self._gpu.contexts.add(handle.value)
        context[0] = handle.value + 1

    def cuCtxPushCurrent_v2(self, context):
        local = self._gpu.local
        local.stack, local.device = [*getattr(local, "stack", []), self._gpu.current_device], context.value - 1

    def cuCtxPopCurrent_v2(self, _):
        self._gpu.local.device = self._gpu.local.stack.pop()


class Kernel:
    __slots__ = ("_gpu", "_library", "_name", "max_dynamic_shared_size_bytes")

    def __init__(self, gpu, library, name):
        self._gpu, self._library, self._name = gpu, library, name
        assert hasattr(gpu.real.RawKernel, "max_dynamic_shared_size_bytes")
        self.max_dynamic_shared_size_bytes = 48 << 10

    def _check_argument(self, place, role, dtype, argument):
        expected = np.generic if role == "v" else DeviceArray
        if not isinstance(argument, expected) or argument.dtype != dtype:
            got = f"{type(argument).__name__} of {getattr(argument, 'dtype', 'no dtype')}"
            raise compiler.KernelError(f"{self._name}: argument {place} must be {expected.__name__} of {dtype}: {got}")
        if role != "v" and not (argument.values.flags.c_contiguous and argument.index == self._gpu.current_device):
            raise compiler.KernelError(f"{self._name}: argument {place} is strided, or on another device")
        return argument if role == "v" else argument.values

    @stands_for("cupy.RawKernel.__call__")
    def __call__(self, grid, block, args, *, shared_mem=0):
        gpu, signature = self._gpu, compiler.signature(self._library, self._name)
        max_shared = min(self.max_dynamic_shared_size_bytes, gpu.properties["sharedMemPerBlockOptin"])
        grid_fits = all(1 <= size <= most for size, most in zip(grid, (2**31 - 1, 65_535), strict=False))
        if not (grid_fits and len(block) == 1 and block[0] in range(32, 1025, 32) and shared_mem <= max_shared):
            raise compiler.KernelError(f"{self._name}: launch beyond the limits: {grid}, {block}, {shared_mem}")
        if len(args) != len(signature):
            raise compiler.KernelError(f"{self._name}: takes {len(signature)} arguments, but got {len(args)}")
        values = [self._check_argument(i, *signature[i], argument) for i, argument in enumerate(args)]

        def run():
            found = compiler.launch(self._library, self._name, grid, block[0], shared_mem, values, gpu.schedule)
            gpu.launches.append(Launched(self._name, grid, *found))

        if gpu.skips(self._name):
            return
        if gpu.holds(self._name):
            gpu.held.add(run)
        gpu.current_stream.enqueue(run, is_kernel=True)


class Cupy(types.SimpleNamespace):
    """Array functions that are not spelt out go to NumPy's, if CuPy has them too."""

    def __getattr__(self, name):
        getattr(self.gpu.real, name)

        def function(*args, **kwargs):
            check_call(f"cupy.{name}", args, kwargs)
            return compute(self.gpu, getattr(np, name), *args, **kwargs)

        return function


class EmulatedGpu:
    """Two identical devices. `launches`, `downloads`, `ranges`, `contexts` and `peak_bytes` record what happens."""

    def __init__(self, schedule=None, free_bytes=1 << 30, edit=None, **properties):
        self.real = importlib.import_module("cupy")
        self.schedule, self.free_bytes = schedule or compiler.Schedule(), free_bytes
        self.properties, self._edit = A100 | properties, edit or (lambda source: source)
        self.lock, self.local = threading.RLock(), threading.local()
        self.launches, self.downloads, self.ranges = [], [], []
        self.pools, self.contexts, self.peak_bytes, self.frees = [], set(), 0, 0
        self.skips = lambda kernel: False
        # A launch that it holds, by its kernel's name, runs only when the host blocks for it.
        self.holds, self.held = lambda kernel: False, set()
        self._default_stream = Stream(self)

    current_stream = property(lambda self: getattr(self.local, "stream", self._default_stream))
    current_device = property(lambda self: getattr(self.local, "device", 0))

    @contextlib.contextmanager
    def _device(self, index):
        previous, self.local.device = self.current_device, index
        try:
            yield
        finally:
            self.local.device = previous
            self.contexts |= {index, previous}  # Setting a device opens its context.

    @contextlib.contextmanager
    def _using_allocator(self, allocator):
        self.local.allocator = allocator
        try:
            yield
        finally:
            del self.local.allocator

    def _empty(self, shape, dtype):
        size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
        if size > self.free_bytes:
            raise self.real.cuda.memory.OutOfMemoryError(size, 0, 0)
        self.contexts.add(self.current_device)
        array = DeviceArray(self, _poisoned(shape, dtype))
        if allocator := getattr(self.local, "allocator", None):
            weakref.finalize(array, allocator.__self__.take_back, allocator(size), array.values)
        return array

    def _asarray(self, array):
        if isinstance(array, DeviceArray):
            return array
        uploaded = self._empty(array.shape, array.dtype)
        uploaded.set(array.copy())
        return uploaded

    def _module(self, *, code, options):
        assert isinstance(options, tuple)
        library = compiler.build(self._edit(code))
        get_function = stands_for("cupy.RawModule.get_function")(lambda _, name: Kernel(self, library, name))
        return types.SimpleNamespace(get_function=functools.partial(get_function, None))

    def _annotate(self, message, **keywords):
        self.ranges.append(message)
        return importlib.import_module("nvtx").annotate(message, **keywords)

    @functools.cached_property
    def libraries(self):
        """What `discovery.load_libraries` would return."""

        def module(path, kind=types.SimpleNamespace, **functions):
            return kind(**{name: stands_for(f"{path}.{name}")(function) for name, function in functions.items()})

        default_pool = Pool(self)
        cupy = module(
            "cupy",
            Cupy,
            RawModule=self._module,
            empty=self._empty,
            asarray=self._asarray,
            from_dlpack=lambda array: array.exported,
            get_default_memory_pool=lambda: default_pool,
        )
        cupy.gpu, cupy.ndarray = self, DeviceArray
        cupy.cuda = module(
            "cupy.cuda",
            Device=self._device,
            MemoryPool=lambda: Pool(self),
            using_allocator=self._using_allocator,
            Stream=lambda non_blocking: Stream(self),
            get_current_stream=lambda: self.current_stream,
        )
        cupy.cuda.memory, cupy.cuda.compiler = (
            self.real.cuda.memory,
            importlib.import_module("cupy.cuda.compiler"),
        )
        cupy.cuda.runtime = module(
            "cupy.cuda.runtime",
            getDevice=lambda: self.current_device,
            getDeviceCount=lambda: 2,
            getDeviceProperties=lambda index: self.properties,
            memGetInfo=lambda: (self.free_bytes, 40 << 30),
        )
        return types.SimpleNamespace(
            cupy=cupy,
            cupyx=module("cupyx", empty_pinned=_poisoned),
            nvtx=types.SimpleNamespace(annotate=self._annotate),
            nvrtc_version=(12, 9),
            driver=lambda: DriverLibrary(self),
        )
