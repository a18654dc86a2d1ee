"""Three engines behind one small interface, and the choice among them."""

import warnings

from bpsf_gpu.backends.base import NAMES, Backend, BackendUnavailableError, Placement
from bpsf_gpu.backends.cpu import CpuBackend
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.backends.cuda.auto import AutoBackend
from bpsf_gpu.backends.cuda.backend import CudaBackend
from bpsf_gpu.backends.plans import DecodingPlan
from bpsf_gpu.backends.reference import ReferenceBackend

__all__ = ["NAMES", "Placement", "create"]


def create(plan: DecodingPlan, placement: Placement) -> Backend:
    if placement.backend == "reference":
        return ReferenceBackend(plan)
    is_required = placement.backend == "cuda" or placement.device is not None
    if is_required or (placement.backend == "auto" and discovery.gpu_is_present()):
        backend = None
        try:
            backend = CudaBackend(plan, placement)
            return AutoBackend(backend) if placement.backend == "auto" else backend
        except BackendUnavailableError as error:
            if is_required and backend is None:
                raise
            warnings.warn(f"A GPU is present, but the CPU will decode. {error}", RuntimeWarning, stacklevel=4)
    return CpuBackend(plan, placement.threads)
