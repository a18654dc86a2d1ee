"""The largest models that are accepted. Past these, a model is refused before it is expanded."""

import contextlib
import os
import resource
from pathlib import Path

UNROLLED = "instructions and targets once its loops are unrolled"
WIDEST = "detectors in one error mechanism"
NESTING = "levels of nested blocks"
LIMITS = {
    "detectors": 2_000_000,
    "observables": 1_000_000,
    "error mechanisms": 30_000_000,
    "edges": 200_000_000,
    UNROLLED: 250_000_000,
    WIDEST: 8_192,
    NESTING: 100,
}
USE_WINDOWS = " To decode a long experiment, use WindowDecoder or --window, which unroll no loops."
# What building a decoder needs at its peak.
_BYTES_A_MECHANISM, _BYTES_AN_EDGE = 130, 40


def check_limit(what: str, count: int) -> None:
    if count > LIMITS[what]:
        hint = "" if what in ("observables", WIDEST, NESTING) else USE_WINDOWS
        raise ValueError(f"The model has {count:,} {what}, but the limit is {LIMITS[what]:,}.{hint}")


def usable_memory() -> int:
    """The machine's, or less where the container or the process is limited."""
    page = os.sysconf("SC_PAGE_SIZE")
    amounts = [page * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, ValueError):
        amounts.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            cap -= page * int(Path("/proc/self/statm").read_text().split()[0])
        amounts.append(cap)
    return min(amounts)


def check_fits(what: str, needed: int, advice: str) -> None:
    if needed > 1 << 26 and needed > (usable := usable_memory()):
        raise ValueError(
            f"{what} about {needed / 1e9:.1f} GB of memory, but {max(usable, 0) / 1e9:.1f} GB can be used.{advice}"
        )


def check_memory(mechanisms: int, edges: int) -> None:
    needed = _BYTES_A_MECHANISM * mechanisms + _BYTES_AN_EDGE * edges
    check_fits(f"The model's {mechanisms:,} error mechanisms need", needed, USE_WINDOWS)
