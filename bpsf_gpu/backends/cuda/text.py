"""Reads the kernels' files, and lays tables out for them."""

import functools
import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

# The warnings are about comparisons and code that a particular model's constants make pointless.
OPTIONS = ("--std=c++17", "--diag-suppress=128,177,186")
ALIGNMENT = 128  # A warp's load of 32 words then takes one cache line.


@functools.cache
def file_text(path: str) -> str:
    """`path` is relative to the folder of all kernels."""
    packaged = Path(__file__).with_name("kernels")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[3] / "kernels"
    # CuPy writes the source out in the locale's encoding. Only comments hold anything but ASCII.
    return (folder / path).read_text(encoding="utf-8").encode("ascii", "replace").decode()


def _with_includes(path: str, seen: set[str]) -> Iterator[str]:
    """A file's lines, with those of each file that it is the first to include. The CPU's port is left out."""
    if path in seen or path.startswith("cpu/"):
        return
    seen.add(path)
    yield f'#line 1 "{path}"'
    for number, line in enumerate(file_text(path).splitlines(), 1):
        if included := re.fullmatch(r'#include "(.*)"', line):
            yield from _with_includes(posixpath.normpath(posixpath.join(posixpath.dirname(path), included[1])), seen)
            yield f'#line {number + 1} "{path}"'
        else:
            yield "" if line == "#pragma once" else line


def module_text(constants: Mapping[str, Mapping[str, int]], files: Iterable[str]) -> str:
    """`constants` are by type. The files are joined here, as CuPy's cache would miss a change in an included one."""
    lines = [f"constexpr {kind} k{name} = {int(n)};" for kind, group in constants.items() for name, n in group.items()]
    seen: set[str] = set()
    for name in ("common", *files):
        lines += _with_includes(f"cuda/{name}.cu", seen)
    return "\n".join(lines)


def aligned(size: int) -> int:
    return -(-size // ALIGNMENT) * ALIGNMENT


def join_tables(named: Mapping[str, np.ndarray]) -> tuple[np.ndarray, dict[str, int]]:
    """One array of uint32, and each table's offset in bytes."""
    blob, offsets = bytearray(), {}
    for name, table in named.items():
        offsets[name] = len(blob)
        blob += table.tobytes().ljust(aligned(table.nbytes), b"\0")
    return np.frombuffer(blob, np.uint32), offsets
