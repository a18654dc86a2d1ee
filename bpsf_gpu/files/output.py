"""Writes a file completely or not at all, and never over one that must be kept."""

import contextlib
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

Named = tuple[str, str | Path | None]  # A flag, and its path if it was given. "-" is a standard stream.


def identity_of(path: str | Path, stream: IO[str] | None = None) -> object:
    """Equal for two names of one file, even a future one. None for a pipe or a device, which nothing replaces."""
    try:
        found = os.fstat(stream.fileno()) if stream and path == "-" else os.stat(path)
    except (OSError, ValueError):
        return None if path == "-" else os.path.realpath(path)
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def check_not_read_only(path: str | Path) -> None:
    """By its mode too, since root may write anything, and replacing a file asks only its folder."""
    if os.path.isfile(path) and not (os.stat(path).st_mode & 0o222 and os.access(path, os.W_OK)):
        raise ValueError(f"Cannot write {path}: it is read-only.")


def _check_writable(path: str | Path, is_appended: bool) -> None:
    target = Path(os.path.realpath(path))
    if target.is_dir() or not target.parent.is_dir() or str(path).endswith("/"):
        raise ValueError(f"Cannot write {path}: it must name a file in a folder that exists.")
    check_not_read_only(path)
    if path == "/dev/stdout" or (os.path.exists(path) and (is_appended or not os.path.isfile(path))):
        return
    try:
        with contextlib.suppress(FileNotFoundError):
            os.stat(path)  # Finds a name that is too long, or a loop of links.
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}.") from None


def check_outputs(outputs: Iterable[Named], inputs: Iterable[Named], appended: str | None = None) -> None:
    """Lets a run fail before it starts, and keeps an output off every input and off the other outputs.

    `appended` is the flag of an output that is added to, and not replaced.
    """
    taken = {identity_of(path, sys.stdin): flag for flag, path in inputs if path is not None}
    for flag, path in outputs:
        if path is None:
            continue
        if (identity := identity_of(path, sys.stdout)) is not None and identity in taken:
            name = "standard output" if path == "-" else path
            raise ValueError(f"{flag} and {taken[identity]} are the same file, {name}. Choose another for {flag}.")
        taken[identity] = flag
        if path == "-":
            getattr(sys.stdout, "buffer", None)  # A command's raises an error if it is closed.
        else:
            _check_writable(path, flag == appended)


@contextlib.contextmanager
def replacing(path: str | Path | None) -> Iterator[IO[bytes]]:
    """The file changes only if the block ends well. None or "-" is standard output."""
    if path is None or path in ("-", "/dev/stdout"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if os.path.exists(path) and not os.path.isfile(path):  # A pipe or a device cannot be replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    check_not_read_only(path)
    draft = target.with_name(f".bpsf-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
