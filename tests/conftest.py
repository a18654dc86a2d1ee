import importlib.util
import io
import signal
import sys
import types
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bpsf_gpu import Decoder
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.cli import main
from tests.emulator import emulating

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--require-gpu", action="store_true", help="fail, rather than skip, without a GPU")
    parser.addoption("--other-cpus", action="store_true", help="run the NEON and AVX-512 builds too")
    parser.addoption("--engine", metavar="FOLDER", help="test the build of the CPU engine that is in this folder")


def pytest_configure(config):
    if folder := config.getoption("--engine"):
        # Loaded by path, since an editable install's import hook comes before sys.path.
        spec = importlib.util.spec_from_file_location("_bpsf_cpu", next(Path(folder).glob("_bpsf_cpu*.so")))
        sys.modules["_bpsf_cpu"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["_bpsf_cpu"])


def pytest_sessionstart(session):
    if session.config.getoption("--require-gpu") and not discovery.gpu_is_present():
        raise pytest.UsageError(f"--require-gpu: {discovery.driver().problem}")


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not discovery.gpu_is_present():
        pytest.skip("no GPU")
    if item.get_closest_marker("other_cpus") and not item.config.getoption("--other-cpus"):
        pytest.skip("run `make test-other-cpus`")
    if item.get_closest_marker("cudaq") and not importlib.util.find_spec("cudaq_qec"):
        pytest.skip("cudaq-qec is not installed; run `make test-cudaq`")


@pytest.fixture
def usual_signals():
    """A run that was started in the background ignores SIGINT, and so would the processes that it starts."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL, signal.SIGHUP: signal.SIG_DFL}
    handlers = {number: signal.signal(number, handler) for number, handler in usual.items()}
    blocked = signal.pthread_sigmask(signal.SIG_UNBLOCK, usual)
    yield
    signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def emulator():
    """Gives the machine an emulated GPU, and returns it."""
    pytest.importorskip("cupy", reason="the emulator checks its calls against the installed CuPy")
    with emulating() as gpu:
        yield gpu


_CUDA = ["emulator", pytest.param("gpu", marks=pytest.mark.gpu)]


def _backend_name(request):
    if request.param == "emulator":
        request.getfixturevalue("emulator")
    return "cuda" if request.param in ("emulator", "gpu") else request.param


@pytest.fixture(params=_CUDA)
def cuda(request):
    """Makes backend="cuda" work, on the emulator and again on a real GPU. Returns CuPy or its stand-in."""
    return Decoder([[1]], 0.1, backend=_backend_name(request))._core.backend.xp


@pytest.fixture(params=["reference", "cpu", *_CUDA])
def backend(request):
    return _backend_name(request)


@pytest.fixture
def bpsf(capsysbinary, monkeypatch, tmp_path):
    """Runs a command in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(command, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        code = main(command.split())
        out, err = capsysbinary.readouterr()
        return types.SimpleNamespace(code=code, raw=out, out=out.decode(errors="replace"), err=err.decode())

    return run
