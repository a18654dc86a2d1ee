"""A BP-SF decoder for quantum LDPC codes, with CUDA and SIMD CPU engines that give the same bits."""

from typing import Any

from bpsf_gpu import codes
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.estimation.estimator import estimate
from bpsf_gpu.learning.learner import learn_priors
from bpsf_gpu.logicals import light_logicals
from bpsf_gpu.reporting.fits import fit
from bpsf_gpu.reporting.records import read_results
from bpsf_gpu.reporting.saved import plot
from bpsf_gpu.results import Results
from bpsf_gpu.version import __version__
from bpsf_gpu.windows import WindowDecoder

__all__ = [
    "Decoder",
    "Results",
    "WindowDecoder",
    "__version__",
    "codes",
    "estimate",
    "fit",
    "learn_priors",
    "light_logicals",
    "plot",
    "read_results",
    "sinter_decoders",
]


def sinter_decoders() -> dict[str, Any]:
    """Each preset, and the default one in windows, as sinter's `custom_decoders`."""
    from bpsf_gpu.integrations.sinter import SinterDecoder

    presets = {f"bpsf-{preset}": SinterDecoder(preset=preset) for preset in ("accurate", "paper")}
    return {"bpsf": SinterDecoder(), **presets, "bpsf-window": SinterDecoder(window="auto")}
