"""What is declared in one place, and must agree with another."""

import subprocess
import sys
import typing

import pytest

from bpsf_gpu.backends import header
from bpsf_gpu.options import OptionKeywords, Options
from tests.helpers import ROOT


def test_the_generated_header_is_fresh():
    assert header.PATH.read_text() == header.header_text(), "run `python -m bpsf_gpu.backends.header`"


@pytest.mark.parametrize("path", sorted((ROOT / "kernels" / "search").glob("*.h")), ids=lambda path: path.name)
def test_each_header_of_the_search_compiles_alone(path):
    command = ["g++", "-std=c++17", "-fsyntax-only", "-Wno-psabi", "-x", "c++", "-"]
    subprocess.run(command, input=f'#include "{path}"', text=True, check=True)


def test_the_reference_and_the_engines_have_the_same_stages():
    reference = {path.stem for path in (ROOT / "bpsf_gpu/backends/reference").glob("*.py")}
    engines = {path.stem for path in (ROOT / "kernels/search").glob("*.h")}
    assert reference - {"__init__", "bp", "syndrome_flips"} == engines - {
        "generated",
        "port",
        "port_types",
        "stage",
        "types",
    }


def test_the_typed_keywords_are_the_options():
    assert typing.get_type_hints(OptionKeywords) == typing.get_type_hints(Options)


def test_a_type_checker_knows_the_results_and_catches_a_misspelt_option(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "script.py"
    script.write_text("from bpsf_gpu import Decoder\nreveal_type(Decoder([[1]], 0.1, chians=3).decode_batch([[1]]))\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", script]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert 'Unexpected keyword argument "chians"' in report and "ndarray" in report
