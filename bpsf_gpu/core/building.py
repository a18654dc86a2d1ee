"""From `Decoder`'s keywords to a pipeline."""

from typing import Any

from bpsf_gpu.backends import Placement
from bpsf_gpu.core.detector_filter import DetectorFilter
from bpsf_gpu.core.pipeline import Pipeline, Setup
from bpsf_gpu.core.segmented import SegmentedPipeline
from bpsf_gpu.core.segments import find_layout
from bpsf_gpu.core.syndrome_flips import SyndromeFlipPipeline
from bpsf_gpu.model import heralds as heralding
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.options import make_options, whole_number

_PLACEMENT = ("threads", "device", "gpu_memory")


def searches(keywords: dict[str, Any]) -> bool:
    """Whether they ask for solves. A decoder without them keeps its bits, so it looks for no heralds by itself."""
    chosen: dict[str, Any] = {name: keywords[name] for name in ("solves", "chains") if name in keywords}
    return make_options(keywords.get("preset", "balanced"), chosen).searches


def setup_of(model: ErrorModel, keywords: dict[str, Any]) -> Setup:
    options = dict(keywords)
    placement = Placement(options.pop("backend", "auto"), *(options.pop(name, None) for name in _PLACEMENT))
    seed, heralds = whole_number("seed", options.pop("seed", 0), 0, 2**64 - 1), options.pop("heralds", None)
    requested = make_options(options.pop("preset", "balanced"), options)
    return Setup(model, heralding.checked(model, heralds), requested, seed, placement)


def whole_pipeline(setup: Setup) -> Pipeline:
    return (Pipeline if setup.requested.searches else SyndromeFlipPipeline).build(setup)


def build_pipeline(setup: Setup) -> Pipeline | SegmentedPipeline:
    """A decoder without solves keeps its bits, so it takes even a long model whole."""
    if setup.requested.searches:
        detector_filter = DetectorFilter(setup.model, setup.heralds, drops_redundant=False)
        if layout := find_layout(detector_filter.model):
            return SegmentedPipeline(setup, detector_filter, layout)
    return whole_pipeline(setup)
