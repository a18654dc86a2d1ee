"""Reads binary matrices. The kind of file is told from what it holds, and nothing is ever unpickled."""

import gzip
import io
import itertools
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from bpsf_gpu.files.cells import without_comment
from bpsf_gpu.files.layouts import from_text
from bpsf_gpu.files.text import as_text
from bpsf_gpu.inputs import as_dense_bits, check_matrix_shape

_ONE_OF_TWO = "--hx and --hz go together, unless one .npz or .mat file holds both matrices"
_NO_PICKLES = "it holds pickled objects, which are never loaded. Save it with np.save or scipy.sparse.save_npz"


def _named(arrays: Any, name: str) -> Any:
    """An empty `name` is of a file that stands for both matrices, and so must name hz."""
    keys = [key for key in arrays if key.lower().replace("_", "") == (name or "hz")] or list(arrays) * bool(name)
    if len(keys) != 1:
        wanted = f"one array, or one called {name}" if name else "arrays called hx and hz, or be given as --hz too"
        raise ValueError(f"it should hold {wanted}, but holds {list(arrays)}")
    return arrays[keys[0]]


def _from_archive(data: bytes, name: str) -> Any:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if "[Content_Types].xml" in archive or "mimetype" in archive:
            raise ValueError("it is a workbook. Save the sheet as CSV")
        if name and "format" in archive and "shape" in archive:
            return scipy.sparse.load_npz(io.BytesIO(data))
        return _named(archive, name)


def _from_matlab(data: bytes, name: str) -> Any:
    if data.startswith(b"MATLAB 7.3"):
        raise ValueError("it is in MATLAB's HDF5 format. Save it with -v7")
    try:
        arrays = scipy.io.loadmat(io.BytesIO(data))
    except scipy.io.matlab.MatReadError as error:
        raise ValueError(error) from None
    return _named({key: value for key, value in arrays.items() if not key.startswith("__")}, name)


def _from_market(lines: list[str]) -> Any:
    text = "".join(line.strip() + "\n" for line in lines if line.strip()).encode("ascii", "replace")
    rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(text))
    check_matrix_shape("it", (rows, columns))
    if entries > 2 * len(text):
        raise ValueError(f"it is truncated: its header promises {entries:,} entries")
    return scipy.io.mmread(io.BytesIO(text))


def _is_alist(rows: list[list[str]]) -> bool:
    """Two sizes, two largest weights, and then lines that no matrix of two columns would have."""
    if len(rows) < 4 or len(rows[0]) != 2 or len(rows[1]) != 2 or all(len(row) == 2 for row in rows):
        return False
    return all(cell.isdecimal() for cell in rows[0]) and max(map(int, rows[0])) > 1


def _from_alist(rows: list[list[str]]) -> np.ndarray:
    """Read by the weights, not by lines, so that padding and empty lists do not matter."""
    columns, checks = map(int, rows[0])
    check_matrix_shape("it", (checks, columns))
    numbers = np.array([int(cell) for row in rows[2:] for cell in row], np.int64)
    weights, places = numbers[: columns + checks], numbers[columns + checks :]
    places = places[places != 0] - 1
    if len(weights) < columns + checks or weights.min() < 0 or weights.sum() != len(places):
        raise ValueError("its alist's weights do not match its lists. It is truncated, or does not count from 1")
    owner, halves = np.repeat(np.arange(columns + checks), weights), np.zeros((2, checks, columns), np.uint8)
    by_column = owner < columns
    if places.min(initial=0) < 0 or (places >= np.where(by_column, checks, columns)).any():
        raise ValueError("its alist has an index that is out of range")
    halves[0, places[by_column], owner[by_column]] = halves[1, owner[~by_column] - columns, places[~by_column]] = 1
    if (halves[0] != halves[1]).any() or halves.sum() != len(places):
        raise ValueError("its alist's columns and rows describe different matrices")
    return halves[0]


def _unzipped(data: bytes) -> bytes:
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


def _readings(data: bytes, name: str) -> list[Any]:
    data = _unzipped(data)
    if not name and not data.startswith((b"PK", b"MATLAB")):
        raise ValueError(_ONE_OF_TWO)
    if data.startswith(b"\x80"):
        raise ValueError(_NO_PICKLES)
    if data.startswith(b"\x93NUMPY"):
        return [np.load(io.BytesIO(data), allow_pickle=False)]
    if data.startswith(b"PK"):
        return [_from_archive(data, name)]
    if data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI"):
        return [_from_matlab(data, name)]
    lines = list(as_text(io.BytesIO(data)))
    rows = [words for line in lines if (words := without_comment(line).split())]
    if rows and rows[0][0].lower() == "%%matrixmarket":
        return [_from_market(lines)]
    if _is_alist(rows):
        try:  # MacKay's format gives the columns first, and ldpc's `save_alist` the rows.
            return [matrix := _from_alist(rows), matrix.T]
        except ValueError:
            # Supports may begin as an alist does. But its weights repeat, and their columns never do.
            if any(len(set(row)) < len(row) for row in rows) or len(rows[2]) == int(rows[0][0]) > 4:
                raise
    return [from_text(lines)]


def _read(path: str | Path, name: str) -> list[np.ndarray]:
    data = Path(path).read_bytes()
    try:
        return [as_dense_bits(name or "hz", matrix) for matrix in _readings(data, name)]
    except (
        EOFError,
        LookupError,
        OSError,
        OverflowError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        cause = _NO_PICKLES if "allow_pickle" in str(error) else str(error).rstrip(".")
        raise ValueError(f"{path} cannot be read as a binary matrix: {cause}.") from None


def read_checks(hx_path: str | Path, hz_path: str | Path | None) -> tuple[np.ndarray, np.ndarray]:
    """A CSS code's two matrices. An alist is turned if only then do they fit each other."""
    both = () if hz_path else _read(hx_path, "")  # First, since it notices that --hz is missing.
    pairs = list(itertools.product(_read(hx_path, "hx"), _read(hz_path, "hz") if hz_path else both))
    for hx, hz in pairs:
        if (
            hx.shape[1] == hz.shape[1]
            and not ((scipy.sparse.csr_array(hx) @ scipy.sparse.csr_array(hz).T).data & 1).any()
        ):
            return hx, hz
    return min(pairs, key=lambda pair: (pair[0].shape[1] != pair[1].shape[1], -pair[0].shape[1]))
