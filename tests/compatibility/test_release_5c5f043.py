"""The folder 5c5f043 holds files that this release wrote, with its own results beside its decoders."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from bpsf_gpu import Decoder, codes
from bpsf_gpu.files.rows import read_totals
from tests.helpers import assert_same, generated

STORED = Path(__file__).with_name("5c5f043")
CAPACITY = "simulate --code bb72 --noise code-capacity --p 0.05 --seed 1 --save rates.csv --json"


@pytest.fixture(scope="module")
def objects():
    pytest.importorskip("sinter")
    return pickle.loads((STORED / "objects.pickle").read_bytes())


@pytest.mark.parametrize("preset", ["balanced", "accurate", "paper"])
def test_a_pickled_decoder_gives_the_bits_that_it_gave(objects, preset):
    decoder = objects["decoders"][preset]
    assert decoder.options.items() >= objects["options"][preset].items()
    for again in (decoder, pickle.loads(pickle.dumps(decoder))):
        assert_same(again.decode_detailed(objects["shots"]), objects["results"][preset])


def test_paper_keeps_its_bits(objects):
    code = codes.get("bb72")
    decoder = Decoder(code.hz, 0.05, code.lz, preset="paper", seed=3)
    assert_same(decoder.decode_detailed(objects["shots"]), objects["results"]["paper"])


def test_a_decoder_with_its_own_options_opens():
    decoder = pickle.loads((STORED / "decoder.pickle").read_bytes())
    assert decoder.options["chains"] == 7
    assert decoder.decode_batch([[1, 0], [0, 1]]).tolist() == [[1], [0]]


def test_codes_and_adapters_open(objects):
    code, ldpc = objects["code"], objects["ldpc"]
    assert codes.memory_circuit(code, 0.003) == codes.memory_circuit("bb72", 0.003)
    np.testing.assert_array_equal(ldpc.decode(code.hz[:, 3]), np.arange(72) == 3)
    assert (ldpc.error_channel[0], ldpc.converge, ldpc.iter) == (0.02, True, 1)
    compiled = objects["sinter"].compile_decoder_for_dem(dem=generated().detector_error_model())
    assert compiled.decoder.options["chains"] == 4


def test_saved_counts_resume_only_for_a_decoder_that_has_not_changed(bpsf):
    shutil.copy(STORED / "rates.csv", "rates.csv")
    (paper,) = json.loads(bpsf(f"{CAPACITY} --preset paper --max-shots 700").out)
    assert (paper["shots"], paper["errors"]) == (700, 60)
    result = bpsf(f"{CAPACITY} --max-shots 300")
    assert json.loads(result.out)[0]["shots"] == 300 and "Not resuming the 700 shots" in result.err
    assert Path("rates.csv").read_bytes().startswith((STORED / "rates.csv").read_bytes())
    assert [row.shots for row in read_totals("rates.csv").values()] == [700, 700, 300]


def test_a_report_and_a_csv_are_drawn(bpsf):
    pytest.importorskip("matplotlib")
    assert bpsf(f"plot {STORED / 'report.json'} {STORED / 'rates.csv'}").code == 0
    assert Path("plot.png").stat().st_size > 10_000
