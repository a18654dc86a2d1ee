"""Three engines behind one small interface, and the choice among them."""

import dataclasses
import warnings

from bpsf_gpu.backends.base import Backend, BackendUnavailableError
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.backend import CudaBackend
from bpsf_gpu.backends.reference import ReferenceBackend
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables
from bpsf_gpu.options import whole_number

NAMES = ("auto", "cuda", "cpu", "reference")


@dataclasses.dataclass(frozen=True)
class Placement:
    """Where a decoder is asked to run."""

    backend: str
    threads: int | None
    device: int | None

    def __post_init__(self) -> None:
        if not isinstance(self.backend, str) or self.backend not in NAMES:
            raise ValueError(f"backend must be one of {', '.join(NAMES)}, but is {self.backend!r}.")
        for name, low in (("threads", 1), ("device", 0)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value, low, 4_096, " or None"))
        if self.device is not None and self.backend in ("cpu", "reference"):
            raise ValueError(f"device={self.device} picks a GPU, but backend is {self.backend!r}.")


def create(graph: Graph, tables: Tables, placement: Placement) -> Backend:
    if placement.backend == "reference":
        return ReferenceBackend(graph, tables)
    if placement.backend == "cuda" or placement.device is not None:
        return CudaBackend(graph, tables, placement.device)
    if placement.backend == "auto" and discovery.gpu_is_present():
        try:
            return CudaBackend(graph, tables, None)
        except BackendUnavailableError as error:
            warnings.warn(f"A GPU is present, but the CPU will decode. {error}", RuntimeWarning, stacklevel=3)
    return CpuBackend(graph, tables, placement.threads)
