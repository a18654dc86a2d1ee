"""Counts finer than a total. They are saved among sinter's custom counts, under names like `errors@gap=2.5`."""

import collections
from collections.abc import Mapping

import numpy as np

GAP, FAULTS, OBSERVABLE = "gap", "faults", "observable"
_GAP_BIN, _LAST_GAP = 0.5, 100
Histogram = dict[float, tuple[int, int]]  # For each value, in order: its shots and its errors.


def tally(kind: str, values: np.ndarray, wrong: np.ndarray) -> collections.Counter[str]:
    """Counts shots and errors by a value that each shot has. A gap stands for its bin's lower edge."""
    if kind == GAP:
        values = np.floor(np.minimum(values, _LAST_GAP) / _GAP_BIN) * _GAP_BIN
    counter = collections.Counter[str]()
    for what, chosen in (("shots", values), ("errors", values[wrong])):
        for value, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            counter[f"{what}@{kind}={value:.12g}"] = int(count)
    return counter


def tally_observables(wrong: np.ndarray) -> collections.Counter[str]:
    """`wrong` has one row a shot and one column an observable."""
    return +collections.Counter({f"errors@{OBSERVABLE}={k}": int(n) for k, n in enumerate(wrong.sum(axis=0))})


def histogram(kind: str, counter: Mapping[str, int]) -> Histogram:
    values = {key.partition("=")[2] for key in counter if key.startswith((f"shots@{kind}=", f"errors@{kind}="))}
    return {
        float(value): (counter.get(f"shots@{kind}={value}", 0), counter.get(f"errors@{kind}={value}", 0))
        for value in sorted(values, key=float)
    }
