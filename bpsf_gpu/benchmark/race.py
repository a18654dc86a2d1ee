"""Compares decoders on the same shots: failures, throughput and latency."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from bpsf_gpu.benchmark.contestants import Contestant
from bpsf_gpu.benchmark.peers.cudaq import CUDAQ_LICENCE, CudaQ
from bpsf_gpu.benchmark.timing import Timer
from bpsf_gpu.extras import install_command
from bpsf_gpu.reporting.machine import describe_machine
from bpsf_gpu.simulation.jobs import derive_seed
from bpsf_gpu.simulation.statistics import rates
from bpsf_gpu.simulation.tasks import Sample, Task
from bpsf_gpu.version import provenance

REPORT_FORMAT = 1
_TURNS = 20
_WARM_UP_SHOTS = 4_096
_MAX_SAMPLE_BYTES = 2 << 30


class Race:
    """Decoders take turns, so that a machine whose speed drifts treats them alike."""

    def __init__(self, task: Task, shots: int, seed: int) -> None:
        self.task, self.shots, self._seed = task, shots, seed
        row_bytes = sum(detectors + observables + 16 for detectors, observables in task.widths) // 8
        if shots * row_bytes > _MAX_SAMPLE_BYTES:
            raise ValueError(f"At most {_MAX_SAMPLE_BYTES // row_bytes:,} shots of this task fit, not {shots:,}.")
        first = max(min(_WARM_UP_SHOTS, _MAX_SAMPLE_BYTES // 32 // row_bytes), 1)
        self._warm_up = task.sample(first, derive_seed(seed, "warm-up"))
        self.samples: list[Sample] = task.sample(min(shots, first), derive_seed(seed, 0))
        self.timers: dict[str, Timer] = {}

    def enter(self, name: str, contestant: Contestant, placement: dict[str, Any]) -> None:
        self.timers[name] = Timer(contestant, self.task, placement, self._warm_up)

    def close(self) -> None:
        for timer in self.timers.values():
            timer.close()

    def _sample_past(self, shots: int) -> None:
        """Shots are drawn when first needed, in blocks that double, so they do not depend on timing."""
        while (have := len(self.samples[0][0])) < min(shots, self.shots):
            more = self.task.sample(min(have, self.shots - have), derive_seed(self._seed, have))
            self.samples = [
                (np.concatenate([a[0], b[0]]), np.concatenate([a[1], b[1]]))
                for a, b in zip(self.samples, more, strict=True)
            ]

    def run(self, seconds: float, enough_failures: int | None = None) -> Iterator[float]:
        """Gives each decoder up to `seconds`. Yields the share of the work that is done."""

        def progress(timer: Timer) -> float:
            failed = (timer.wrong | ~timer.converged).sum() / enough_failures if enough_failures and timer.shots else 0
            return min(max(timer.seconds / seconds, timer.shots / self.shots, failed), 1)

        while True:
            shares = {timer: progress(timer) for timer in self.timers.values()}
            yield sum(shares.values()) / max(len(shares), 1)
            if min(shares.values(), default=1) == 1:
                return
            timer = min(shares, key=lambda t: shares[t])
            self._sample_past(timer.shots * 5 // 4 + 1)
            timer.advance(self.samples, min(seconds / _TURNS, 5))


def _summary(timer: Timer, race: Race, latencies: np.ndarray | None, lead: Timer) -> dict[str, Any]:
    failures, common, runner = int(timer.wrong.sum()), min(timer.shots, lead.shots), timer.runners[0]
    return {
        "shots": timer.shots,
        "failures": failures,
        "unconverged": int((~timer.converged).sum()),
        **rates(failures, timer.shots, race.task.rounds, race.task.observables),
        "shots_per_second": timer.shots / timer.seconds,
        "latency_seconds": None
        if latencies is None
        else {
            "shots": len(latencies),
            "mean": float(latencies.mean()),
            "median": float(np.median(latencies)),
            "p99": float(np.percentile(latencies, 99)),
            "longest": float(latencies.max()),
        },
        "setup_seconds": timer.setup_seconds,
        "against_first": {
            "time_ratio": (timer.seconds / timer.shots) / (lead.seconds / lead.shots),
            "common_shots": common,
            "failures": int(timer.wrong[:common].sum()),
            "failures_of_first": int(lead.wrong[:common].sum()),
        },
        "device": runner.device,
        "processes": timer.processes,
        "version": runner.version,
        "settings": runner.settings,
    }


def benchmark(
    task: Task,
    contestants: Mapping[str, Contestant],
    *,
    shots: int,
    seconds: float,
    latency_shots: int,
    seed: int,
    placement: dict[str, Any],
    optional: Collection[str] = (),
    on_progress: Callable[[float], None] = lambda share: None,
    on_interrupt: Callable[[dict[str, Any]], None] = lambda report: None,
) -> dict[str, Any]:
    """Returns the report. A decoder that cannot run is an error, unless it is `optional`.

    After Ctrl-C, `on_interrupt` gets the report of what was measured, if anything was.
    """
    skipped: dict[str, str] = {}
    latencies: dict[str, np.ndarray] = {}
    with contextlib.closing(Race(task, shots, seed)) as race:
        for name, contestant in contestants.items():
            try:
                race.enter(name, contestant, placement)
            except (ImportError, RuntimeError, ValueError) as error:
                reason = " ".join(str(error).split())
                if contestant.runner is CudaQ and not isinstance(error, ImportError):
                    reason += f" It needs an NVIDIA GPU, and {install_command('cudaq')}"
                if name not in optional:
                    raise ValueError(f"{name} cannot run: {reason}") from error
                skipped[name] = reason

        def report() -> dict[str, Any]:
            timers = {name: timer for name, timer in race.timers.items() if timer.shots}
            lead = next(iter(timers.values()))
            return {
                "format": REPORT_FORMAT,
                "task": task.metadata,
                "rounds": task.rounds,
                "shots": shots,
                **provenance(seed),
                "threads": placement.get("threads"),
                "machine": describe_machine(),
                "decoders": {name: _summary(timer, race, latencies.get(name), lead) for name, timer in timers.items()},
                "skipped": skipped | {name: "the run was interrupted." for name in race.timers if name not in timers},
                "notes": [CUDAQ_LICENCE] if any(contestants[name].runner is CudaQ for name in timers) else [],
            }

        try:
            for share in race.run(seconds):
                on_progress(share)
            for name, timer in race.timers.items():
                latencies[name] = timer.latencies(race.samples, latency_shots, seconds / 4)
        except KeyboardInterrupt:
            if any(timer.shots for timer in race.timers.values()):
                partial = report()
                on_interrupt(partial | {"notes": [*partial["notes"], "The run was interrupted."]})
            raise
        return report()
