"""Numbers as NumPy, pandas and spreadsheets write them."""

import contextlib
import functools
import re

_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' \u00a0\u202f])\d{3}(\1\d{3})*")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # A spreadsheet's errors, like #REF!, are cells.
_WORDS = {"true": 1, "false": 0}


def without_comment(line: str) -> str:
    return _COMMENT.sub("", line) if "#" in line else line


def real_of(cell: str) -> float:
    """A lone comma is a decimal mark. Of a comma and a point, the later is."""
    text = "".join(cell.split()).replace("'", "")
    if text.rfind(",") > text.rfind("."):
        text = text.replace(".", "").replace(",", ".")
    try:
        return float(text.replace(",", ""))
    except ValueError:
        raise ValueError(f"{cell!r} is not a number") from None


def count_of(cell: str) -> int:
    if cell.isascii() and cell.isdigit():
        return int(cell)
    if _GROUPED.fullmatch(cell):
        if re.fullmatch(r"\d+[.,]000", cell):
            raise ValueError(f"{cell!r} could be {cell[:-4]} or {cell[:-4]}000; save it with neither mark")
        return int(re.sub(r"\D", "", cell))
    if not (value := real_of(cell)).is_integer():
        raise ValueError(f"{cell!r} is not a whole number")
    return int(value)


@functools.lru_cache(maxsize=64)
def bit_of(cell: str) -> int | None:
    with contextlib.suppress(ValueError):
        return int(value) if (value := real_of(cell)) in (0, 1) else None
    return _WORDS.get(cell.lower())


def split_row(line: str) -> list[str]:
    """The cells of a row of bits, without empty ones at its end. A run of digits alone is one bit a digit."""
    delimiter = next((mark for mark in ";\t,|" if mark in line), None)
    cells = [cell.strip().strip('"').strip() for cell in line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return list(cells[0]) if len(cells) == 1 and not cells[0].strip("01") else cells
