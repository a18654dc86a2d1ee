"""Arrays in the emulated device's memory. Like CuPy's, they do not mix with NumPy's."""

import operator

import numpy as np

from tests.emulator.signatures import check_call, stands_for

_OPERATORS = (
    "add",
    "mul",
    "truediv",
    "and",
    "or",
    "xor",
    "invert",
    "eq",
    "ne",
    "le",
    "ge",
    "lt",
    "gt",
    "getitem",
    "setitem",
)


class DeviceArray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, gpu, values):
        self.gpu, self.values, self.index = gpu, values, gpu.current_device

    shape = property(lambda self: self.values.shape)
    dtype = property(lambda self: self.values.dtype)
    ndim = property(lambda self: self.values.ndim)
    size = property(lambda self: self.values.size)

    def __len__(self):
        return len(self.values)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __dlpack_device__(self):
        return 2, self.index

    def __int__(self):
        return int(self.get())

    def __format__(self, specification):
        return format(self.get(), specification)

    @stands_for("cupy.ndarray.get")
    def get(self, stream=None, out=None, blocking=True):
        out = np.empty(self.shape, self.dtype) if out is None else out
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        stream = stream or self.gpu.current_stream
        self.gpu.downloads.append(out.nbytes)
        stream.enqueue(lambda: np.copyto(out, self.values))
        if blocking:
            stream.synchronize()
        return out

    @stands_for("cupy.ndarray.set")
    def set(self, arr, stream=None):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        (stream or self.gpu.current_stream).enqueue(lambda: np.copyto(self.values, arr))

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)

        def method(*args, **kwargs):
            check_call(f"cupy.ndarray.{name}", (self, *args), kwargs)
            return compute(self.gpu, getattr(np.ndarray, name), self, *args, **kwargs)

        return method


def _is_slicing(index):
    return all(isinstance(part, slice | None) for part in (index if isinstance(index, tuple) else (index,)))


def compute(gpu, function, *args, **kwargs):
    """Applies a NumPy function to device arrays, after what is queued on the current stream."""

    def unwrap(argument):
        if isinstance(argument, np.ndarray):
            raise TypeError("Unsupported type numpy.ndarray: a host array was mixed with device arrays.")
        if isinstance(argument, tuple):
            return tuple(map(unwrap, argument))
        return argument.values if isinstance(argument, DeviceArray) else argument

    if function is operator.__getitem__ and isinstance(args[1], DeviceArray):  # A gather is queued, like a kernel.
        source, rows = map(unwrap, args)
        gathered = np.empty(rows.shape + source.shape[1:], source.dtype)
        gpu.current_stream.enqueue(lambda: np.copyto(gathered, source[rows]))
        return DeviceArray(gpu, gathered)
    is_view = function is operator.__getitem__ and _is_slicing(args[1])
    if not is_view:
        arrays = [argument for argument in args if isinstance(argument, DeviceArray)]
        assert all(array.index == gpu.current_device for array in arrays), "an array is on another device"
        gpu.current_stream.synchronize()
    result = function(*map(unwrap, args), **kwargs)
    if result is None:
        return None
    result = DeviceArray(gpu, np.asarray(result))
    result.index = args[0].index if is_view else result.index
    result.owner = args[0] if is_view else None
    return result


for _name in _OPERATORS:
    _function = getattr(operator, f"__{_name}__")
    setattr(DeviceArray, f"__{_name}__", lambda self, *args, f=_function: compute(self.gpu, f, self, *args))
