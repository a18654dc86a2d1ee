"""Runs the real CUDA sources on the CPU, driven by the real launch code. For tests only."""

import contextlib
from unittest import mock

from bpsf_gpu import Decoder
from bpsf_gpu.backends.cuda import discovery
from tests.emulator.compiler import KernelError, Schedule
from tests.emulator.gpu import EmulatedGpu

__all__ = ["EmulatedGpu", "KernelError", "Schedule", "emulated_decoder", "emulating"]


@contextlib.contextmanager
def emulating(gpu=None):
    """Inside this, the machine has the emulated GPU."""
    gpu = gpu or EmulatedGpu()
    found = discovery.Driver(12_090, (("Emulated A100", 80),))
    with mock.patch.multiple(discovery, load_libraries=lambda: gpu.libraries, driver=lambda: found):
        yield gpu


def emulated_decoder(source, *matrices, gpu=None, **keywords):
    """A `Decoder` on the emulator, from a Stim circuit, a Stim model, or the constructor's matrices."""
    constructors = {
        "Circuit": Decoder.from_stim_circuit,
        "DetectorErrorModel": Decoder.from_detector_error_model,
    }
    with emulating(gpu):
        return constructors.get(type(source).__name__, Decoder)(source, *matrices, backend="cuda", **keywords)
