"""Finds the driver, CuPy, NVRTC and the devices, and says what to do about any that is missing."""

import contextlib
import ctypes
import dataclasses
import functools
import importlib
import os
import types
from collections.abc import Iterator
from typing import Any

from bpsf_gpu.backends.base import BackendUnavailableError
from bpsf_gpu.backends.cuda.plan import Device
from bpsf_gpu.extras import install_command

_NVRTC_NEEDED = (((103, 121), (12, 9)), ((110,), (13, 0)), (range(100, 1_000), (12, 8)))  # By architecture.
_first_process: list[int] = []  # The one that initialised CUDA.


@dataclasses.dataclass(frozen=True)
class Driver:
    version: int  # 12040 for CUDA 12.4.
    gpus: tuple[tuple[str, int], ...]  # Each one's name and architecture.
    problem: str = ""  # Why there are none.


def _driver_library() -> Any:
    return ctypes.CDLL("libcuda.so.1")


@functools.cache
def driver() -> Driver:
    """Asks the driver itself, so that a GPU is noticed even without CuPy."""
    try:
        library = _driver_library()
    except OSError:
        return Driver(0, (), "No NVIDIA driver was found. Install one, or start the container with `--gpus all`.")
    _first_process.append(os.getpid())
    version, count = ctypes.c_int(), ctypes.c_int()
    library.cuDriverGetVersion(ctypes.byref(version))
    if (code := library.cuInit(0) or library.cuDeviceGetCount(ctypes.byref(count))) or not count.value:
        problem = f"The NVIDIA driver offers no GPU (CUDA status {code}). Check nvidia-smi and CUDA_VISIBLE_DEVICES."
        return Driver(version.value, (), problem)
    gpus = []
    for index in range(count.value):
        handle, major, minor, name = (
            ctypes.c_int(),
            ctypes.c_int(),
            ctypes.c_int(),
            ctypes.create_string_buffer(256),
        )
        library.cuDeviceGet(ctypes.byref(handle), index)
        library.cuDeviceGetName(name, len(name), handle)
        for value, attribute in ((major, 75), (minor, 76)):  # CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_*
            library.cuDeviceGetAttribute(ctypes.byref(value), attribute, handle)
        gpus.append((name.value.decode(errors="replace"), 10 * major.value + minor.value))
    return Driver(version.value, tuple(gpus))


def gpu_is_present() -> bool:
    return bool(driver().gpus)


def gpu_names() -> list[str]:
    return [f"{name} (sm_{architecture})" for name, architecture in driver().gpus]


def suitable_extra() -> str:
    """CUDA 13 needs a driver that is as new, and cannot compile for anything before sm_75."""
    found = driver()
    return "cuda13" if found.version >= 13_000 and all(sm >= 75 for _, sm in found.gpus) else "cuda12"


def _unavailable(problem: str) -> BackendUnavailableError:
    return BackendUnavailableError(f"{problem} Run: {install_command(suitable_extra())}")


def check_not_forked() -> None:
    if _first_process and _first_process[0] != os.getpid():
        raise BackendUnavailableError(
            'CUDA was started before this process was forked, and does not survive that. Use the "spawn" start method.'
        )


def load_nvrtc() -> tuple[int, int]:
    """Returns NVRTC's version."""
    with contextlib.suppress(ImportError, RuntimeError):  # CuPy 13 does not look in the NVRTC wheel itself.
        importlib.import_module("cuda.pathfinder").load_nvidia_dynamic_lib("nvrtc")
    try:
        return importlib.import_module("cupy_backends.cuda.libs.nvrtc").getVersion()
    except (ImportError, OSError, RuntimeError) as error:
        raise _unavailable(f"NVRTC, the CUDA compiler that CuPy uses, cannot be loaded ({error}).") from error


def load_libraries() -> Any:
    """Returns the modules `cupy`, `cupyx` and `nvtx`, and `nvrtc_version` and the `driver` library."""
    if not gpu_is_present():
        raise BackendUnavailableError(f'{driver().problem} Without a GPU, use backend="cpu".')
    check_not_forked()
    try:
        modules = {name: importlib.import_module(name) for name in ("cupy", "cupyx", "nvtx")}
    except ImportError as error:
        raise _unavailable(f"The CUDA backend needs CuPy and nvtx ({error}).") from error
    return types.SimpleNamespace(**modules, nvrtc_version=load_nvrtc(), driver=_driver_library)


def _call(function: Any, *arguments: Any) -> None:
    if code := function(*arguments):
        raise RuntimeError(f"The NVIDIA driver could not switch GPUs (CUDA status {code}).")


@functools.cache
def _primary_context(library: Any, index: int) -> tuple[Any, ctypes.c_void_p]:
    """Retained for the life of the process, as the runtime retains its own."""
    loaded, handle, context = library(), ctypes.c_int(), ctypes.c_void_p()
    _call(loaded.cuDeviceGet, ctypes.pointer(handle), index)
    _call(loaded.cuDevicePrimaryCtxRetain, ctypes.pointer(context), handle)
    return loaded, context


@contextlib.contextmanager
def on_device(libraries: Any, index: int) -> Iterator[None]:
    """CuPy's `with Device(index)` ends by setting the earlier device, which opens a context there. This does not."""
    check_not_forked()
    if libraries.cupy.cuda.runtime.getDevice() == index:
        yield
        return
    library, context = _primary_context(libraries.driver, index)
    _call(library.cuCtxPushCurrent_v2, context)  # The runtime follows the driver's current context.
    try:
        yield
    finally:
        library.cuCtxPopCurrent_v2(ctypes.pointer(ctypes.c_void_p()))


def describe_device(libraries: Any, index: int) -> Device:
    runtime = libraries.cupy.cuda.runtime
    if index >= (count := runtime.getDeviceCount()):
        raise BackendUnavailableError(f"device must be below {count}, the number of GPUs, but is {index}.")
    found = runtime.getDeviceProperties(index)
    device = Device(
        name=found["name"].decode(errors="replace"),
        architecture=10 * found["major"] + found["minor"],
        multiprocessors=found["multiProcessorCount"],
        shared_per_block=found["sharedMemPerBlockOptin"],
        shared_per_multiprocessor=found["sharedMemPerMultiprocessor"],
        threads_per_multiprocessor=found["maxThreadsPerMultiProcessor"],
    )
    if device.architecture < 70:
        raise BackendUnavailableError(f'{device.name} is sm_{device.architecture}; sm_70 is needed. Use backend="cpu".')
    if device.architecture < 75 and libraries.nvrtc_version[0] >= 13:
        raise _unavailable(f"CUDA 13 cannot compile for {device.name}. Uninstall cupy-cuda13x.")
    needed = next((version for kinds, version in _NVRTC_NEEDED if device.architecture in kinds), (0, 0))
    if libraries.nvrtc_version < needed:
        have, wanted = (".".join(map(str, version)) for version in (libraries.nvrtc_version, needed))
        raise BackendUnavailableError(
            f"{device.name} needs NVRTC {wanted} or newer, but {have} is loaded. "
            f'Run: pip install --upgrade "cuda-toolkit[cudart,nvrtc]=={max(needed[0], 12)}.*"'
        )
    return device
