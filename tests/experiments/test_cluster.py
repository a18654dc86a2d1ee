import json
import os
import signal

import pytest

from bpsf_gpu.experiments import cluster
from bpsf_gpu.experiments.simulation import Job, simulate
from bpsf_gpu.experiments.tasks import CapacityTask

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


def test_a_local_cluster_is_private_and_survives_a_killed_worker(bpsf):
    job, limits = Job(CapacityTask("bb72", 0.04)), {"max_shots": 150_000, "seed": 3}
    *_, expected = simulate(job, **limits)
    with cluster.dask_executor(workers=2) as executor:
        client = executor.args[0]
        workers = list(client.run(os.getpid).values())
        sockets = [s for pid in (os.getpid(), *workers) for s in psutil.Process(pid).net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}
        for step, total in enumerate(simulate(job, **limits, executor=executor)):  # noqa: B007
            if step == 3:
                os.kill(workers[0], signal.SIGKILL)
        assert (total.shots, total.errors) == (expected.shots, expected.errors)
        assert max(client.run(lambda: cluster._load.cache_info().misses).values()) == 1

        command = "simulate --code bb72 --noise code-capacity --p 0.04 --max-shots 2000 --seed 3 --json"
        (here,), (there,) = (
            json.loads(bpsf(command + f).out) for f in ("", f" --scheduler {client.scheduler.address}")
        )
        assert (there["shots"], there["errors"]) == (2000, here["errors"])
