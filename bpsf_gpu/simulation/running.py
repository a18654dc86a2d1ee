"""Runs a job batch by batch until a limit is reached, saving as it goes."""

import contextlib
import dataclasses
import itertools
import math
import secrets
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from bpsf_gpu.simulation.jobs import Batch, Job, derive_seed
from bpsf_gpu.simulation.saving import Store
from bpsf_gpu.simulation.statistics import Counts

_EDGES_IN_A_BATCH = 500_000_000
_MAX_SHOTS_IN_A_BATCH, _MAX_SHOTS_ON_A_GPU = 1 << 18, 1 << 22
_GPU_FACTOR = 64  # A GPU needs larger batches, or it would mostly wait for their slowest shots.

# Runs batches and yields their counts, each exactly once, in any order. It may give up at the deadline.
Executor = Callable[[Job, Iterator[Batch], float], Generator[Counts, None, None]]
# Given the totals so far and the size of the next batch, says how many faults its shots should have.
Allocator = Callable[[Counts, int], tuple[tuple[int, int], ...]]


@dataclasses.dataclass(frozen=True)
class Limits:
    shots: int | None = None
    errors: int | None = None
    seconds: float | None = None

    def share_done(self, total: Counts) -> float:
        amounts = zip((total.shots, total.errors, total.seconds), vars(self).values(), strict=True)
        return max((amount / limit for amount, limit in amounts if limit), default=0)


def run_here(job: Job, batches: Iterator[Batch], deadline: float) -> Generator[Counts, None, None]:
    for batch in batches:
        yield from job.run_in_slices(batch, deadline)


def simulate(
    job: Job,
    limits: Limits,
    *,
    seed: int | None = None,
    save: str | Path | None = None,
    executor: Executor = run_here,
    allocate: Allocator | None = None,
) -> Iterator[Counts]:
    """Yields the running total, first of what `save` already holds and then after each slice of a batch.

    Batches start small, so that a high error rate stops early, and grow to a few seconds' work. Their seeds depend on
    the shots already saved. A run that saved anything has raised that count, so a later run draws other seeds, even
    if `sinter combine` has merged the rows in between.
    """
    deadline = time.monotonic() + (limits.seconds or math.inf)
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(contextlib.closing(Store(save, job))) if save else None
        total = store.saved if store else Counts()
        yield total

        def batches(origin: int, saved: int) -> Iterator[Batch]:
            largest = min(max(_EDGES_IN_A_BATCH // max(job.task.edges, 1), 16), _MAX_SHOTS_IN_A_BATCH)
            planned = saved
            for index in itertools.count():
                # A cluster's workers choose their own backends, so there it takes the flag to know.
                backend = job.decoders[0].backend if index and executor is run_here else job.placement.get("backend")
                most = min(largest * _GPU_FACTOR, _MAX_SHOTS_ON_A_GPU) if backend == "cuda" else largest
                shots = min(256 << min(index, 20), most, (limits.shots or 2**63) - planned)
                is_late = time.monotonic() >= deadline and (total.shots or (index and executor is run_here))
                if shots <= 0 or is_late or total.errors >= (limits.errors or math.inf):
                    return
                faults = allocate(total, shots) if allocate else ()
                shots = sum(count for _, count in faults) or shots
                planned += shots
                yield Batch(shots, derive_seed(origin, job.task.label, saved, index), faults)

        plan = batches(secrets.randbits(64) if seed is None else seed, total.shots)
        for counts in stack.enter_context(contextlib.closing(executor(job, plan, deadline))):
            if store:
                store.add(counts)
            total += counts
            yield total
