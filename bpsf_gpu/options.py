"""The decoder's options, their ranges, and the presets."""

import dataclasses
import difflib
import numbers
from collections.abc import Mapping
from typing import Any, Literal, TypedDict

import numpy as np

# A solution's key holds its iteration and its chain in 16 bits each.
MAX_ITERATIONS = 65_534
MAX_CHAINS = 4_096


@dataclasses.dataclass(frozen=True)
class Options:
    """Every setting of the algorithm. The defaults are the ``balanced`` preset."""

    schedule: Literal["layered", "flooding"] = "layered"
    iterations: int | Literal["auto"] = "auto"
    min_iterations: int | Literal["auto"] = "auto"
    scaling: float | Literal["auto"] | None = "auto"
    memory: float | Literal["auto"] = "auto"
    trusted_iterations: int | Literal["auto"] | None = "auto"
    candidates: int = 50
    max_flips: int = 0
    chains: int = 16
    chain_start: Literal["first-pass", "priors"] = "priors"
    legs: int = 16
    leg_iterations: int = 16
    chain_scaling: float | Literal["auto"] | None = "auto"
    chain_memory: tuple[float, float] = (-0.28, 0.45)
    chain_taper: float = 0.0
    solutions: int = 4
    agreement: int | Literal["auto"] | None = "auto"
    solves: int = 96
    breadth: int | Literal["auto"] = 1
    correlated: bool | Literal["auto"] = "auto"
    explain_all: bool = False
    deterministic: bool = True

    @property
    def searches(self) -> bool:
        return bool(self.solves and self.chains)


class OptionKeywords(TypedDict, total=False):
    """The same as keywords, so that a type checker knows them. A test keeps the two alike."""

    schedule: Literal["layered", "flooding"]
    iterations: int | Literal["auto"]
    min_iterations: int | Literal["auto"]
    scaling: float | Literal["auto"] | None
    memory: float | Literal["auto"]
    trusted_iterations: int | Literal["auto"] | None
    candidates: int
    max_flips: int
    chains: int
    chain_start: Literal["first-pass", "priors"]
    legs: int
    leg_iterations: int
    chain_scaling: float | Literal["auto"] | None
    chain_memory: tuple[float, float]
    chain_taper: float
    solutions: int
    agreement: int | Literal["auto"] | None
    solves: int
    breadth: int | Literal["auto"]
    correlated: bool | Literal["auto"]
    explain_all: bool
    deterministic: bool


class DecoderKeywords(OptionKeywords, total=False):
    """Every keyword of `Decoder`."""

    preset: str
    backend: str
    threads: int | None
    seed: int
    device: int | None
    gpu_memory: int | None
    heralds: Any


PRESETS = {
    "balanced": Options(),
    "paper": Options(
        schedule="flooding",
        iterations=100,
        min_iterations=1,
        scaling=None,
        memory=0.0,
        trusted_iterations=None,
        max_flips=10,
        chains=100,
        chain_start="first-pass",
        legs=1,
        leg_iterations=100,
        chain_scaling=None,
        chain_memory=(0.0, 0.0),
        solutions=1,
        agreement=None,
        solves=0,
        correlated=False,
    ),
    "accurate": Options(
        legs=24,
        solutions=20,
        agreement=7,
        solves=160,
        breadth="auto",
        explain_all=True,
    ),
}

_WHOLE_RANGES = {
    "iterations": (1, MAX_ITERATIONS),
    "min_iterations": (1, MAX_ITERATIONS),
    "trusted_iterations": (0, MAX_ITERATIONS),
    "solves": (0, MAX_ITERATIONS),
    "breadth": (1, 4),
    "candidates": (0, 4_096),
    "max_flips": (0, 4_096),
    "chains": (0, MAX_CHAINS),
    "legs": (1, MAX_ITERATIONS),
    "leg_iterations": (1, MAX_ITERATIONS),
    "solutions": (1, MAX_CHAINS),
    "agreement": (1, MAX_CHAINS),
}
_WORDS: dict[str, tuple[str | None, ...]] = {
    "schedule": ("layered", "flooding"),
    "chain_start": ("first-pass", "priors"),
    "scaling": ("auto", None),
    "chain_scaling": ("auto", None),
    "memory": ("auto",),
    "iterations": ("auto",),
    "min_iterations": ("auto",),
    "trusted_iterations": ("auto", None),
    "breadth": ("auto",),
    "agreement": ("auto", None),
    "correlated": ("auto",),
}


def whole_number(name: str, value: Any, low: int, high: int, also: str = "") -> int:
    """Returns `value` as an int, or raises an error that gives the range. A whole float, such as 1e4, will do."""
    is_whole = _is_number(value) and (isinstance(value, numbers.Integral) or float(value).is_integer())
    if not is_whole or not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer from {low:,} to {high:,}{also}, but is {value!r}.")
    return int(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def min_gap(value: Any) -> float | None:
    """Checks a `discard_below`."""
    if value is not None and not (_is_number(value) and value >= 0):
        raise ValueError(f"discard_below must be a gap of 0 or more, or None, but is {value!r}.")
    return None if value is None else float(value)


def _checked(name: str, value: Any) -> Any:
    words = _WORDS.get(name, ())
    if (value is None or isinstance(value, str)) and value in words:
        return value
    also = "".join(f" or {word!r}" for word in words)
    if name in _WHOLE_RANGES:
        return whole_number(name, value, *_WHOLE_RANGES[name], also)
    if name in ("scaling", "chain_scaling"):
        expected = "a number above 0 and at most 1" + also
        if _is_number(value) and 0 < value <= 1:
            return float(value)
    elif name == "memory":
        expected = "a number from -1 to 1" + also
        if _is_number(value) and -1 <= value <= 1:
            return float(value)
    elif name == "chain_taper":
        expected = "a number from 0 to 1"
        if _is_number(value) and 0 <= value <= 1:
            return float(value)
    elif name == "chain_memory":
        expected = "a pair (low, high) with -1 <= low <= high <= 1"
        pair = value.tolist() if isinstance(value, np.ndarray) else value
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2 and all(map(_is_number, pair))
        if is_pair and -1 <= pair[0] <= pair[1] <= 1:
            return float(pair[0]), float(pair[1])
    elif name in ("schedule", "chain_start"):
        expected = also.removeprefix(" or ")
    else:
        expected = "True or False" + also
        if isinstance(value, bool | np.bool_):
            return bool(value)
    raise ValueError(f"{name} must be {expected}, but is {value!r}.")


def make_options(preset: str, overrides: Mapping[str, Any]) -> Options:
    """Applies checked overrides to a preset."""
    if not isinstance(preset, str) or preset not in PRESETS:
        raise ValueError(f"preset must be one of {', '.join(PRESETS)}, but is {preset!r}.")
    names = [field.name for field in dataclasses.fields(Options)]
    for name in overrides:
        if name not in names:
            hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, names, 1))
            raise TypeError(f"Unknown option {name!r}.{hint} The options are {', '.join(names)}.")
    options = dataclasses.replace(PRESETS[preset], **{k: _checked(k, v) for k, v in overrides.items()})
    if options.legs * options.leg_iterations > MAX_ITERATIONS:
        raise ValueError(
            f"legs * leg_iterations must be at most {MAX_ITERATIONS:,}, "
            f"but is {options.legs} * {options.leg_iterations}."
        )
    return options
