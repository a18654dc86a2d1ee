"""How work ends early: with what it has so far, and without noise from its helpers."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, whose number is its argument. It unwinds the program as Ctrl-C does."""


def _terminate(number: int, _: Any) -> None:
    raise Terminated(number)


@contextlib.contextmanager
def _handling(number: int, handler: Any) -> Iterator[None]:
    """A signal that the process was told to ignore, as by nohup, stays ignored."""
    before = signal.getsignal(number)
    if threading.current_thread() is not threading.main_thread() or before in (signal.SIG_IGN, None):
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextlib.contextmanager
def ending_gracefully() -> Iterator[None]:
    with _handling(signal.SIGTERM, _terminate), _handling(signal.SIGHUP, _terminate):
        yield


def starting_helpers() -> contextlib.AbstractContextManager[None]:
    """Ctrl-C reaches every process of a terminal's group. Those started in here ignore it, and leave it to this one."""
    return _handling(signal.SIGINT, signal.SIG_IGN)
