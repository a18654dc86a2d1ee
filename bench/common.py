"""What the measuring scripts share."""

import dataclasses
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import stim

from bpsf_gpu import Decoder
from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.core.pipeline import Pipeline
from bpsf_gpu.reporting.machine import describe_machine

RESULTS = Path(__file__).parent / "results"
SEED = 2026  # It played no part in choosing the presets.
ONE_CORE: dict[str, Any] = {"backend": "cpu", "threads": 1}


def surface_code(distance: int, rounds: int, p: float) -> stim.Circuit:
    noises = ["after_clifford_depolarization", "after_reset_flip_probability"]
    noises += ["before_measure_flip_probability", "before_round_data_depolarization"]
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, **dict.fromkeys(noises, p)
    )


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(*arguments, **keywords), time.perf_counter() - began


def pipeline_of(decoder: Decoder) -> Pipeline:
    """That of the whole graph, even if the decoder takes its shots in segments."""
    return decoder._core if isinstance(decoder._core, Pipeline) else decoder._core.whole


def retuned(decoder: Decoder, **changes: float) -> Decoder:
    """A copy with other `SearchParams`. A float is in log-odds."""
    core, other = pipeline_of(decoder), Decoder.__new__(Decoder)
    plan = core.compiled.plan
    assert isinstance(plan, SearchPlan)
    scaled = {name: round(plan.graph.scale * n) if isinstance(n, float) else n for name, n in changes.items()}
    compiled = dataclasses.replace(core.compiled, plan=plan.with_params(**scaled))
    other._core = Pipeline(core.setup, core.detector_filter, compiled)
    return other


def save(name: str, report: dict[str, Any]) -> None:
    (RESULTS / f"{name}.json").write_text(json.dumps({"machine": describe_machine(), **report}, indent=1) + "\n")


def load(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())
