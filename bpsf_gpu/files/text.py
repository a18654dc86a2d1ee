"""The one place where bytes become text, and text becomes circuits and models."""

import codecs
import io
from pathlib import Path
from typing import IO, Any

import stim

from bpsf_gpu.model.from_stim import check_size

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class _Replay(io.RawIOBase):
    """Gives back bytes that were already taken from a stream, which may be a pipe."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def encoding_of(head: bytes) -> str:
    """From a file's first four bytes. These formats start in ASCII, so a zero byte means UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def as_text(stream: IO[bytes]) -> IO[str]:
    """Any line ending reads as a newline. A byte that is not text can only be valid in a comment."""
    head = stream.read(4)
    return io.TextIOWrapper(io.BufferedReader(_Replay(head, stream)), encoding_of(head), errors="replace")


def read_text(path: str | Path) -> str:
    with open(path, "rb") as stream:
        return "".join(line.strip() + "\n" for line in as_text(stream))


def _parse(kind: Any, text: str) -> Any:
    if "\0" in text:  # Stim would stop reading there.
        raise ValueError("it holds a zero byte, so it is not text")
    try:
        return kind(text)
    except IndexError as error:
        raise ValueError(error) from None


def _read(path: str | Path, kind: Any, name: str, other_kind: Any, if_other: str) -> Any:
    text = read_text(path)
    try:
        parsed = _parse(kind, text)
    except ValueError as error:
        try:
            _parse(other_kind, text)
        except ValueError:
            raise ValueError(f"{path} is not a valid {name}: {error}") from None
        raise ValueError(f"{path} is not a {name} but {if_other}") from None
    if not len(parsed):
        raise ValueError(f"{path} has no instructions; expected a {name}.")
    check_size(parsed)
    return parsed


def read_circuit(path: str | Path) -> stim.Circuit:
    return _read(path, stim.Circuit, "Stim circuit", stim.DetectorErrorModel, "a detector error model.")


def read_model(path: str | Path) -> stim.DetectorErrorModel:
    hint = "a circuit. Pass it as --circuit, or convert it with `stim analyze_errors`."
    return _read(path, stim.DetectorErrorModel, "detector error model", stim.Circuit, hint)
