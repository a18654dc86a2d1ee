"""Runs a simulation's batches on Dask workers, which sample, decode and return only counts."""

import contextlib
import dataclasses
import functools
import itertools
import logging
import pickle
import threading
import zlib
from collections.abc import Generator, Iterator
from typing import Any

from bpsf_gpu.experiments.simulation import Batch, Executor, Job
from bpsf_gpu.experiments.statistics import Counts
from bpsf_gpu.extras import import_extra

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


def run_on(client: Any, job: Job, batches: Iterator[Batch]) -> Generator[Counts, None, None]:
    """If a worker dies, Dask runs its batch again elsewhere, and the batch is still counted once."""
    distributed = import_extra("distributed", "dask")
    # An ordinary task rather than scattered data, so that it too can be made again.
    packed_job = client.submit(bytes, _pack(job), pure=False)
    running = distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        wanted = 2 * max(sum(client.nthreads().values()), 1)
        for batch in itertools.islice(batches, max(wanted - running.count(), 0)):
            running.add(client.submit(_run_batch, packed_job, batch, pure=False))

    try:
        top_up()
        for future in running:
            yield future.result()
            top_up()
    except (distributed.KilledWorker, distributed.CancelledError) as error:
        raise RuntimeError(f"The cluster gave up on a batch: {error}") from None
    finally:
        running.clear()


@contextlib.contextmanager
def dask_executor(*, workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Joins `scheduler`, or starts `workers` processes that listen on loopback only."""
    distributed = import_extra("distributed", "dask")
    with contextlib.ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        )
        yield functools.partial(run_on, stack.enter_context(distributed.Client(cluster, set_as_default=False)))
