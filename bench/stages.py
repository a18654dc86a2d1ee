"""What each stage buys: the suite's tuning half with one at a time turned off. Run `python -m bench.stages`."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from bench.common import ONE_CORE, SEED, retuned, save
from bench.suite.cases import TUNING, model_of
from bench.suite.shots import sample
from bpsf_gpu import Decoder

_SHARE = 0.03  # Of a full run's shots.
_NEVER = 400.0  # In log-odds.
# Each has the constants and the options that turn it off.
_WITHOUT: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "nothing": ({}, {}),
    "the predecoder": ({"max_cluster_cost": 0.0}, {}),
    "local BP": ({"max_heavy": -1}, {}),
    "parts": ({}, {"correlated": False}),
    "rerouting": ({"max_steps": 0}, {}),
    "distrust of denied errors": ({"disbelief": _NEVER}, {}),
    "skipping unpromising searches": ({"min_denial": 0}, {}),
    "regions and trials": ({"trusted_cost": _NEVER}, {}),
    "trials after the first round": ({}, {"legs": 1}),
}


def _decoder(dem: Any, changes: dict[str, Any], options: dict[str, Any]) -> Decoder:
    return retuned(Decoder.from_detector_error_model(dem, **ONE_CORE, **options), **changes)


def main(circuits: Path) -> None:
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in _WITHOUT}
    for case in TUNING:
        if (source := case.source(circuits)) is None:
            continue
        dem, wrong = model_of(source), {}
        shots = sample(source, dem, round(case.shots * _SHARE), SEED)
        for name, settings in _WITHOUT.items():
            decoder, began = _decoder(dem, *settings), time.process_time()
            found = decoder.decode_batch(shots.syndromes, bit_packed_shots=True, bit_packed_predictions=True)
            wrong[name], seconds = (found != shots.observables).any(axis=1), time.process_time() - began
            counts = {"failures": int(wrong[name].sum()), "mended": int(np.sum(wrong["nothing"] & ~wrong[name]))}
            rows[name].append({"circuit": case.name, "shots": len(found), "seconds": seconds, **counts})
    save("stages", {"without": rows})


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "../shared/circuits"))
