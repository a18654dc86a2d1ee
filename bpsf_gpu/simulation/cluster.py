"""Runs a simulation's batches on Dask workers, which sample, decode and return only counts."""

import asyncio
import contextlib
import dataclasses
import functools
import itertools
import logging
import math
import pickle
import threading
import time
import warnings
import zlib
from collections.abc import Generator, Iterator
from typing import Any

from bpsf_gpu.extras import import_extra
from bpsf_gpu.interrupts import starting_helpers
from bpsf_gpu.simulation.jobs import Batch, Job
from bpsf_gpu.simulation.running import Executor
from bpsf_gpu.simulation.statistics import Counts

_POLL_SECONDS, _QUIET_SECONDS, _PATIENCE = 0.5, 1, 30
_building = threading.Lock()


@functools.lru_cache(maxsize=2)
def _load(packed_job: bytes) -> Job:
    job: Job = pickle.loads(zlib.decompress(packed_job))
    _ = job.decoders
    return job


def _run_batch(packed_job: bytes, batch: Batch) -> Counts:
    with _building:  # A worker's threads share one decoder.
        job = _load(packed_job)
    return job.run(batch)


def _pack(job: Job) -> bytes:
    # Dask already gives each core a task, so a decoder takes one thread unless it is told otherwise.
    placement = job.placement | {"threads": job.placement.get("threads") or 1}
    return zlib.compress(pickle.dumps(dataclasses.replace(job, placement=placement)))


def _threads(client: Any) -> int:
    """Of all workers."""
    try:
        if client.status == "running":
            return sum(client.sync(client.scheduler.ncores_running, callback_timeout=_PATIENCE).values())
    except (OSError, AttributeError, RuntimeError):  # The client drops its scheduler when the connection ends.
        pass
    raise RuntimeError("The connection to the Dask scheduler was lost. What was saved is intact.")


def run_on(client: Any, job: Job, batches: Iterator[Batch], deadline: float) -> Generator[Counts, None, None]:
    """If a worker dies, Dask runs its batch again elsewhere, and the batch is still counted once."""
    distributed = import_extra("distributed", "dask")
    # An ordinary task rather than scattered data, so that it too can be made again.
    packed_job = client.submit(bytes, _pack(job), pure=False)
    running: set[Any] = set()
    alone_since = None
    while True:
        threads = _threads(client)
        for batch in itertools.islice(batches, max(2 * max(threads, 1) - len(running), 0)):
            running.add(client.submit(_run_batch, packed_job, batch, pure=False))
        if not running:
            return
        if threads:
            alone_since = None
        elif time.monotonic() >= deadline:
            raise RuntimeError("The time ran out while the Dask scheduler had no workers.")
        elif (alone_since := alone_since or time.monotonic()) < time.monotonic() - _QUIET_SECONDS:
            warnings.warn("The Dask scheduler has no workers. Waiting for one to join.", stacklevel=2)
            alone_since = math.inf
        try:
            with contextlib.suppress(TimeoutError):
                distributed.wait(running, timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                counts = future.result()
                running.remove(future)
                yield counts
        except (distributed.KilledWorker, distributed.CancelledError, asyncio.CancelledError) as error:
            _threads(client)
            raise RuntimeError(f"The cluster gave up on a batch: {error}") from None


@contextlib.contextmanager
def dask_executor(
    *, workers: int | None = None, scheduler: str | None = None, seconds: float | None = None
) -> Iterator[Executor]:
    """Joins `scheduler`, waiting no longer than `seconds`, or starts `workers` processes on loopback only."""
    patience = min(max(seconds, 2), _PATIENCE) if seconds and scheduler else _PATIENCE
    distributed = import_extra("distributed", "dask")
    with contextlib.ExitStack() as stack:
        # Dask logs a traceback for each trouble that it also raises.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.CRITICAL)
        if not scheduler:
            with starting_helpers():
                cluster = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    worker_dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL + 1,
                )
                stack.enter_context(cluster)
        try:
            client = distributed.Client(scheduler or cluster, timeout=patience)
        except OSError:
            raise RuntimeError(f"No Dask scheduler answered at {scheduler} within {patience:g} seconds.") from None
        stack.callback(_close, client)
        yield functools.partial(run_on, client)


def _close(client: Any) -> None:
    with contextlib.suppress(OSError, RuntimeError, asyncio.CancelledError):
        client.close(timeout=2)
