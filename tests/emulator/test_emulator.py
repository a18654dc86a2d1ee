"""The emulator can fail: each test plants one fault in the real kernels or in their launch."""

import numpy as np
import pytest

from bpsf_gpu import codes
from tests.emulator import EmulatedGpu, KernelError, emulated_decoder
from tests.emulator.compiler import _UNDER_ASAN
from tests.helpers import WHOLE_GRAPH

pytest.importorskip("cupy")
CODE = codes.get("bb144")
SHOTS = (np.random.default_rng(0).random((4, CODE.n)) < 0.1) @ CODE.hz.T % 2
LAYER_BARRIER = "__syncthreads();  // The previous layer's"
CONVERGING = WHOLE_GRAPH | {"chain_start": "first-pass", "chain_memory": (-0.24, 0.5)}


def decoder_on(gpu):
    return emulated_decoder(CODE.hz, 0.1, CODE.lz, gpu=gpu, solutions=1, **CONVERGING)


@pytest.mark.skipif(_UNDER_ASAN, reason="the sanitiser would end the process")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (LAYER_BARRIER, "if (layer == 0) __syncthreads(); //", "data race: a barrier is missing"),
        ("prediction[w] = 0; });\n    __syncwarp();", "prediction[w] = 0; });", "data race"),
        ("static_cast<const volatile u32*>(&record.cutoff)", "&record.cutoff", "data race"),
        (LAYER_BARRIER, "if (threadIdx.x < 32) __syncthreads(); //", "divergent barrier"),
        ("return __syncthreads_or(leave);", "return leave;", "divergent barrier|data race"),
        ("out.status[shot] = status;", "out.status[shot + 1] = status;", "out-of-bounds write"),
        ("restart ? 0 : state.messages[index_]", "state.messages[index_]", "read of unset shared memory"),
        ("u32 has_priors, u32 shots", "u32 has_priors, u64 shots", "argument 4 must be generic of uint64"),
        (
            "u64* records, u64* slabs, i64 ",
            "u32* records, u64* slabs, i64 ",
            "argument 16 must be DeviceArray of uint32",
        ),
    ],
)
def test_a_planted_fault_is_caught(old, new, message):
    def plant(source):
        assert source.count(old) == 1
        return source.replace(old, new)

    with pytest.raises(KernelError, match=message):
        decoder_on(EmulatedGpu(edit=plant)).decode_batch(SHOTS)


def test_a_python_int_and_a_launch_beyond_the_limits_are_caught():
    backend = decoder_on(EmulatedGpu())._core.backend
    kernel, tables = backend._launchers[0].kernels["choice"], backend._launchers[0].constants["model"]
    with pytest.raises(KernelError, match="argument 2 must be generic of uint32: int"):
        kernel((1,), (64,), (tables, backend.xp.empty(1, np.int16), *[1] * 9))
    for grid, shared in (((0,), 0), ((1, 65_536), 0), ((1,), 49 << 10)):
        with pytest.raises(KernelError, match="beyond the limits"):
            kernel(grid, (64,), (), shared_mem=shared)


def test_a_call_that_the_installed_cupy_would_reject_is_caught():
    cupy = EmulatedGpu().libraries.cupy
    array = cupy.asarray(np.arange(3))
    with pytest.raises(TypeError, match="installed CuPy would reject"):
        array.take(array, mode="clip")  # NumPy's take has this argument.
    with pytest.raises(TypeError, match="installed CuPy would reject"):
        cupy.RawModule(source="", options=())
    with pytest.raises(AttributeError):
        cupy.busday_count(array, array)
    with pytest.raises(TypeError, match="host array"):
        array ^ np.arange(3)
