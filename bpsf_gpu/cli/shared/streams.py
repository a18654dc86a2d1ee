"""Lets a command finish although its standard output or error is closed, or loses its reader."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO


class _Forgiving:
    """Drops the text that it cannot write, and remembers that it did."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream, self.has_dropped = stream, False

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        if self._stream:
            self._attempt("flush")

    def isatty(self) -> bool:
        return bool(self._stream and self._stream.isatty())

    def _attempt(self, method: str, *arguments: str) -> None:
        try:
            getattr(self._open_stream(), method)(*arguments)
        except BrokenPipeError:
            self.has_dropped = True
            self.silence()

    def _open_stream(self) -> TextIO:
        if self._stream is None:
            raise BrokenPipeError
        return self._stream

    def silence(self) -> None:
        """Otherwise Python would try again, and complain, as it exits."""
        if self._stream:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        if self._stream is None:
            raise ValueError("Standard output is closed.") if name == "buffer" else AttributeError(name)
        return getattr(self._stream, name)


@contextlib.contextmanager
def forgiving_streams() -> Iterator[_Forgiving]:
    """Yields standard output. A closed descriptor gets the null device, so that no file of results takes its number."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            os.open(os.devnull, os.O_RDWR)
    out: Any = _Forgiving(sys.stdout)
    err: Any = _Forgiving(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        yield out
