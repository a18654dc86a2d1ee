"""Times `light_logicals` beside its peers, and judges `learn_priors`. Run `python -m bench.tools`."""

import multiprocessing
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import stim

from bench.common import ONE_CORE, SEED, save, surface_code, timed
from bpsf_gpu import Decoder, codes, learn_priors, logicals
from bpsf_gpu.extras import import_extra
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.from_stim import from_detector_error_model

_PEER_SECONDS, _LEARNT_FROM = 5, 131_072
_JUDGED_ON = {"color7_si1000_p0.002": 30_000, "bb72_si1000_p0.002": 60_000, "bb144_p0.003": 100_000}


def _by_stim(circuit: stim.Circuit) -> int:
    found = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=6,
        dont_explore_edges_with_degree_above=6,
        dont_explore_edges_increasing_symptom_degree=True,
    )
    return len(found)


def _by_bp_osd(model: ErrorModel) -> int:
    """Decodes a random sum of observables and detectors as the one fired check, as Bravyi et al. (2024) do."""
    random, least, spent = np.random.default_rng(SEED), model.num_mechanisms, 0.0
    effects, syndrome = (
        scipy.sparse.hstack([model.detectors, model.observables]),
        np.zeros(model.num_detectors + 1, int),
    )
    syndrome[-1] = 1

    def attempt() -> int:
        chosen = random.integers(2, size=effects.shape[1])
        chosen[-1] = 1
        checks = scipy.sparse.csr_matrix(
            scipy.sparse.vstack([model.detectors.T, (effects @ chosen % 2)[None]]), dtype=np.uint8
        )
        settings = {"max_iter": 100, "bp_method": "minimum_sum", "osd_method": "osd_cs", "osd_order": 7}
        return int(
            import_extra("ldpc", "ldpc").BpOsdDecoder(checks, error_rate=0.003, **settings).decode(syndrome).sum()
        )

    while spent < _PEER_SECONDS:
        weight, seconds = timed(attempt)
        least, spent = min(least, weight), spent + seconds
    return least


def distances(name: str, circuit: stim.Circuit) -> dict[str, Any]:
    model = from_detector_error_model(circuit.detector_error_model())
    found, seconds = timed(logicals.search, model, threads=1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            stims = pool.apply_async(_by_stim, [circuit]).get(_PEER_SECONDS)
        except (multiprocessing.TimeoutError, MemoryError, ValueError):
            stims = None
    return {
        "circuit": name,
        "found": len(found.logicals[0]),
        "seconds": seconds,
        "stim": stims,
        "bp_osd": _by_bp_osd(model),
    }


def learning(
    name: str, dem: stim.DetectorErrorModel, seen: np.ndarray, shots: np.ndarray, actual: np.ndarray
) -> dict[str, Any]:
    mean = from_detector_error_model(dem).probabilities.mean()
    flat = stim.DetectorErrorModel(re.sub(r"error\(.*?\)", f"error({mean})", str(dem.flattened())))
    learnt, seconds = timed(learn_priors, flat, seen)
    row = {"data": name, "learnt_from": len(seen), "seconds": seconds, "shots": len(shots)}
    for key, model in {"own": dem, "from_flat": learnt, "from_own": learn_priors(dem, seen)}.items():
        predictions = Decoder.from_detector_error_model(model, **ONE_CORE).decode_batch(shots)
        row[key] = int((predictions != actual).any(axis=1).sum())
    return row


def main(folder: Path) -> None:
    circuits = {f"{code}_p0.003": codes.memory_circuit(code, 0.003) for code in ("bb72", "bb144")}
    report = {"distances": [distances(*case) for case in (circuits | {"surface9": surface_code(9, 9, 0.001)}).items()]}
    report["learning"] = []
    for name, count in _JUDGED_ON.items():
        circuit = stim.Circuit.from_file(folder / f"{name}.stim").flattened()
        sampler = circuit.compile_detector_sampler(seed=SEED)
        seen, judged = sampler.sample(_LEARNT_FROM), sampler.sample(count, separate_observables=True)
        report["learning"].append(learning(name, circuit.detector_error_model(), seen, *judged))
    dem = stim.Circuit.from_file(folder / "sycamore/circuit_noisy.stim").detector_error_model()
    events = stim.read_shot_data_file(
        path=folder / "sycamore/detection_events.b8", format="b8", num_detectors=dem.num_detectors
    )
    actual = stim.read_shot_data_file(path=folder / "sycamore/obs_flips_actual.01", format="01", num_detectors=1)
    report["learning"].append(learning("sycamore", dem, events[::2], events[1::2], actual[1::2]))
    save("tools", report)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "../shared/circuits"))
