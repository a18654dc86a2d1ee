"""The gap's calibration, and post-selection beside BP-LSD's clusters. Run `python -m bench.gaps`."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from bench.common import ONE_CORE, SEED, save, timed
from bench.suite.cases import TUNING, model_of
from bench.suite.shots import sample
from bpsf_gpu import Decoder, codes
from bpsf_gpu.benchmark.contestants import CONTESTANTS
from bpsf_gpu.bits import unpack
from bpsf_gpu.reporting import panels
from bpsf_gpu.simulation import tallies
from bpsf_gpu.simulation.tasks import CircuitTask

SHARES = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
_SHOTS = {"bb72": 100_000, "bb144": 250_000}
_PEER_SECONDS, _TURNS = 15, 20
_BINS = (0, 2, 4, 6, 8)  # Where each starts.
_CALIBRATED = {
    "bb72_p0.003": 120_000,
    "bb72_si1000_p0.002": 60_000,
    "bb144_capacity_p0.04": 120_000,
    "product58_p0.001": 60_000,
    "surface5_p0.005": 60_000,
    "surface7_si1000_p0.002": 60_000,
    "color7_si1000_p0.002": 30_000,
    "xzzx7_p0.02": 120_000,
    "cultivation_p0.001": 10_000,
}
_PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}


def curve(doubts: np.ndarray, wrong: np.ndarray) -> list[panels.Point]:
    """Discards the most doubted shots first, and among equals the earliest."""
    ranked = wrong[np.argsort(-doubts, kind="stable")]
    kept = {share: ranked[round(share * len(wrong)) :] for share in SHARES}
    return [panels.rate_point(share, int(rest.sum()), len(rest)) for share, rest in kept.items()]


def by_clusters(task: CircuitTask, shots: np.ndarray, actual: np.ndarray) -> list[panels.Point]:
    """The doubt is the 2-norm of the clusters' summed log-odds (Lee, English and Bartlett, arXiv 2510.05795)."""
    peer: Any = CONTESTANTS["ldpc-bplsd"].but(always_run_lsd=True, lsd_method="lsd_0", lsd_order=0).build(task, {})[0]
    peer.decoder.set_do_stats(True)
    odds, deadline, doubts, wrong = np.log(1 / peer.priors - 1), time.monotonic() + _PEER_SECONDS, [], []
    for shot, truth in zip(shots, actual, strict=True):
        syndrome = unpack(shot[None], peer.num_detectors)[0]
        wrong.append((peer.finish([peer.decode(syndrome)])[0] != truth).any())
        clusters = peer.decoder.statistics["individual_cluster_stats"].values() if syndrome.any() else ()
        doubts.append(np.linalg.norm([odds[cluster["final_bits"]].sum() for cluster in clusters if cluster["active"]]))
        if time.monotonic() > deadline:
            break
    return curve(np.array(doubts), np.array(wrong))


def calibrations(circuits: Path) -> Iterator[dict[str, Any]]:
    """For each bin of gaps, the failures, and those that the gaps predict."""
    for case in (case for case in TUNING if case.name in _CALIBRATED):
        if (source := case.source(circuits)) is None:
            continue
        dem, count = model_of(source), _CALIBRATED[case.name]
        shots, decoder = sample(source, dem, count, SEED), Decoder.from_detector_error_model(dem, **ONE_CORE)
        predictions, gaps = decoder.decode_batch(shots.syndromes, **_PACKED, return_gaps=True)
        weights = {"failures": (predictions != shots.observables).any(axis=1), "expected": expit(-gaps)}
        places = np.digitize(gaps, _BINS) - 1
        sums = {name: np.bincount(places, values, len(_BINS)).tolist() for name, values in weights.items()}
        yield {"circuit": case.name, "shots": count, **sums}


def main(circuits: Path) -> None:
    curves, histograms, costs = [], {}, {}
    for code, count in _SHOTS.items():
        task = CircuitTask(codes.memory_circuit(code, 0.003), {})
        ((shots, actual),), decoder = task.sample(count, SEED), Decoder.from_stim_circuit(task.circuit, **ONE_CORE)
        answers, seconds = [], np.zeros(2)
        for piece in np.array_split(shots, _TURNS):
            answer, with_gaps = timed(decoder.decode_batch, piece, **_PACKED, return_gaps=True)
            seconds += with_gaps, timed(decoder.decode_batch, piece, **_PACKED)[1]
            answers.append(answer)
        predictions, gaps = map(np.concatenate, zip(*answers, strict=True))
        wrong, title = (predictions != actual).any(axis=1), f"{code}, p = 0.003"
        series = {"gap": curve(-gaps, wrong), "BP-LSD's clusters": by_clusters(task, shots, actual)}
        curves.append(panels.discard_panel(title, series))
        histograms[title] = tallies.histogram(tallies.GAP, tallies.tally(tallies.GAP, np.floor(gaps), wrong))
        costs[title] = seconds[0] / seconds[1]
    calibration = panels.gap_panels(histograms)[1]
    calibration["series"]["exact log-odds"] = [{"x": x / 2, "y": 1 / (1 + np.exp(x / 2))} for x in range(25)]
    bins = {"starts": _BINS, "rows": list(calibrations(circuits))}
    save("gaps", {"time_ratios": costs, "bins": bins, "panels": [*curves, calibration]})


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "../shared/circuits"))
