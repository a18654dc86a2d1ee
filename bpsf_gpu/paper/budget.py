"""Shares an experiment's time among its points."""

import collections
import contextlib
import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bpsf_gpu.backends.cuda import discovery
from bpsf_gpu.benchmark.contestants import CONTESTANTS, Contestant
from bpsf_gpu.benchmark.peers.cudaq import CUDAQ_LICENCE, CudaQ
from bpsf_gpu.benchmark.race import Race
from bpsf_gpu.reporting.panels import Panel, Point, panel
from bpsf_gpu.simulation.jobs import derive_seed
from bpsf_gpu.simulation.tasks import Task

_MAX_SAMPLE_BYTES = 1 << 30


@dataclasses.dataclass
class Budget:
    seconds: float
    seed: int
    placement: dict[str, Any]
    on_progress: Callable[[float], None]
    notes: list[str] = dataclasses.field(default_factory=list)
    _panels: list[Panel] = dataclasses.field(default_factory=list)
    _done: float = 0.0

    def panel(self, title: str, x: str, y: str, log: str = "xy") -> dict[str, list[Point]]:
        """Begins a panel, and returns its series to be filled in. Points that are there survive Ctrl-C."""
        series = collections.defaultdict[str, list[Point]](list)
        self._panels.append(panel(title, x, y, {}, log) | {"series": series})
        return series

    @property
    def panels(self) -> list[Panel]:
        return [begun | {"series": dict(begun["series"])} for begun in self._panels if any(begun["series"].values())]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def with_gpu_rows(self, contestants: Mapping[str, Contestant], ours: Contestant) -> dict[str, Contestant]:
        """Pins the given decoders to the CPU, and adds the GPU's if there is one."""
        rows = {k: c.but(backend="cpu", device=None) if c.runner is ours.runner else c for k, c in contestants.items()}
        if not discovery.gpu_is_present():
            self.note("The GPU rows were not run: this machine has no GPU.")
            return rows
        return rows | {"BP-SF, GPU": ours.but(backend="cuda"), "CUDA-Q BP-OSD": CONTESTANTS["cudaq-bposd"]}

    @contextlib.contextmanager
    def race(
        self,
        task: Task,
        contestants: Mapping[str, Contestant],
        share: float,
        *,
        shots: int | None = None,
        failures: int | None = None,
    ) -> Iterator[Race]:
        """Runs the decoders on the same shots, for `share` of the budget in all."""
        row_bytes = sum(model.num_detectors + 64 for model in task.models) // 8
        shots = shots or _MAX_SAMPLE_BYTES // row_bytes
        with contextlib.closing(Race(task, shots, derive_seed(self.seed, task.label))) as race:
            for name, contestant in contestants.items():
                try:
                    race.enter(name, contestant, self.placement)
                except (ImportError, RuntimeError) as error:
                    if self.placement.get("backend") == "cuda" and contestant.runner is CONTESTANTS["bpsf"].runner:
                        raise
                    self.note(f"{name} was skipped: {error}")
                else:
                    if contestant.runner is CudaQ:
                        self.note(CUDAQ_LICENCE)
            seconds = self.seconds * share / max(len(race.timers), 1)
            for done in race.run(seconds, failures):
                self.on_progress(self._done + share * done)
            self._done += share
            yield race

    def batches(self, task: Task, share: float, shots: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields (packed syndromes, packed observables) until `share` of the budget is spent."""
        began = time.monotonic()
        try:
            for index in itertools.count():
                yield task.sample(shots, derive_seed(self.seed, task.label, index))[0]
                done = (time.monotonic() - began) / (self.seconds * share)
                if done >= 1:
                    return
                self.on_progress(self._done + share * done)
        finally:
            self._done += share
