"""Against the real cudaq-qec. Its GPU decoder is never measured here."""

import importlib
import re

import numpy as np
import pytest
import scipy.sparse

from bpsf_gpu import Decoder, codes
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.benchmark.contestants import CONTESTANTS, Contestant
from bpsf_gpu.benchmark.peers.cudaq import CudaQ
from bpsf_gpu.benchmark.race import benchmark
from bpsf_gpu.simulation.tasks import CircuitTask
from tests.helpers import generated

pytestmark = pytest.mark.cudaq
KINDS = {"bool": bool, "int32": int, "uint64": int, "float64": float, "string": str, "float64_vec": list}


@pytest.fixture
def qec():
    importlib.import_module("bpsf_gpu.integrations.cudaq")
    return importlib.import_module("cudaq_qec")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
def test_the_plugin_decodes_like_the_decoder(qec, form):
    checks, priors = codes.get("bb72").hz, np.full(72, 0.04)
    shots = (np.random.default_rng(0).random((30, 72)) < 0.04) @ checks.T % 2
    expected = Decoder(checks, priors, chains=4).decode_detailed(shots)
    plugin = qec.get_decoder("bpsf", form(checks), error_rate_vec=priors, chains=4)
    batch = plugin.decode_batch(shots.astype(float))
    np.testing.assert_array_equal(batch.result, expected.corrections)
    np.testing.assert_array_equal(batch.converged, expected.converged)
    single = plugin.decode((0.1 + 0.8 * shots[3]).tolist())
    assert single.converged and list(single.result) == expected.corrections[3].tolist()
    assert plugin.get_block_size() == 72


def test_the_plugin_takes_a_models_text(qec):
    plugin = qec.get_decoder("bpsf", "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
    assert list(plugin.decode([1, 1]).result) == [0, 1, 0]


@pytest.mark.parametrize(
    "checks", [np.uint8([[1, 1, 0], [0, 1, 1]]), "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1"]
)
def test_an_explicit_o_gives_observable_flips_as_cudaqs_matching_does(qec, checks):
    keywords = {"O": np.uint8([[1, 0, 0]]), "error_rate_vec": np.full(3, 0.1)}
    is_explicit = tuple(map(int, re.search(r"(\d+)\.(\d+)", qec.__version__).groups())) >= (0, 9)
    ours = qec.get_decoder("bpsf", checks, **keywords)
    theirs = qec.get_decoder("pymatching", checks, **keywords, **{"output": "observables"} if is_explicit else {})
    assert list(ours.decode([1, 0]).result) == list(theirs.decode([1, 0]).result) == [1]
    assert np.asarray(ours.decode_batch([[1, 0], [1, 1]]).result).tolist() == [[1], [0]]


def test_output_chooses_between_errors_and_observables(qec):
    text, checks = "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1", np.uint8([[1, 1, 0], [0, 1, 1]])
    assert list(qec.get_decoder("bpsf", text, output="observables").decode([1, 0]).result) == [1]
    with_o = qec.get_decoder("bpsf", checks, O=np.uint8([[1, 0, 0]]), error_rate=0.1, output="errors")
    assert list(with_o.decode([1, 0]).result) == [1, 0, 0]
    for output, message in ("observables", "needs O"), ("flips", "output must be"):
        with pytest.raises(ValueError, match=message):
            qec.get_decoder("bpsf", checks, error_rate=0.1, output=output)


@pytest.mark.parametrize("name", ["cudaq-bposd", "cudaq-relay"])
def test_our_options_are_in_the_parameter_schema(qec, name):
    def check(schema_name, options):
        schema = {entry["key"]: entry for entry in qec.decoder_param_schema(schema_name)}
        for key, value in options.items():
            if schema[key]["kind"] == "subschema":
                check(schema[key]["subschema"], value)
            else:
                assert type(value) is KINDS[schema[key]["kind"]], key

    options = dict(CONTESTANTS[name].settings, error_rate_vec=[0.1])
    check(options.pop("decoder"), options)


def run(contestants, optional=()):
    task = CircuitTask(generated("repetition_code:memory", 5, 0.03), {})
    limits = {"shots": 500, "seconds": 600, "latency_shots": 5}
    return benchmark(task, contestants, **limits, seed=0, placement={"threads": 1}, optional=optional)


def test_the_adapter_drives_cudaqs_cpu_decoders():
    names = ("pymatching", "single_error_lut", "multi_error_lut")
    report = run({"bpsf": CONTESTANTS["bpsf"]} | {name: Contestant(CudaQ, {"decoder": name}) for name in names})
    failures = {name: entry["failures"] for name, entry in report["decoders"].items()}
    assert abs(failures["pymatching"] - failures["bpsf"]) <= 5
    assert failures["pymatching"] < failures["single_error_lut"]
    assert "licence" in report["notes"][0]


@pytest.mark.skipif(discovery.gpu_is_present(), reason="this machine has a GPU")
def test_without_a_gpu_bp_osd_is_skipped_with_the_reason():
    report = run({name: CONTESTANTS[name] for name in ("bpsf", "cudaq-bposd")}, optional=["cudaq-bposd"])
    assert "needs an NVIDIA GPU" in report["skipped"]["cudaq-bposd"]
