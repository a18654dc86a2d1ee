"""The SIMD engine in kernels/cpu."""

import os
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import BackendUnavailableError, HostBackend, Outcome
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables


def _extension() -> Any:
    try:
        import _bpsf_cpu
    except ImportError as error:
        raise BackendUnavailableError(
            f"The CPU engine is not built ({error}). Run `pip install .` or `make run` in the checkout."
        ) from error
    return _bpsf_cpu


def instruction_sets() -> list[str]:
    """Those that this machine can run, best first."""
    return _extension().instruction_sets()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, graph: Graph, tables: Tables, threads: int | None) -> None:
        super().__init__(graph, tables)
        self._threads = threads
        self._engine = _extension().Engine(graph, tables, instruction_sets()[0])
        self.lanes: int = self._engine.lanes
        self.last_usage = (0, 0)  # The latest call's sweeps, and its busy lanes summed over them.

    def sibling(self, graph: Graph, tables: Tables) -> "CpuBackend":
        return CpuBackend(graph, tables, self._threads)

    def fill(self, outcome: Outcome, syndromes: np.ndarray, priors: Any, first_pass_only: bool) -> None:
        threads = self._threads or usable_cores()
        self.last_usage = self._engine.decode(syndromes, priors, outcome, threads, first_pass_only)
