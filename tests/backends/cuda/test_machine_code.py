"""The very source that CuPy gets, through NVRTC. Needs no GPU."""

import importlib.metadata

import pytest

from bench import machine_code, sass
from bpsf_gpu import Decoder
from bpsf_gpu.backends.cuda import sampler, stages
from bpsf_gpu.backends.cuda.plan import tiles_and_plan
from bpsf_gpu.backends.cuda.source import specialise
from bpsf_gpu.backends.cuda.text import OPTIONS
from tests.helpers import generated, memory_circuit

pytest.importorskip("cupy")
pytestmark = pytest.mark.slow
DEVICES = machine_code.devices()
MODELS = {
    "tiny": lambda: Decoder([[1]], 0.1, backend="reference", chains=0),
    "empty": lambda: Decoder([[0]], 0.1, backend="reference"),
    "wide": lambda: Decoder(
        [[1] * 3000, *([i // 2**k % 2 for i in range(3000)] for k in range(12))], 0.1, backend="reference"
    ),
    "surface": lambda: Decoder.from_stim_circuit(generated(), backend="reference", deterministic=False),
    "bb72": lambda: of("bb72"),
    "bb288": lambda: of("bb288", preset="paper"),
    "coprime126": lambda: of("coprime126", preset="accurate"),
    "coprime154": lambda: of("coprime154", solves=0),
    "shyps225": lambda: of("shyps225"),
    "both bases": lambda: of("bb144", both_bases=True),
    "both bases, plain": lambda: of("bb72", both_bases=True, preset="paper"),
}


def of(code, both_bases=False, **keywords):
    return Decoder.from_stim_circuit(
        memory_circuit(code, 0.003, both_bases=both_bases), backend="reference", **keywords
    )


def assert_no_warning(compiled):
    assert "warning" not in compiled.log.replace("warning: Architectures prior", "")


def assert_fits(decoder, device, for_latency=False):
    compiled, _, plan = machine_code.compile_for(decoder, device, for_latency)
    assert set(compiled.registers) == (
        {"first_pass", "spread_priors"}
        | ({"chains", "choice"} if plan.chains else {"run_trials"} if plan.runs > 1 else set())
    )
    assert_no_warning(compiled)
    assert compiled.spilled_bytes == 0 and plan.shared_bytes <= device.shared_per_block
    assert all(compiled.resident(kernel, plan.threads) >= 1 for kernel in compiled.registers)


@pytest.mark.parametrize("preset", ["balanced", "paper"])
@pytest.mark.parametrize("architecture", DEVICES)
def test_every_architecture_builds_without_spills(architecture, preset):
    assert_fits(of("bb144", preset=preset), DEVICES[architecture])


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_builds_without_spills(name):
    decoder = MODELS[name]()
    for architecture in (min(DEVICES), 90):
        assert_fits(decoder, DEVICES[architecture])
    assert_fits(decoder, DEVICES[90], for_latency=True)


def test_the_search_and_the_sampler_build():
    """For the oldest architecture with CUDA 12. With 13, for the newest, and the search only as far as PTX."""
    if 70 in DEVICES:
        search = machine_code.compile_text(stages.search_text(), device := DEVICES[70])
        assert all(search.resident(kernel, 32) >= resident for kernel, resident in stages.RESIDENT.items())
    else:
        search = machine_code.compile_text(stages.search_text(), device := DEVICES[max(DEVICES)], to_ptx=True)
        assert all(f".entry {kernel}(".encode() in search.cubin for kernel in stages.KERNELS)
    for compiled in (search, machine_code.compile_text(sampler.sampling_text(), device)):
        assert_no_warning(compiled)


def test_a_sweep_stays_lean_on_an_a100():
    if not list(importlib.metadata.distributions(name="nvidia-cuda-nvdisasm")):
        pytest.skip("nvdisasm is not installed")
    figures = machine_code.measure(of("bb144"), DEVICES[80])
    assert 10 < figures["instructions_per_edge"] <= 20 and figures["resident_runs"] >= 12

    wide = of("bb144", solves=0)
    compiled, tiles, _ = machine_code.compile_for(wide, DEVICES[80])
    check_update, _ = sass.split_at_loop(sass.read_kernel(compiled.cubin, "chains"), "update_checks")
    assert 10 < len(check_update) / tiles.edges <= 20
    figures = machine_code.measure(wide, DEVICES[80])
    assert figures["resident_runs"] >= 2 and figures["bytes_written_per_edge"] == 0


@pytest.mark.filterwarnings("ignore")
def test_cupys_own_compile_step_accepts_the_source_and_options(monkeypatch):
    decoder, compiler = MODELS["surface"](), importlib.import_module("cupy.cuda.compiler")
    graph, params = decoder._core.compiled.plan.graph, decoder._core.compiled.plan.bp
    program = specialise(graph, params, *tiles_and_plan(graph, params, DEVICES[80]))
    # The one step that asks for a device.
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda arch: (f"-arch=sm_{arch}", "cubin"))
    cubin, _ = compiler.compile_using_nvrtc(program.source, OPTIONS, arch="80")
    assert all(name.encode() in cubin for name in program.kernels)
