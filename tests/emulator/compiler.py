"""Compiles CUDA text as C++, and launches it on the emulator's runtime."""

import ctypes
import dataclasses
import functools
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
_BUILD = tempfile.TemporaryDirectory(prefix="bpsf-emulator-")
_LAUNCHING = threading.Lock()
# With the address sanitiser preloaded, it takes the place of the emulator's own checks on memory.
_UNDER_ASAN = hasattr(ctypes.CDLL(None), "__asan_init")
_INSTRUMENT = (
    ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "--param=asan-stack=0"]
    if _UNDER_ASAN
    else [
        "-fsanitize=thread",
        "--param=tsan-distinguish-volatile=1",
        "--param=tsan-instrument-func-entry-exit=0",
    ]
)


class KernelError(Exception):
    """Something that would be a fault, or undefined, on a GPU."""


@dataclasses.dataclass(frozen=True)
class Schedule:
    """`resident` blocks run at once: in turns if `lockstep`, and else in random bursts."""

    seed: int = 0
    shuffle: bool = True
    resident: int = 5
    lockstep: bool = False


class _Launch(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_void_p) for name in ("call", "words", "arrays")),
        *((name, ctypes.c_uint64) for name in ("num_arrays", "columns", "rows", "threads", "shared_bytes")),
        *((field.name, ctypes.c_uint64) for field in dataclasses.fields(Schedule)),
    ]


def _compile(*arguments):
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    command = [
        "g++",
        "-std=c++17",
        "-fPIC",
        "-fcf-protection=none",
        "-U_FORTIFY_SOURCE",
        *map(str, arguments),
    ]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise KernelError(done.stderr)


@functools.cache
def _runtime():
    path = Path(_BUILD.name, "libruntime.so")
    _compile("-O2", "-shared", HERE / "runtime.cc", "-o", path)
    runtime = ctypes.CDLL(str(path))
    runtime.emulator_launch.restype = ctypes.c_char_p
    runtime.emulator_event_count.restype = runtime.emulator_tally_count.restype = ctypes.c_size_t
    return runtime


@functools.cache
def build(source):
    names = re.findall(r"__global__\s+void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)", source)
    folder = Path(tempfile.mkdtemp(dir=_BUILD.name))
    (folder / "kernels.cc").write_text("\n".join([source, *(f"EMULATOR_EXPORT({name})" for name in names)]))
    flags = [
        "-O1",
        "-fno-strict-aliasing",
        "-fvisibility-inlines-hidden",
        "-include",
        HERE / "cuda.h",
        *_INSTRUMENT,
    ]
    _compile(*flags, "-c", folder / "kernels.cc", "-o", folder / "kernels.o")
    _compile(
        "-shared",
        *(_INSTRUMENT if _UNDER_ASAN else []),
        folder / "kernels.o",
        _runtime()._name,
        "-o",
        folder / "kernels.so",
    )
    return ctypes.CDLL(str(folder / "kernels.so"))


def signature(library, name):
    """Each parameter as ("v", "r" or "w", dtype): a value, or a read-only or writable pointer."""
    text = ctypes.create_string_buffer(256)
    with _LAUNCHING:  # This code is instrumented too, and would pass for a kernel's that runs in another thread.
        getattr(library, f"signature_of_{name}")(text)
    return [(role, np.dtype(dtype)) for role, dtype in re.findall("(.)(..)", text.value.decode())]


def launch(library, name, grid, threads, shared_bytes, arguments, schedule):
    """Returns the events, as rows of (is_flag, block x, block y, value); and the tallies, as a label and its counts."""
    words, arrays = [], []
    for (role, _), argument in zip(signature(library, name), arguments, strict=True):
        words.append(int.from_bytes(argument.tobytes(), "little") if role == "v" else argument.ctypes.data)
        if role != "v":
            arrays.append((argument.ctypes.data, argument.nbytes, role == "w"))
    words, arrays = np.array(words, np.uint64), np.array(arrays, np.uint64)
    call = ctypes.cast(getattr(library, f"call_{name}"), ctypes.c_void_p)
    shape = *(*grid, 1)[:2], threads, shared_bytes
    settings = _Launch(call, words.ctypes.data, arrays.ctypes.data, len(arrays), *shape, *vars(schedule).values())
    with _LAUNCHING:
        if failure := _runtime().emulator_launch(ctypes.byref(settings)):
            raise KernelError(f"{name}: {failure.decode()}")
        events = np.empty((_runtime().emulator_event_count(), 4), np.uint32)
        _runtime().emulator_copy_events(ctypes.c_void_p(events.ctypes.data))
        tallies = np.empty((_runtime().emulator_tally_count(), 5), np.uint32)
        _runtime().emulator_copy_tallies(ctypes.c_void_p(tallies.ctypes.data))
    return events, tallies
