import re

from bpsf_gpu import Decoder
from tests.helpers import ROOT, generated


def test_the_engines_read_the_numbers_in_the_order_that_they_are_packed():
    fields = (ROOT / "kernels/search/atlas.h").read_text().partition("struct Atlas {")[2].partition("};")[0]
    names = [name for line in re.findall(r"^ +int (.*);", fields, re.MULTILINE) for name in line.split(", ")]
    assert names == list(Decoder.from_stim_circuit(generated())._core.problem.graph.atlas.numbers)
