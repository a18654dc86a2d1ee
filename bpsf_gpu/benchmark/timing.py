"""Times one decoder on a growing prefix of a benchmark's shots."""

import concurrent.futures
import multiprocessing
import time
from typing import Any

import numpy as np

from bpsf_gpu.benchmark.contestants import Contestant
from bpsf_gpu.benchmark.peers.base import Runner
from bpsf_gpu.interrupts import starting_helpers
from bpsf_gpu.simulation.tasks import Sample, Task

# For each shot whether it is wrong, whether it converged and its own time if known; and the total time.
Timed = tuple[np.ndarray, np.ndarray, np.ndarray, float]
_in_this_process: list[Runner] = []


def _cut(samples: list[Sample], start: int, stop: int) -> list[Sample]:
    return [(syndromes[start:stop], actual[start:stop]) for syndromes, actual in samples]


def _time_singly(runner: Runner, syndromes: np.ndarray) -> tuple[list[Any], np.ndarray]:
    outputs, seconds = [], []
    for shot in runner.prepare_single(syndromes):
        began = time.perf_counter()
        outputs.append(runner.decode(shot))
        seconds.append(time.perf_counter() - began)
    return outputs, np.array(seconds)


def _time_batch(samples: list[Sample], runners: list[Runner] = _in_this_process) -> Timed:
    count = len(samples[0][0])
    wrong, converged, each, total = np.zeros(count, bool), np.ones(count, bool), np.zeros(count), 0.0
    for runner, (syndromes, actual) in zip(runners, samples, strict=True):
        if runner.has_batch_call:
            shots, began = runner.prepare(syndromes), time.perf_counter()
            output = runner.decode_batch(shots)
            total += time.perf_counter() - began
        else:
            output, seconds = _time_singly(runner, syndromes)
            each, total = each + seconds, total + seconds.sum()
        predictions, solved = runner.finish(output)
        wrong |= (predictions != actual).any(axis=1)
        converged &= True if solved is None else solved
    return wrong, converged, each, total


def _start_process(contestant: Contestant, task: Task, warm_up: list[Sample]) -> None:
    _in_this_process[:] = contestant.build(task, {})
    _time_batch(warm_up)


class Timer:
    """Building and warming up happen in the constructor, and count towards no rate."""

    def __init__(self, contestant: Contestant, task: Task, placement: dict[str, Any], warm_up: list[Sample]) -> None:
        began = time.perf_counter()
        self.runners = contestant.build(task, placement)
        self.setup_seconds = time.perf_counter() - began
        self.shots, self.seconds = 0, 0.0
        self._timed: list[Timed] = []
        self._warm_up = _cut(warm_up, 0, 1)
        lead = self.runners[0]
        _time_batch(_cut(warm_up, 0, lead.min_batch), self.runners)

        self.processes = 1 if lead.uses_threads else placement.get("threads") or 1
        # A pool for each process, so that each gets exactly one share of a batch.
        self._pools = [
            concurrent.futures.ProcessPoolExecutor(
                1, multiprocessing.get_context("spawn"), _start_process, (contestant, task, self._warm_up)
            )
            for _ in range(self.processes if self.processes > 1 else 0)
        ]
        with starting_helpers():  # A pool starts its process with its first task.
            for pool in self._pools:
                pool.submit(int)

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)

    @property
    def wrong(self) -> np.ndarray:
        return np.concatenate([timed[0] for timed in self._timed])[: self.shots]

    @property
    def converged(self) -> np.ndarray:
        return np.concatenate([timed[1] for timed in self._timed])[: self.shots]

    def advance(self, samples: list[Sample], seconds: float) -> None:
        """Decodes the next shots, as many as should take about `seconds`."""
        least = self.runners[0].min_batch * self.processes
        expected = int(seconds * self.shots / self.seconds) if self.shots else 0
        # The bound on bytes is for peers, which return whole corrections.
        most = (1 << 28) // self.runners[0].output_bytes
        stop = min(self.shots + max(min(expected, 4 * self.shots, most), least), len(samples[0][0]))
        if self._pools:
            bounds = np.unique(np.linspace(self.shots, stop, self.processes + 1).astype(int))
            shares = zip(self._pools, bounds, bounds[1:], strict=False)
            timed = [f.result() for f in [pool.submit(_time_batch, _cut(samples, a, b)) for pool, a, b in shares]]
        else:
            timed = [_time_batch(_cut(samples, self.shots, stop), self.runners)]
        self._timed += timed
        # Processes are not charged for waiting on each other, as they would not wait in a long run.
        self.shots, self.seconds = stop, self.seconds + sum(t[3] for t in timed) / len(timed)

    def latencies(self, samples: list[Sample], shots: int, seconds: float) -> np.ndarray:
        """The times of the first shots, decoded one at a time."""
        if not self.runners[0].has_batch_call:
            return np.concatenate([timed[2] for timed in self._timed])[:shots]

        def time_one(shot: list[Sample]) -> float:
            return sum(_time_singly(runner, part[0])[1][0] for runner, part in zip(self.runners, shot, strict=True))

        time_one(self._warm_up)
        times: list[float] = []
        deadline = time.monotonic() + seconds
        while len(times) < min(shots, len(samples[0][0])) and (not times or time.monotonic() < deadline):
            times.append(time_one(_cut(samples, len(times), len(times) + 1)))
        return np.array(times)
