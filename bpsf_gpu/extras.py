"""Imports the optional dependencies, when they are needed."""

import importlib
import importlib.metadata
from typing import Any


def install_command(extra: str) -> str:
    """pip takes an installed package's extras from its own record, so that needs neither a checkout nor an index."""
    try:
        importlib.metadata.distribution("bpsf-gpu")
    except importlib.metadata.PackageNotFoundError:
        return f'pip install ".[{extra}]" in the checkout'
    return f'pip install "bpsf-gpu[{extra}]"'


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{module} cannot be imported ({error}). Run: {install_command(extra)}") from error
