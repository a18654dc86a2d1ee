"""Reads the kernels' files, and lays tables out for them."""

import functools
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

# The warnings are about comparisons and code that a particular model's constants make pointless.
OPTIONS = ("--std=c++17", "--diag-suppress=128,177,186")
ALIGNMENT = 128  # A warp's load of 32 words then takes one cache line.


@functools.cache
def file_text(name: str) -> str:
    packaged = Path(__file__).with_name("kernels")
    folder = (packaged if packaged.is_dir() else Path(__file__).parents[3] / "kernels") / "cuda"
    path = folder / (f"{name}.h" if name.startswith("..") else f"{name}.cu")  # The former are the CPU engine's too.
    # CuPy writes the source out in the locale's encoding. Only comments hold anything but ASCII.
    return path.read_text(encoding="utf-8").encode("ascii", "replace").decode()


def module_text(constants: Mapping[str, Mapping[str, int]], files: Iterable[str]) -> str:
    """`constants` are by type. The files are joined here, as CuPy's cache would miss a change in an included one."""
    lines = [f"constexpr {kind} k{name} = {int(n)};" for kind, group in constants.items() for name, n in group.items()]
    return "\n".join([*lines, *(f'#line 1 "{name}"\n{file_text(name)}' for name in ("common", *files))])


def aligned(size: int) -> int:
    return -(-size // ALIGNMENT) * ALIGNMENT


def join_tables(named: Mapping[str, np.ndarray]) -> tuple[np.ndarray, dict[str, int]]:
    """One array of uint32, and each table's offset in bytes."""
    blob, offsets = bytearray(), {}
    for name, table in named.items():
        offsets[name] = len(blob)
        blob += table.tobytes().ljust(aligned(table.nbytes), b"\0")
    return np.frombuffer(blob, np.uint32), offsets
