"""Checks a GPU against the CPU engine, on a few shots of the caller's own model."""

import numpy as np

from bpsf_gpu.backends.base import BackendUnavailableError
from bpsf_gpu.backends.cuda.backend import CudaBackend
from bpsf_gpu.bits import pack
from bpsf_gpu.model.sparse import binary_matrix

_FAULTS = (0, 1, 2, 4, 8, 16, 32, 48)  # In each shot, so that some are easy and some are not.


def check_against_cpu(backend: CudaBackend) -> None:
    graph, random = backend.graph, np.random.default_rng(0)
    if not graph.num_decided:
        return
    shot = np.repeat(np.arange(len(_FAULTS)), _FAULTS)
    faults = binary_matrix(shot, random.integers(graph.num_decided, size=len(shot)), (len(_FAULTS), graph.num_decided))
    syndromes = pack((faults @ graph.detectors.matrix(graph.num_detectors)).toarray() & 1)
    expected = backend.host.decode(syndromes, None, detailed=True)
    try:
        with backend.scope():
            found = backend.decode(syndromes, None, detailed=True)
    except (MemoryError, RuntimeError) as error:
        raise BackendUnavailableError(f"It failed on a few trial shots ({error}).") from error
    # Without determinism, any chain may win.
    comparable = (expected.depth == expected.iterations) | backend.tables.deterministic
    for name, values in expected[comparable].arrays().items():
        if not np.array_equal(values, getattr(found, name)[comparable]):
            raise BackendUnavailableError(
                f"On a few trial shots, its {name} differed from the CPU engine's. "
                "Please report this, with the output of `bpsf selftest --backend cuda`."
            )
