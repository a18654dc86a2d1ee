"""The builds that an AVX2 machine cannot run by itself, against the reference."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bpsf_gpu import Decoder
from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.bits import pack
from bpsf_gpu.model.sparse import Rows
from tests.helpers import ROOT, SHORT, generated, memory_circuit, random_case, sample

pytestmark = pytest.mark.other_cpus
HERE, KERNELS = Path(__file__).parent, ROOT / "kernels" / "cpu"
PORTABLE = {"portable": (8, 16), "portable_int8": (16, 8), "portable32": (32, 16), "portable32_int8": (32, 8)}
X86 = {"avx2": (16, 16, "-mavx2"), "avx2_int8": (32, 8, "-mavx2"), "avx512": (32, 16, f"-I{HERE / 'simde'}")}
SEARCHES = {"portable": (), "avx2": ("-mavx2", "-mbmi", "-mbmi2", "-mpopcnt")}


def build(folder, compiler, sweeps, *flags):
    if (
        not shutil.which("aarch64-linux-gnu-g++")
        or not shutil.which("qemu-aarch64")
        or not Path("/usr/include/simde").exists()
    ):
        pytest.fail("Run: apt-get install qemu-user g++-aarch64-linux-gnu libsimde-dev")
    common = [compiler, "-std=c++17", "-O2", "-fwrapv", "-Wno-psabi", f"-I{KERNELS}"]
    for name, (lanes, bits, *more) in sweeps.items():
        sizes = [f"-DBPSF_KERNELS={name}_kernels", f"-DBPSF_LANES={lanes}", f"-DBPSF_BITS={bits}"]
        subprocess.run([*common, *sizes, *more, "-c", KERNELS / "sweep.cc", "-o", folder / f"{name}.o"], check=True)
    for name, more in SEARCHES.items():
        if name in sweeps:
            search = [f"-DBPSF_SEARCH={name}_search", *more, "-c", KERNELS / "search.cc"]
            subprocess.run([*common, *search, "-o", folder / f"{name}_search.o"], check=True)
    sources = [path for path in KERNELS.rglob("*.cc") if path.name not in ("sweep.cc", "search.cc", "bindings.cc")]
    inputs = [HERE / "decode.cc", *sources, *folder.glob("*.o")]
    subprocess.run([*common, *flags, *inputs, "-pthread", "-o", folder / "decode"], check=True)
    return folder / "decode"


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("neon", "avx512")]
)
def command(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "avx512":
        program = build(folder, "g++", PORTABLE | X86, "-D__builtin_cpu_supports(name)=1")
        assert "simde_mm512_mulhrs_epi16" in subprocess.getoutput(
            f"g++ -E -DBPSF_LANES=32 -DBPSF_BITS=16 {X86['avx512'][2]} {KERNELS / 'simd.h'} | tail -n 150"
        )
        return [program, "avx512"]
    program = build(folder, "aarch64-linux-gnu-g++", PORTABLE, "-static")
    assert "sqrdmulh" in subprocess.getoutput(f"aarch64-linux-gnu-objdump -d {folder / 'portable.o'}")
    return ["qemu-aarch64", program, "portable"]


def assert_equals_the_reference(command, decoder, shots, folder):
    plan, syndromes = decoder._core.compiled.plan, pack(shots.astype(np.uint8))
    if decoder._core.detector_filter.is_needed:
        syndromes = decoder._core.detector_filter.syndromes(syndromes)[0]
    fields = vars(plan.graph) | vars(plan.bp) | {"packed": plan.packed}
    for name, value in fields.items():
        arrays = (
            {f"{name}.{part}": array for part, array in vars(value).items()}
            if isinstance(value, Rows)
            else {name: value}
        )
        for path, array in arrays.items():
            np.asarray(array, getattr(array, "dtype", np.int64) if np.ndim(array) else np.int64).tofile(folder / path)
    expected = decoder._core.backend.decode(syndromes, None, Purpose.DETAILS)
    for rows in (slice(None), slice(2)):  # So few shots take the single-shot path.
        syndromes[rows].tofile(folder / "syndromes")
        subprocess.run(command, cwd=folder, check=True)
        for name, values in expected[rows].arrays().items():
            np.testing.assert_array_equal(np.fromfile(folder / f"out.{name}", values.dtype), values.ravel(), name)


@pytest.mark.parametrize("seed", range(40))
def test_random_models(command, seed, tmp_path):
    case = random_case(seed, shots=40)
    assert_equals_the_reference(
        command, Decoder(*case.matrices, backend="reference", **case.options), case.shots, tmp_path
    )


@pytest.mark.parametrize("preset", ["balanced", "accurate", "paper"])
@pytest.mark.parametrize("kind", ["bicycle", "both bases", "surface"])
def test_circuits(command, kind, preset, tmp_path):
    both = kind == "both bases"
    circuit = generated(p=0.02) if kind == "surface" else memory_circuit("bb72", 0.007, rounds=2, both_bases=both)
    decoder = Decoder.from_stim_circuit(circuit, backend="reference", preset=preset, **SHORT)
    assert_equals_the_reference(command, decoder, sample(circuit, 5 if both else 40)[0], tmp_path)


def test_the_predecoder_at_low_noise(command, tmp_path):
    circuit = memory_circuit("bb72", 0.001, rounds=4, both_bases=True)
    decoder = Decoder.from_stim_circuit(circuit, backend="reference", **SHORT)
    assert_equals_the_reference(command, decoder, sample(circuit, 200)[0], tmp_path)
