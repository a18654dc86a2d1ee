"""Finds a matrix's rows in text, however a program or a person has laid them out."""

import re

import numpy as np

from bpsf_gpu.files.cells import bit_of, split_row, without_comment
from bpsf_gpu.inputs import check_matrix_shape

Rows = dict[int, list[str]]  # The cells, by the line or row that they are on.
_INNERMOST = re.compile(r"[\[{(]([^\[\]{}()]*)[\]})]")
_NUMBERS = re.compile(r"(?:[\s,;|+-]|\d\.?|true|false|e(?=[+-]))*", re.IGNORECASE)
_FIELD = re.compile(r"(0\s*\*\s*)?Z\(2\)(\^0)?")  # GAP's 0 and 1.
_REMARK = re.compile(r"(%|//).*|\(\*.*?\*\)")


def _looks_like_row(cells: list[str]) -> bool:
    """Whether, but for a label, at least half of it is bits or small numbers. Such a line is no title."""
    if len(cells) == 1:  # Perhaps digits with nothing between them.
        return 2 * sum(map(cells[0].count, "01")) >= max(len(cells[0]), 3) or bool(
            re.fullmatch(r"[01]{2,}\S*|\S*[01]{3,}", cells[0])
        )
    rest = cells[1:] if _is_word(cells[0]) or not cells[0] else cells
    numbers = sum(bit_of(cell) is not None or cell.isdecimal() for cell in rest)
    return numbers >= max(len(rest) - 1, 1 + (rest is not cells)) or 3 * numbers > 2 * len(rest) > 4


def _cells_in(group: str) -> list[str]:
    """Between two commas there is a cell, even an empty one."""
    parts = re.split(r"[,|]", group.strip().removesuffix(","))
    cells = [cell for part in parts for cell in part.split() or [""] * (len(parts) > 1 and "," in group)]
    return list(cells[0]) if len(cells) == 1 and not cells[0].strip("01") else cells


def _bracketed(lines: list[str]) -> Rows | None:
    """The innermost brackets that hold numbers are rows. In a lone pair, lines or semicolons make them."""
    if not (kept := [line for line in lines if line.strip()]):
        return None
    is_title = (
        len(kept) > 1 and re.search(r"[A-Za-z].*\[\[\d+,\s*\d+(,\s*\d+)?\]\]", kept[0]) and kept[0].count("[") == 2
    )
    text = _FIELD.sub(lambda match: "0" if match[1] else "1", "\n".join(kept[1:] if is_title else kept))
    groups = [m[1] for m in _INNERMOST.finditer(text) if m[0][0] != "(" or not text[: m.start()][-1:].isalnum()]
    groups = [
        group
        for group in groups
        if _NUMBERS.fullmatch(group.replace("...", "")) or _looks_like_row(_cells_in(group.replace(";", " ")))
    ]
    outside = _INNERMOST.sub(" ", text)
    if not any(map(str.strip, groups)) or any(
        re.fullmatch(r"[\s,;]*\d[\d\s,;.]*", line) for line in outside.split("\n")[1:]
    ):
        return None
    if "..." in text:
        raise ValueError("it was printed with ... in place of some entries. Print it in full, or save it")
    if sum(map(text.count, "[{")) != sum(map(text.count, "]}")):
        raise ValueError("its brackets do not match. It may be truncated")
    if len(re.findall(r"=\s*[\w.]*\(?\s*[\[{]|\":\s*\[", text)) > 1:
        raise ValueError("it holds several named matrices. Give each a file, or save both as .npz or .mat")
    if len(groups) == 1 and not re.search(r"[\[{]\s*[\[{]", text):
        groups = [row for row in re.split(r"[;\n]", groups[0]) if row.strip()]
    return {number: _cells_in(group) for number, group in enumerate(groups, 1)}


def _counts_up(cells: list[str]) -> bool:
    return len(cells) > 2 and any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _is_word(cell: str) -> bool:
    return bit_of(cell) is None and cell[:1] != "#" and any(map(str.isalpha, cell))


def _without_labels(rows: Rows) -> Rows:
    """Drops titles, a header, and a column of names or of row numbers, as spreadsheets and pandas add them."""
    has_index = False
    for number, cells in list(rows.items()):
        is_header = (not cells[0] or _is_word(cells[0])) and _counts_up(cells[1:])
        is_title = any(map(_is_word, cells)) and not (len(cells) > 1 and all(bit_of(c) is not None for c in cells[1:]))
        is_title &= bit_of(cells[0]) is None and not _looks_like_row(cells)
        if not (is_header or is_title or (_counts_up(cells) and all(map(_are_bits, list(rows.values())[1:])))):
            break
        has_index = not cells[0] or is_header
        del rows[number]
    firsts = [cells[0] for cells in rows.values()]
    is_named = all(not cell or _is_word(cell) for cell in firsts)
    is_numbered = _counts_up(firsts) and all(_are_bits(cells) for cells in rows.values())
    return {n: cells[1:] for n, cells in rows.items()} if has_index or is_named or is_numbered else rows


def _are_bits(cells: list[str]) -> bool:
    """But for a label."""
    return all(bit_of(cell) is not None for cell in cells[1:])


def _from_supports(rows: list[list[str]], shape: tuple[int, int] | None) -> np.ndarray | None:
    """Each row lists the columns of its ones. They count from 1 if no row has 0."""
    if not all(cell.isdecimal() for row in rows for cell in row) or any(len(set(row)) < len(row) for row in rows):
        return None
    supports = [[int(cell) for cell in row] for row in rows]
    first, last = min(min(row, default=1) for row in supports) > 0, max(max(row, default=0) for row in supports)
    if last < 2:
        return None
    check_matrix_shape("it", size := (len(rows), max(last + 1 - first, shape[1] if shape else 0)))
    matrix = np.zeros(size, np.uint8)
    for row, support in zip(matrix, supports, strict=True):
        row[np.array(support, int) - first] = 1
    return matrix if matrix.any(axis=0).all() else None  # Else these are other numbers, as of a file cut short.


def from_text(lines: list[str]) -> np.ndarray:
    lines = [_REMARK.sub("", without_comment(line)).rstrip() for line in lines]
    is_bare, unit = False, "row"
    if (rows := _bracketed(lines)) is None:
        rows = {n: cells for n, line in enumerate(lines, 1) if (cells := split_row(line))}
        is_bare = len(rows) == 1 and not any(_is_word(cells[0]) for cells in rows.values())
        rows, unit = _without_labels(rows), "line"
    if not rows:
        raise ValueError("it has no row of 0s and 1s")
    (number, head), shape = next(iter(rows.items())), None
    if len(head) == 2 and head[0] == str(len(rows) - 1) and head[1].isdecimal() and int(head[1]) > 1:
        rest = list(rows.values())[1:]
        if all(len(row) == int(head[1]) for row in rest) or all(len(row) > 2 for row in rest):
            shape = len(rest), int(rows.pop(number)[1])
    if (supports := _from_supports(list(rows.values()), shape)) is not None:
        return supports
    matrix = np.zeros((len(rows), shape[1] if shape else len(next(iter(rows.values()), ()))), np.uint8)
    for row, (number, cells) in zip(matrix, rows.items(), strict=True):
        if None in (bits := [bit_of(cell) for cell in cells]):
            cell = bits.index(None)
            raise ValueError(f"{unit} {number} holds {cells[cell][:40]!r} as its entry {cell + 1}, which is not 0 or 1")
        if len(bits) != len(row):
            raise ValueError(f"{unit} {number} has {len(bits)} entries, but the first row has {len(row)}")
        row[:] = np.array(bits)
    if is_bare and not shape and matrix.shape[1] > 2 and matrix[:, 0].tolist() == [0]:
        raise ValueError("its one row starts with 0, which may be a label or a bit. Put the bits in brackets")
    return matrix
