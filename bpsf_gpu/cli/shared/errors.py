"""Turns whatever ends or troubles a command into one line and an exit code."""

import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any

from bpsf_gpu.interrupts import Terminated, ending_gracefully


def _one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    text = "".join(c if c.isprintable() else " " for c in str(error))
    text = " ".join(text.split()) or type(error).__name__
    if isinstance(error, MemoryError):
        text = f"The memory ran out ({text}). For a long experiment, --window needs far less."
    return text if len(text) <= 600 else text[:600] + " ..."


def run_guarded(name: str, command: Callable[[], None]) -> int:
    def show_warning(message: Any, *_: Any) -> None:
        print(f"{name}: {_one_line(message)}", file=sys.stderr)

    try:
        with ending_gracefully(), warnings.catch_warnings():
            warnings.showwarning = show_warning  # type: ignore[assignment]
            command()
            sys.stdout.flush()
    except KeyboardInterrupt as stop:
        print(f"{name}: interrupted.", file=sys.stderr)
        return 128 + (stop.args[0] if isinstance(stop, Terminated) else signal.SIGINT)
    except BrokenPipeError:  # The reader has left, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (ImportError, MemoryError, OSError, RuntimeError, TypeError, ValueError) as error:
        print(f"{name}: error: {_one_line(error)}", file=sys.stderr)
        return 1
    return 0
