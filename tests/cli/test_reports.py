"""bench, reproduce and selftest. These check what is reported, never how fast anything is."""

import json
import sys
from pathlib import Path

import pytest

from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.benchmark.contestants import CONTESTANTS
from bpsf_gpu.paper import EXPERIMENTS
from tests.helpers import generated

for module in ("ldpc", "matplotlib", "pymatching", "relay_bp", "tesseract_decoder"):
    pytest.importorskip(module)


def test_every_cpu_decoder_gets_the_same_shots_and_decodes_them(bpsf):
    generated(p=0.006).to_file("c.stim")
    names = [name for name in CONTESTANTS if "cudaq" not in name]
    flags = "--shots 400 --seconds 600 --latency-shots 20 --seed 1 --json r.json --plot r.png"
    result = bpsf(f"bench --circuit c.stim --decoders {','.join(names)} {flags}")
    report = json.loads(Path("r.json").read_text())
    assert list(report["decoders"]) == names and all(name in result.out for name in names)
    for entry in report["decoders"].values():
        # Without decoding, about one shot in eight would fail.
        assert entry["shots"] == 400 and 0 < entry["failures"] < 30
        latency = entry["latency_seconds"]
        assert latency["shots"] == 20 and latency["median"] <= latency["p99"] <= latency["longest"]
    assert bpsf("plot r.json --out again.svg").code == 0 and Path("r.png").stat().st_size > 1000


def test_a_peer_gets_as_many_processes_as_we_get_threads(bpsf):
    command = "bench --code bb72 --noise code-capacity --p 0.08 --shots 300 --seed 1 --decoders ldpc-bposd --json"
    one, two = (json.loads(bpsf(f"{command} --threads {n}").out)["decoders"]["ldpc-bposd"] for n in (1, 2))
    assert (one["processes"], two["processes"]) == (1, 2)
    assert one["failures"] == two["failures"] > 0


def test_a_missing_peer_is_listed_unless_it_was_named(bpsf, monkeypatch):
    monkeypatch.setitem(sys.modules, "ldpc", None)
    monkeypatch.setitem(sys.modules, "cudaq_qec", None)
    command = "bench --code bb72 --p 0.003 --rounds 2 --seconds 1e-9"
    result = bpsf(command)
    assert result.code == 0 and "a prefix" in result.out
    assert "ldpc-bposd was skipped" in result.out and 'pip install "bpsf-gpu[cudaq]"' in result.out
    result = bpsf(f"{command} --decoders bpsf,ldpc-bposd")
    assert result.code == 1 and 'pip install "bpsf-gpu[peers]"' in result.err
    assert "at most two detectors" in bpsf(f"{command} --decoders pymatching").err


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_saves_its_data_and_its_figure(bpsf, name, monkeypatch):
    # Small stand-ins for the circuits keep this quick. The recorded results use the real ones.
    from bpsf_gpu import codes

    real = codes.memory_circuit
    monkeypatch.setattr(codes, "memory_circuit", lambda code, p, **_: real("bb72", 2 * p, rounds=2))
    assert name in bpsf("reproduce --list").out
    result = bpsf(f"reproduce {name} --seconds 0.2 --seed 1 --out here")
    assert result.code == 0, result.err
    panels = json.loads(Path("here", f"{name}.json").read_text())["panels"]
    assert panels and all(points for panel in panels for points in panel["series"].values())
    assert Path("here", f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_selftest_passes_and_can_fail(bpsf, monkeypatch):
    result = bpsf("selftest")
    assert result.code == 0 and "cpu: ok" in result.out
    monkeypatch.setattr(CpuBackend, "fill", lambda *arguments: None)
    result = bpsf("selftest --backend cpu")
    assert result.code == 1 and "differ from the reference" in result.err


def test_selftest_checks_the_cuda_backend(bpsf, cuda, monkeypatch):
    monkeypatch.setattr("bpsf_gpu.selftest._SHOTS", 2)
    assert json.loads(bpsf("selftest --backend cuda --seed 5 --json").out)["backends"]["cuda"]["status"] == "ok"
