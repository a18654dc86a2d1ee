"""A pickled decoder: arrays and plain values only, so that a later release can read it whatever it is like inside."""

from typing import Any

import numpy as np

from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.heralds import Known
from bpsf_gpu.model.sparse import Rows

FORMAT = 3


def to_state(model: ErrorModel, heralds: np.ndarray, keywords: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "detectors": (model.num_detectors, vars(Rows.of(model.detectors))),
        "observables": (model.num_observables, vars(Rows.of(model.observables))),
        "has_observables": model.has_observables,
        "probabilities": model.probabilities,
        "heralds": heralds,
        "keywords": keywords,
    }


def check_format(state: dict[str, Any], newest: int) -> None:
    if state["format"] > newest:
        raise ValueError(
            f"The decoder was pickled in format {state['format']}, but this release reads up to {newest}. "
            "Upgrade bpsf-gpu."
        )


def from_state(state: dict[str, Any]) -> tuple[ErrorModel, dict[str, Any]]:
    """Returns the model, and the constructor's keywords."""
    check_format(state, FORMAT)
    detectors, observables = (Rows(**state[k][1]).matrix(state[k][0]) for k in ("detectors", "observables"))
    # Format 1 holds every option but has no solves. Without them, it decodes as it did when it was stored.
    migrated = {"solves": 0} if state["format"] == 1 else {}
    model = ErrorModel(detectors, state["probabilities"], observables, state["has_observables"])
    return model, state["keywords"] | migrated | {"heralds": Known(state.get("heralds", np.zeros(0, np.int64)))}
