"""What the predecoder and its local BP save, and what they get wrong. Run `python -m bench.predecoder`."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import stim
from scipy.sparse import csr_array, hstack

from bench.common import ONE_CORE, SEED, retuned, save, surface_code
from bpsf_gpu import Decoder, light_logicals
from bpsf_gpu.codes import memory_circuit
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.from_stim import error_model_of, from_detector_error_model
from bpsf_gpu.model.sparse import label_equal_rows
from bpsf_gpu.simulation.sampling import draw_faults, fault_rates, outcome_of, sample_sparsely

Shots = tuple[np.ndarray, np.ndarray]  # Packed syndromes and observables.

_PACKED: dict[str, Any] = {"bit_packed_shots": True, "bit_packed_predictions": True}
_VARIANTS: dict[str, dict[str, Any]] = {
    "whole": {},
    "predecoder": {"max_heavy": -1},
    "neither": {"max_cluster_cost": 0.0},
}
_TURNS, _SECONDS_A_TURN, _DETAILED_SHOTS = 15, 0.1, 2_000
_both_bases = functools.partial(memory_circuit, both_bases=True)
_TIMED: dict[str, Callable[[], stim.Circuit]] = {
    "bb144, p = 0.001": lambda: memory_circuit("bb144", 0.001),
    "bb144, p = 0.002": lambda: memory_circuit("bb144", 0.002),
    "bb144, p = 0.003": lambda: memory_circuit("bb144", 0.003),
    "bb144, both bases, p = 0.001": lambda: _both_bases("bb144", 0.001),
    "bb288, p = 0.001": lambda: memory_circuit("bb288", 0.001),
    "surface code, d = 21, p = 0.001": lambda: surface_code(21, 21, 0.001),
    "surface code, d = 9, p = 0.007": lambda: surface_code(9, 9, 0.007),
}
# Each has the numbers of faults to try, and the shots for each of them and for halves of logicals.
_JUDGED: dict[str, tuple[Callable[[], stim.Circuit], tuple[int, ...], int, int]] = {
    "bb72": (lambda: memory_circuit("bb72", 0.001), (3, 4, 6, 9), 200_000, 10_000),
    "bb72, both bases": (lambda: _both_bases("bb72", 0.001), (6, 12, 18), 100_000, 10_000),
    "bb144": (lambda: memory_circuit("bb144", 0.001), (16, 32), 100_000, 5_000),
    "bb144, both bases": (lambda: _both_bases("bb144", 0.001), (32,), 50_000, 4_000),
    "surface code, d = 7": (lambda: surface_code(7, 7, 0.001), (4, 8, 16), 100_000, 20_000),
}


def halves_of_logicals(model: ErrorModel, explained: np.ndarray, shots: int, seed: int) -> Shots:
    """Sampled shots that each also hold half of a light logical error, rounded down. These fail most at low noise.

    Errors that differ only in the other bases stand in for each other, by their probabilities.
    """
    random, detectors = np.random.default_rng(seed), csr_array(model.detectors[:, explained])
    labels = label_equal_rows(csr_array(hstack([detectors, model.observables], format="csr")))
    _, first, kinds = np.unique(labels, return_index=True, return_inverse=True)
    logicals = light_logicals(detectors[first].T, model.observables[first].T, effort=512, seed=seed)
    logicals = [logical for logical in logicals if len(logical) <= len(logicals[0]) + 2]
    chances, by_kind = np.bincount(kinds, model.probabilities), np.argsort(kinds, kind="stable")
    halves = []
    for logical in (list(logicals[i]) for i in random.integers(len(logicals), size=shots)):
        halves.append(random.choice(logical, len(logical) // 2, False, chances[logical] / chances[logical].sum()))
    chosen = np.concatenate(halves)
    draws = np.cumsum(chances)[chosen] - chances[chosen] * random.uniform(1e-6, 1 - 1e-6, len(chosen))
    errors = by_kind[np.searchsorted(np.cumsum(model.probabilities[by_kind]), draws)]
    planted = outcome_of(model, errors, np.repeat(np.arange(shots), list(map(len, halves))), shots)
    sampled = sample_sparsely(model, shots, seed)
    return planted[0] ^ sampled[0], planted[1] ^ sampled[1]


def _built(circuit: stim.Circuit) -> tuple[ErrorModel, dict[str, Decoder]]:
    dem = error_model_of(circuit)
    decoder = Decoder.from_detector_error_model(dem, **ONE_CORE)
    decoders = {name: retuned(decoder, **changes) for name, changes in _VARIANTS.items()}
    return from_detector_error_model(dem), decoders


def _seconds(decoder: Decoder, syndromes: np.ndarray) -> float:
    began = time.process_time()
    decoder.decode_batch(syndromes, **_PACKED)
    return time.process_time() - began


def savings(circuit: stim.Circuit) -> dict[str, Any]:
    """The variants take turns on the same shots. A ratio is the median over the turns."""
    model, decoders = _built(circuit)
    first = sample_sparsely(model, _DETAILED_SHOTS, SEED)[0]
    count = max(round(_SECONDS_A_TURN * len(first) / _seconds(decoders["whole"], first)), 512)
    turns = (sample_sparsely(model, count, SEED + turn)[0] for turn in range(_TURNS))
    seconds = np.array([[_seconds(decoder, shots) for decoder in decoders.values()] for shots in turns])
    swept = {}
    for name in ("whole", "predecoder"):
        pieces = np.array_split(first, 20)
        swept[name] = np.mean([decoders[name].decode_detailed(s, bit_packed_shots=True).iterations > 0 for s in pieces])
    ratios = dict(zip(decoders, np.median(seconds / seconds[:, :1], axis=0), strict=True))
    return {"seconds": np.median(seconds[:, 0]) / count, "ratios": ratios, "swept": swept}


def wrong_answers(circuit: stim.Circuit, faults: tuple[int, ...], shots: int, halves: int) -> Iterator[dict[str, Any]]:
    model, decoders = _built(circuit)
    counts = np.repeat(faults, shots)
    kinds = {
        f"{', '.join(map(str, faults))} faults": outcome_of(
            model, *draw_faults(fault_rates(model.probabilities), counts, SEED), len(counts)
        ),
        "half of a logical": halves_of_logicals(model, decoders["whole"].explained_detectors, halves, SEED),
    }
    for kind, (syndromes, actual) in kinds.items():
        is_wrong = (decoders["whole"].decode_batch(syndromes, **_PACKED) != actual).any(axis=1)
        is_own = (decoders["neither"].decode_batch(syndromes[is_wrong], **_PACKED) == actual[is_wrong]).all(axis=1)
        yield {"kind": kind, "shots": len(actual), "failures": int(is_wrong.sum()), "own": int(is_own.sum())}


def main() -> None:
    judged = {name: list(wrong_answers(case[0](), *case[1:])) for name, case in _JUDGED.items()}
    save("predecoder", {"savings": {name: savings(build()) for name, build in _TIMED.items()}, "wrong_answers": judged})


if __name__ == "__main__":
    main()
