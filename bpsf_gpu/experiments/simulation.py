"""Estimates a logical error rate, batch by batch, here or on a cluster."""

import collections
import contextlib
import dataclasses
import functools
import hashlib
import itertools
import json
import secrets
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bpsf_gpu.decoder import Decoder
from bpsf_gpu.experiments.statistics import Counts
from bpsf_gpu.experiments.tasks import Task
from bpsf_gpu.files.stats import Row, StatsFile
from bpsf_gpu.options import make_options

Batch = tuple[int, int]  # Shots, and the sampler's seed.
_EDGES_IN_A_BATCH = 500_000_000


def derive_seed(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:8], "little")


@dataclasses.dataclass
class Job:
    """A task, and how to decode it. `placement` holds the keywords that do not change the algorithm."""

    task: Task
    preset: str = "balanced"
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    placement: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def decoder_name(self) -> str:
        return "bpsf" if self.preset == "balanced" else f"bpsf-{self.preset}"

    @functools.cached_property
    def metadata(self) -> dict[str, Any]:
        return self.task.metadata | ({"options": self.options} if self.options else {})

    @functools.cached_property
    def strong_id(self) -> str:
        settings = dataclasses.asdict(make_options(self.preset, self.options))
        identity = [self.task.definition, self.decoder_name, settings, self.metadata]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    @functools.cached_property
    def decoders(self) -> list[Decoder]:
        return [Decoder(m, None, preset=self.preset, **self.placement, **self.options) for m in self.task.models]

    def run(self, batch: Batch) -> Counts:
        decoders, began = self.decoders, time.perf_counter()
        wrong, converged = np.zeros(batch[0], bool), np.ones(batch[0], bool)
        for decoder, (syndromes, actual) in zip(decoders, self.task.sample_quickly(*batch), strict=True):
            predictions, _, solved = decoder._summarise(syndromes, packed_shots=True, packed_predictions=True)
            wrong |= (predictions != actual).any(axis=1)
            converged &= solved
        return Counts.of(wrong, converged, time.perf_counter() - began)


# Runs batches and yields their counts, each exactly once, in any order.
Executor = Callable[[Job, Iterator[Batch]], Generator[Counts, None, None]]


def run_here(job: Job, batches: Iterator[Batch]) -> Generator[Counts, None, None]:
    yield from map(job.run, batches)


def plan_batches(job: Job, seed: int, done: int, max_shots: int | None) -> Iterator[Batch]:
    """Batches start small, so that a high error rate stops early, and grow to a few seconds' work.

    Seeds depend on the shots already saved. A run that saved anything has raised that count, so a
    later run draws other seeds, even if `sinter combine` has merged the rows in between.
    """
    edges = sum(model.detectors.nnz for model in job.task.models)
    largest = min(max(_EDGES_IN_A_BATCH // max(edges, 1), 256), 1 << 18)
    planned = done
    for index in itertools.count():
        shots = min(256 << min(index, 10), largest)
        shots = shots if max_shots is None else min(shots, max_shots - planned)
        if shots <= 0:
            return
        planned += shots
        yield shots, derive_seed(seed, job.task.label, done, index)


def simulate(
    job: Job,
    *,
    max_shots: int | None = None,
    max_errors: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    save: str | Path | None = None,
    executor: Executor = run_here,
) -> Iterator[Counts]:
    """Yields the running total, first of what `save` already holds and then after each batch."""
    began = time.monotonic()
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(contextlib.closing(StatsFile(save, job.strong_id))) if save else None
        total = Counts()
        if store and (row := store.saved):
            extra = row.counts["unconverged"], row.counts["unconverged_but_right"]
            total = Counts(row.shots, row.errors, *extra, row.seconds)
        yield total

        def unfinished(_: Batch) -> bool:
            in_time = max_seconds is None or time.monotonic() - began < max_seconds or not total.shots
            return in_time and (max_errors is None or total.errors < max_errors)

        plan = plan_batches(job, secrets.randbits(64) if seed is None else seed, total.shots, max_shots)
        for counts in stack.enter_context(contextlib.closing(executor(job, itertools.takewhile(unfinished, plan)))):
            if store:
                custom = collections.Counter(
                    unconverged=counts.unconverged, unconverged_but_right=counts.unconverged_but_right
                )
                identity = job.decoder_name, job.strong_id, job.metadata
                store.append(Row(counts.shots, counts.errors, 0, counts.seconds, *identity, +custom))
            total += counts
            yield total
