"""Turns whatever ends or troubles a command into one line and an exit code."""

import re
import signal
import sys
import warnings
from collections.abc import Callable, Collection
from typing import Any

from bpsf_gpu.cli.shared.streams import forgiving_streams
from bpsf_gpu.interrupts import Terminated, ending_gracefully


def fitting_advice(text: str, flags: Collection[str]) -> str:
    """The library does not know which command calls it. So after a message's first sentence, which says what is wrong,
    those that name a flag which this command lacks are dropped. A quoted command may have its own."""
    first, *advice = re.split(r"(?<=[.?])\s+(?=[A-Z`-])", text)

    def fits(sentence: str) -> bool:
        return all(
            flag in flags for flag in re.findall(r"(?<![\w-])--[a-z][\w-]*", re.sub(r"`.*?`|pip .*", "", sentence))
        )

    return " ".join([first, *filter(fits, advice)])


def _one_line(error: BaseException, flags: Collection[str]) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    text = "".join(c if c.isprintable() else " " for c in str(error))
    text = " ".join(text.split()) or type(error).__name__
    if isinstance(error, MemoryError):
        text = f"The memory ran out ({text}). For a long experiment, --window needs far less."
    text = fitting_advice(text, flags)
    return text if len(text) <= 600 else text[:600] + " ..."


def run_guarded(name: str, command: Callable[[], None], flags: Collection[str]) -> int:
    """`flags` are all that the command has."""

    def show_warning(message: Any, *_: Any) -> None:
        print(f"{name}: {_one_line(message, flags)}", file=sys.stderr)

    with forgiving_streams() as out:
        try:
            with ending_gracefully(), warnings.catch_warnings():
                warnings.showwarning = show_warning  # type: ignore[assignment]
                command()
                out.flush()
        except KeyboardInterrupt as stop:
            print(f"{name}: interrupted.", file=sys.stderr)
            return 128 + (stop.args[0] if isinstance(stop, Terminated) else signal.SIGINT)
        except BrokenPipeError:  # The reader of the data has left, as `head` does.
            out.silence()
            return 128 + signal.SIGPIPE
        except (ImportError, MemoryError, OSError, RuntimeError, TypeError, ValueError) as error:
            print(f"{name}: error: {_one_line(error, flags)}", file=sys.stderr)
            return 1
        return 128 + signal.SIGPIPE if out.has_dropped else 0
