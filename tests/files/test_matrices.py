import gzip
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from bpsf_gpu import codes
from bpsf_gpu.files.matrices import read_checks
from tests.helpers import line

CODE = codes.hypergraph_product(line(3), line(4))


def text(path, matrix, delimiter, spell=str, head="", encoding="utf-8", label=None):
    rows = [([label(k)] if label else []) + [spell(bit) for bit in row] for k, row in enumerate(matrix.tolist())]
    path.write_bytes((head + "".join(delimiter.join(row) + "\r\n" for row in rows)).encode(encoding))


def alist(path, matrix, pads):
    lists = [[np.flatnonzero(row) + 1 for row in side] for side in (matrix.T, matrix)]
    widest = [max(map(len, side)) for side in lists]
    lines = [matrix.T.shape, widest, *([len(row) for row in side] for side in lists)]
    lines += [[*row, *[0] * pads * (most - len(row))] for side, most in zip(lists, widest, strict=True) for row in side]
    path.write_text("".join(" ".join(map(str, numbers)) + "\n" for numbers in lines))


def through(save):
    def write(path, matrix):
        with path.open("wb") as stream:
            save(stream, matrix)

    return write


WRITERS = {
    "market": through(lambda file, m: scipy.io.mmwrite(file, scipy.sparse.coo_array(m))),
    "market pattern": through(lambda file, m: scipy.io.mmwrite(file, scipy.sparse.coo_array(m), field="pattern")),
    "market dense": through(lambda file, m: scipy.io.mmwrite(file, m.astype(float))),
    "npy": through(lambda file, m: np.save(file, m.astype(bool))),
    "npz": through(np.savez_compressed),
    "npz of both": through(lambda file, _: np.savez(file, Hx=CODE.hx, Hz=CODE.hz)),
    "sparse npz": through(lambda file, m: scipy.sparse.save_npz(file, scipy.sparse.csc_matrix(m))),
    "savetxt": through(lambda file, m: np.savetxt(file, m, header="my code")),
    "savetxt csv": through(lambda file, m: np.savetxt(file, m, "%d", ",")),
    "gzip": lambda path, m: (np.savetxt(path, m), path.write_bytes(gzip.compress(path.read_bytes()))),
    "digits": lambda path, m: text(path, m, ""),
    "decimal commas": lambda path, m: text(path, m, ";", "{},0".format, "sep=;\r\n;;;\r\n", "utf-8-sig"),
    "truth values": lambda path, m: text(path, m, "\t", lambda bit: str(bit == 1).upper(), encoding="utf-16"),
    "pandas": lambda path, m: text(path, m, ",", head=",".join(["", *map(str, range(CODE.n))]) + "\n", label=str),
    "named": lambda path, m: text(
        path, m, ",", head="Prüfmatrix\ncheck,q0,q1\n", encoding="cp1252", label="s{}".format
    ),
    "alist": lambda path, m: alist(path, m, pads=True),
    "alist, rows first": lambda path, m: alist(path, m.T, pads=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_file_gives_the_same_code(tmp_path, name):
    WRITERS[name](tmp_path / "x", CODE.hx)
    WRITERS[name](tmp_path / "z", CODE.hz)
    assert codes.css(*read_checks(tmp_path / "x", tmp_path / "z")).name == CODE.name


@pytest.mark.parametrize("name", ["market", "npy", "sparse npz", "gzip", "alist"])
def test_a_file_cut_anywhere_is_refused_or_whole(tmp_path, name):
    WRITERS[name](path := tmp_path / "x", CODE.hx)
    whole = path.read_bytes()
    for size in range(0, len(whole), 3):
        path.write_bytes(whole[:size])
        try:
            found = read_checks(path, path)[0]
        except ValueError as error:
            assert str(path) in str(error)
        else:  # An alist's first digit is a matrix by itself.
            assert found.shape == (1, 1) or np.array_equal(found, CODE.hx)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: pickle.dump(Trap(), file), "never loaded"),
        (lambda file: np.save(file, np.array([Trap()])), "never loaded"),
        (lambda file: np.savez(file, np.array([Trap()])), "never loaded"),
        (lambda file: np.savez(file, a=[[1]], b=[[1]]), "one called hx"),
        (lambda file: np.savez(file, format="csr", shape=(1, 2), data=[1], indices=[9], indptr=[0, 1]), "ind"),
        (lambda file: file.write(b"1 0 1\n0 1\n"), "line 2 has 2 entries"),
        (lambda file: file.write(b"1,0,1\n0,,1\n"), "line 2 holds ''"),
        (lambda file: file.write(b"#DIV/0!,0,1\n0,1,1\n"), "line 1 holds '#DIV/0!'"),
        (lambda file: file.write(b"1 0 1\n0 2 1\n"), "line 2 holds '2'"),
        (lambda file: file.write(b"%%MatrixMarket matrix array real general\n999999 999999\n"), "the limit is"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, write, message):
    with (tmp_path / "x").open("wb") as stream:
        write(stream)
    with pytest.raises(ValueError, match=message):
        read_checks(tmp_path / "x", tmp_path / "x")
