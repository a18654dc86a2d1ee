"""Turns a flag's text into its value."""

import argparse
import ast
import contextlib
import math
import re
from typing import Any


def count(text: str) -> int:
    """A positive integer, which may be written as 1e6."""
    with contextlib.suppress(ValueError):
        if (value := float(text)) >= 1 and value.is_integer():
            return int(value)
    raise argparse.ArgumentTypeError(f"expected a positive whole number, but got {text!r}")


def seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number of seconds, but got {text!r}")
    return float(text)


def gap(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a gap of 0 or more, but got {text!r}")
    return float(text)


def share(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError(f"expected a share from 0 to 1, but got {text!r}")
    return float(text)


def seed(text: str) -> int:
    if not 0 <= int(text) < 2**63:
        raise argparse.ArgumentTypeError(f"expected a whole number of 0 or more, but got {text!r}")
    return int(text)


def indices(text: str) -> list[int]:
    """Like 3,10-19."""
    spans = [re.fullmatch(r"\s*D?(\d{1,8})(?:-D?(\d{1,8}))?\s*", part) for part in text.split(",")]
    if not all(span and int(span[1]) <= int(span[2] or span[1]) for span in spans):
        raise argparse.ArgumentTypeError(f"expected indices like 3,10-19, but got {text!r}")
    return [index for span in spans if span for index in range(int(span[1]), int(span[2] or span[1]) + 1)]


def probabilities(text: str) -> list[float]:
    with contextlib.suppress(ValueError):
        values = [float(part) for part in text.split(",")]
        if all(0 <= value <= 1 for value in values):
            return values
    raise argparse.ArgumentTypeError(f"expected probabilities from 0 to 1, but got {text!r}")


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, but got {text!r}")
    return name.strip(), value


def option(text: str) -> tuple[str, Any]:
    name, value = _assignment(text)
    try:
        return name, ast.literal_eval(value.capitalize())
    except (SyntaxError, ValueError):
        return name, value


def _label(text: str) -> Any:
    if re.fullmatch(r"-?(0|[1-9][0-9]*)", text):
        return int(text)
    is_real = re.fullmatch(r"-?[0-9]*\.[0-9]+([eE][-+]?[0-9]{1,2})?|-?[0-9]+[eE][-+]?[0-9]{1,2}", text)
    is_version = re.fullmatch(r"[1-9][0-9]*\.[0-9]+0", text) or re.fullmatch(
        r"-?0[0-9]+\..*", text
    )  # As 1.10 is not 1.1.
    return float(text) if is_real and not is_version else text


def labels(text: str) -> dict[str, Any]:
    """Like d=5 or d=5,layout=flat. A value is a number if it reads as one, and loses no digit by that."""
    return {name: _label(value) for name, value in map(_assignment, re.split(r",(?=\s*\w+=)", text))}
