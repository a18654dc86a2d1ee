"""From `Decoder`'s keywords to a pipeline."""

from typing import Any

from bpsf_gpu.backends import Placement
from bpsf_gpu.core.pipeline import Pipeline, Setup
from bpsf_gpu.core.syndrome_flips import SyndromeFlipPipeline
from bpsf_gpu.model import heralds as heralding
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.options import make_options, whole_number


def searches(keywords: dict[str, Any]) -> bool:
    """Whether they ask for solves. A decoder without them keeps its bits, so it looks for no heralds by itself."""
    chosen: dict[str, Any] = {name: keywords[name] for name in ("solves", "chains") if name in keywords}
    return make_options(keywords.get("preset", "balanced"), chosen).searches


def build_pipeline(
    model: ErrorModel,
    *,
    preset: str = "balanced",
    backend: str = "auto",
    threads: int | None = None,
    seed: int = 0,
    device: int | None = None,
    gpu_memory: int | None = None,
    heralds: Any = None,
    **options: Any,
) -> Pipeline:
    requested, seed = make_options(preset, options), whole_number("seed", seed, 0, 2**64 - 1)
    placement = Placement(backend, threads, device, gpu_memory)
    kind = Pipeline if requested.searches else SyndromeFlipPipeline
    return kind.build(Setup(model, heralding.checked(model, heralds), requested, seed, placement))
