"""The paper's experiments on how BP converges, and on which bits oscillate."""

import itertools
from collections.abc import Iterator

import numpy as np

from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.graph.params import trial_vectors
from bpsf_gpu.model.merge import Merger
from bpsf_gpu.paper.budget import Budget
from bpsf_gpu.reporting.panels import Point, rate_point
from bpsf_gpu.simulation.tasks import CircuitTask, Task

_MAX_SHOTS = 2_000_000


def plain_bp(task: Task, iterations: int, budget: Budget) -> Decoder:
    return Decoder(*task.models[0].matrices, preset="paper", iterations=iterations, chains=0, **budget.placement)


def convergence(budget: Budget) -> None:
    series = budget.panel("bb144, plain BP", "iteration", "share not converged")
    for p in (0.001, 0.002):
        task = CircuitTask.memory("bb144", p)
        decoder, histogram = plain_bp(task, 1000, budget), np.zeros(1002, np.int64)
        for syndromes, _ in itertools.islice(budget.batches(task, 0.5, 2_000), _MAX_SHOTS // 2_000):
            results = decoder.decode_detailed(syndromes, bit_packed_shots=True)
            histogram += np.bincount(results.iterations + ~results.converged, minlength=1002)
        shots = int(histogram.sum())
        left = shots - np.cumsum(histogram)
        steps = np.unique(np.geomspace(1, 1000, 40).round().astype(int)).tolist()
        series[f"p = {p}"] = [rate_point(step, int(left[step]), shots) for step in steps]
        mean = histogram @ np.minimum(np.arange(1002), 1000) / shots
        budget.note(f"At p = {p} the mean is {mean:.2f} iterations, over {shots:,} shots.")


def oscillation(budget: Budget) -> None:
    series = budget.panel("bb144, the 50 bits that oscillate most", "physical error rate p", "share", log="x")
    rates = (0.001, 0.002, 0.003, 0.005, 0.007, 0.01)
    for p in rates:
        task = CircuitTask.memory("bb144", p)
        model, decoder = task.models[0], plain_bp(task, 50, budget)
        # The true errors must be over the decoder's variables, so they are drawn from the merged model.
        merged, columns = Merger(model, model.probabilities > 0).merge(model.probabilities)
        random = np.random.default_rng(budget.seed % 2**63)
        failures = hits = flipped = 0
        for _ in budget.batches(task, 1 / len(rates), 1):
            errors = np.zeros((500, model.num_mechanisms), np.uint8)
            errors[:, columns] = random.random((500, len(columns)), np.float32) < merged
            results = decoder.decode_detailed((errors @ model.detectors) & 1)
            failed = ~results.converged
            hits += int(np.take_along_axis(errors[failed], results.candidates[failed], axis=1).sum())
            failures, flipped = failures + int(failed.sum()), flipped + int(errors[failed].sum())
            if failures >= 1_000:
                break
        if failures:
            series["precision"].append(rate_point(p, hits, 50 * failures))
            series["recall"].append(rate_point(p, hits, flipped))
        budget.note(f"At p = {p}, {failures:,} shots did not converge.")


def serial_trials(
    task: Task,
    bp: Decoder,
    syndrome: np.ndarray,
    candidates: np.ndarray,
    max_flips: int,
    each: int,
    group: int,
) -> Iterator[tuple[int, np.ndarray | None]]:
    """Yields each trial's iterations, and its prediction if it converged, in the paper's order.

    The paper's chains have no memory, so a trial is plain BP on the flipped syndrome.
    """
    model = task.models[0]
    table = trial_vectors(0, len(candidates), max_flips, max_flips * each)
    subsets = sorted((table[chain] for chain in range(len(table))), key=len)
    for start in range(0, len(subsets), group):
        flips = np.zeros((len(subsets[start : start + group]), model.num_mechanisms), np.uint8)
        for row, ranks in zip(flips, subsets[start:], strict=False):
            row[candidates[ranks]] = 1
        results = bp.decode_detailed(syndrome ^ ((flips @ model.detectors) & 1))
        predictions = results.predictions ^ ((flips @ model.observables) & 1)
        for iterations, converged, prediction in zip(results.iterations, results.converged, predictions, strict=True):
            yield int(iterations), prediction if converged else None


def _serial_point(task: Task, budget: Budget, share: float, iterations: int, max_flips: int, each: int) -> Point:
    bp = plain_bp(task, iterations, budget)
    shots = failures = work = 0
    for packed, actual in budget.batches(task, share, 250):
        syndromes = unpack(packed, bp.num_detectors)
        results = bp.decode_detailed(syndromes)
        work += int(results.iterations.sum())
        for shot in np.flatnonzero(~results.converged) if each else ():
            for spent, prediction in serial_trials(
                task, bp, syndromes[shot], results.candidates[shot], max_flips, each, 16
            ):
                work += spent
                if prediction is not None:
                    results.predictions[shot], results.converged[shot] = prediction, True
                    break
        shots += len(packed)
        failures += int(((pack(results.predictions) != actual).any(axis=1) | ~results.converged).sum())
        if failures >= 100:
            break
    return rate_point(work / shots, failures, shots, task.rounds, task.observables)


def serial_iterations(budget: Budget) -> None:
    task = CircuitTask.memory("bb144", 0.003)
    plans = {"BP, 10 to 10,000 iterations": [(limit, 0, 0) for limit in (10, 30, 100, 1_000, 10_000)]}
    for weight in (1, 5, 10):
        plans[f"BP-SF, weights up to {weight}, 1 to 10 trials each"] = [(100, weight, each) for each in (1, 3, 10)]
    share = 1 / sum(map(len, plans.values()))
    series = budget.panel("bb144, p = 0.003", "mean iterations, trials one after another", "failures a round")
    for name, points in plans.items():
        for plan in points:
            point = _serial_point(task, budget, share, *plan)
            series[name].append(point)
