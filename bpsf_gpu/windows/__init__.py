"""Decodes a record a few rounds at a time, as it arrives."""

from bpsf_gpu.windows.decoder import WindowDecoder
from bpsf_gpu.windows.run import WindowRun

__all__ = ["WindowDecoder", "WindowRun"]
