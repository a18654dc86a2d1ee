"""The SIMD engine in kernels/cpu."""

import os
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.backends.base import BackendUnavailableError, HostBackend, Outcome, Purpose, Rivals, VariablePriors
from bpsf_gpu.backends.plans import DecodingPlan
from bpsf_gpu.bits import packed_width


def extension() -> Any:
    try:
        import _bpsf_cpu
    except ImportError as error:
        raise BackendUnavailableError(
            f"The CPU engine is not built ({error}). Install bpsf-gpu again, from its wheel or with `pip install .`"
        ) from error
    return _bpsf_cpu


def instruction_sets() -> list[str]:
    """Those that this machine can run, best first."""
    return extension().instruction_sets()


def sum_rows(matrix: csr_array, rows: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """So many packed rows, where each of the matrix's `rows` is XORed into the one at its place."""
    packed = np.zeros((count, packed_width(matrix.shape[1])), np.uint8)
    lists = (np.require(array, np.int32, ["C", "A"]) for array in (matrix.indptr, matrix.indices))
    extension().flip_bits(*lists, *(np.require(array, np.int64, ["C", "A"]) for array in (rows, places)), packed)
    return packed


def make_prior_map(tables: Any) -> Any:
    """See kernels/cpu/prior_map.h."""
    return extension().PriorMap(tables)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, plan: DecodingPlan, threads: int | None) -> None:
        super().__init__(plan)
        self._threads = threads
        self.engine = extension().Engine(plan, instruction_sets()[0])
        self.lanes: int = self.engine.lanes
        self.last_usage = (0, 0)  # The latest call's sweeps, and its busy lanes summed over them.

    @property
    def threads(self) -> int:
        return self._threads or usable_cores()

    def decode_one(self, syndrome: Any, places: np.ndarray, prediction: np.ndarray) -> bool | None:
        return self.engine.decode_one(syndrome, places, prediction) if type(syndrome) is np.ndarray else None

    def decode_one_with_priors(
        self, syndrome: Any, places: np.ndarray, prediction: np.ndarray, prior_map: Any, priors: Any
    ) -> bool | None:
        if type(syndrome) is not np.ndarray or type(priors) is not np.ndarray:
            return None
        return self.engine.decode_one(syndrome, places, prediction, prior_map, priors)

    def fill(
        self,
        outcome: Outcome,
        syndromes: np.ndarray,
        changes: VariablePriors | None,
        purpose: Purpose,
        first_pass_only: bool,
    ) -> None:
        threads = self._threads or usable_cores()
        self.last_usage = self.engine.decode(
            syndromes, changes, outcome, threads, first_pass_only, purpose > Purpose.PREDICTIONS
        )

    def find_rivals(self, syndromes: np.ndarray, changes: VariablePriors | None, decisions: np.ndarray) -> Rivals:
        outcome = Outcome.allocate(self.decoding, len(syndromes), Purpose.GAPS, np.zeros)
        outcome.decisions = np.require(decisions, requirements=["C", "W"])
        self.engine.decode(syndromes, changes, outcome, self._threads or usable_cores(), False, False)
        return Rivals(*outcome.rivals.T)
