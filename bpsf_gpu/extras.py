"""Imports the optional dependencies, when they are needed."""

import importlib
from typing import Any


def install_command(extra: str) -> str:
    return f'pip install ".[{extra}]"'


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} cannot be imported ({error}). In the bpsf-gpu checkout, run: {install_command(extra)}"
        ) from error
