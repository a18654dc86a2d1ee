"""CSS codes, those of the BP-SF paper among them, and their memory circuits."""

import dataclasses
import numbers
import re

import stim

from bpsf_gpu.codes.adding_noise import add_noise
from bpsf_gpu.codes.bicycles import bicycle
from bpsf_gpu.codes.circuits import MemoryExperiment as _MemoryExperiment
from bpsf_gpu.codes.css import Code, css, hypergraph_product
from bpsf_gpu.codes.erasure import with_erasure as _with_erasure
from bpsf_gpu.codes.noise import model_named as _model_named
from bpsf_gpu.codes.shyps import shyps225 as _shyps225
from bpsf_gpu.codes.surface import surface as _surface

__all__ = ["NAMES", "Code", "add_noise", "bicycle", "css", "get", "hypergraph_product", "memory_circuit"]

_BICYCLES = {
    "bb72": ((6, 6, "x^3 + y + y^2", "y^3 + x + x^2"), 6),
    "bb144": ((12, 6, "x^3 + y + y^2", "y^3 + x + x^2"), 12),
    "bb288": ((12, 12, "x^3 + y^2 + y^7", "y^3 + x + x^2"), 18),
    "coprime126": ((7, 9, "1 + pi + pi^58", "1 + pi^13 + pi^41"), 10),
    "coprime154": ((7, 11, "1 + pi + pi^31", "1 + pi^19 + pi^53"), 16),
    "gb254": ((127, 1, "1 + x^15 + x^20 + x^28 + x^66", "1 + x^58 + x^59 + x^100 + x^121"), None),
}
NAMES = (*_BICYCLES, "shyps225")


def get(name: str) -> Code:
    """One of `NAMES`, or ``surface:DISTANCE`` for a rotated surface code, or ``bicycle:X_ORDER,Y_ORDER,A,B``.

    >>> code = get("bb144")
    >>> code.n, code.k, code.hx.shape
    (144, 12, (72, 144))
    """
    if name == "shyps225":
        return _shyps225()
    if name in NAMES:
        definition, distance = _BICYCLES[name]
        return dataclasses.replace(bicycle(*definition, distance=distance), name=name)
    if match := re.fullmatch(r"bicycle:\s*(\d+),\s*(\d+),([^,]*),([^,]*)", str(name)):
        return bicycle(int(match[1]), int(match[2]), match[3], match[4])
    if match := re.fullmatch(r"surface:\s*(\d+)", str(name)):
        return _surface(int(match[1]))
    raise ValueError(
        f"The code must be one of {', '.join(NAMES)}, or like 'surface:5' or "
        f"'bicycle:6,6,x^3+y+y^2,y^3+x+x^2', but is {name!r}."
    )


def memory_circuit(
    code: str | Code,
    p: float,
    *,
    rounds: int | None = None,
    basis: str = "Z",
    both_bases: bool = False,
    noise: str = "uniform",
    erasure: float = 0.0,
) -> stim.Circuit:
    """A memory experiment in `basis`, with that basis's detectors alone unless `both_bases` is set.

    `noise` is "uniform" or "si1000". `erasure` is the share of its depolarising noise that is heralded erasure.

    >>> memory_circuit("bb144", p=0.003).num_detectors
    936
    """
    code = code if isinstance(code, Code) else get(code)
    rounds = code.rounds if rounds is None else rounds
    model = _model_named(noise, p)
    if not isinstance(rounds, numbers.Real) or not 1 <= rounds < 2**63 or rounds % 1:
        raise ValueError(f"rounds must be a positive integer, but is {rounds!r}.")
    if basis not in ("X", "Z", "x", "z"):
        raise ValueError(f"basis must be 'X' or 'Z', but is {basis!r}.")
    circuit = _MemoryExperiment(code, float(p), model).circuit(int(rounds), basis.upper(), both_bases)
    return _with_erasure(circuit, erasure)
