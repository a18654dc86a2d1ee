"""Describes the hardware and software that a measurement ran on."""

import importlib.metadata
import platform
import re
from pathlib import Path
from typing import Any

from bpsf_gpu.backends import cpu
from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.version import __version__


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return match[1] if match else platform.processor() or platform.machine()


def describe_machine() -> dict[str, Any]:
    versions = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "stim")}
    return {
        "cpu": _processor(),
        "instruction_set": cpu.instruction_sets()[0],
        "cores": cpu.usable_cores(),
        "gpus": discovery.gpu_names(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {"bpsf-gpu": __version__, "python": platform.python_version(), **versions},
    }
