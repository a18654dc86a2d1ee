"""A BP-SF decoder for quantum LDPC codes, with CUDA and SIMD CPU engines that give the same bits."""

from typing import Any

from bpsf_gpu import codes
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.results import Results

__all__ = ["Decoder", "Results", "codes", "sinter_decoders"]
__version__ = "0.1.0"


def sinter_decoders() -> dict[str, Any]:
    """The default and `paper` presets, as sinter's `custom_decoders`."""
    from bpsf_gpu.integrations.sinter import SinterDecoder

    return {"bpsf": SinterDecoder(), "bpsf-paper": SinterDecoder(preset="paper")}
