"""The one place where bytes become text, and text becomes circuits and models."""

import codecs
import contextlib
import io
from pathlib import Path
from typing import IO, Any

import stim

from bpsf_gpu.model.sizes import check_nesting

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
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


def _encoding_of(head: bytes) -> tuple[str, bytes]:
    """From a file's first four bytes, with its mark. These formats start in ASCII, so a zero byte means UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, mark
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le", b""
    return "utf-8", b""


def as_text(stream: IO[bytes]) -> IO[str]:
    """Any line ending reads as a newline. A byte that is not text can only be valid in a comment."""
    encoding, mark = _encoding_of(head := stream.read(4))
    return io.TextIOWrapper(io.BufferedReader(_Replay(head.removeprefix(mark), stream)), encoding, errors="replace")


def decode_whole(data: bytes) -> tuple[str, str]:
    """The text with its mark and line endings, and its encoding. What is not UTF-8 is taken as a Western code page."""
    if (encoding := _encoding_of(data[:4])[0]) != "utf-8":
        return data.decode(encoding, "replace"), encoding
    for encoding in ("utf-8", "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(encoding), encoding
    return data.decode("latin-1"), "latin-1"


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
    check_nesting(text := read_text(path))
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
    return parsed


def read_circuit(path: str | Path) -> stim.Circuit:
    return _read(path, stim.Circuit, "Stim circuit", stim.DetectorErrorModel, "a detector error model.")


def read_model(path: str | Path) -> stim.DetectorErrorModel:
    hint = "a circuit. Pass it as --circuit, or convert it with `stim analyze_errors`."
    return _read(path, stim.DetectorErrorModel, "detector error model", stim.Circuit, hint)


def read_gates(path: str | Path) -> list[tuple[str, int, int]]:
    """One a line, like `X 0 5`: the check's basis, its row and the data qubit."""
    gates = []
    for number, line in enumerate(decode_whole(Path(path).read_bytes())[0].lstrip("\ufeff").splitlines(), 1):
        if words := line.partition("#")[0].replace(",", " ").replace(";", " ").split():
            if len(words) != 3 or words[0].upper() not in ("X", "Z") or not all(map(str.isdecimal, words[1:])):
                raise ValueError(f"Line {number} of {path} should be a gate like X 0 5, but is {line[:40]!r}.")
            gates.append((words[0], int(words[1]), int(words[2])))
    return gates
