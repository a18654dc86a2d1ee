import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.slow
CHECK = """
import pathlib, sys, bpsf_gpu, _bpsf_cpu
from bpsf_gpu.backends.cuda.stages import search_text
assert bpsf_gpu.__file__.startswith(sys.prefix) and _bpsf_cpu.__file__.startswith(sys.prefix)
assert "__global__" in search_text() and pathlib.Path(bpsf_gpu.__file__).with_name("py.typed").exists()
"""


@pytest.fixture(autouse=True)
def unoptimised(monkeypatch):
    """That builds sooner. Every other test runs an optimised build."""
    monkeypatch.setenv("SKBUILD_CMAKE_BUILD_TYPE", "None")


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install_and_simulate(requirement, folder):
    """In a fresh environment, outside the checkout. The dependencies are borrowed, to save a download."""
    environment = folder / "venv"
    venv.create(environment)
    python = environment / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", requirement, cwd=folder)
    site = next(environment.glob("lib/python*/site-packages"))
    for package in ("numpy", "pycard", "pysat", "pysolvers", "rustworkx", "scipy", "six", "stim", "tqdm"):
        for path in Path(sysconfig.get_path("platlib")).glob(f"{package}*"):
            (site / path.name).symlink_to(path)
    run(python, "-c", CHECK, cwd=folder)
    flags = ["simulate", "--code", "bb72", "--p", "0.003", "--max-shots", "300"]
    assert "/ 300 shots" in run(environment / "bin" / "bpsf", *flags, cwd=folder)
    # Started in the checkout, Python finds the source first, and must still find the engine.
    assert "cpu: ok" in run(python, "-m", "bpsf_gpu", "selftest", "--backend", "cpu", cwd=ROOT)


def test_the_sdist_builds_a_wheel_that_installs(tmp_path):
    pytest.importorskip("build.__main__")
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    assert next(tmp_path.glob("*.tar.gz")).stat().st_size < 5 << 20
    install_and_simulate(next(tmp_path.glob("*.whl")), tmp_path)


def test_a_git_url_installs(tmp_path):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this is not a git checkout")
    install_and_simulate(f"git+file://{ROOT}", tmp_path)
