import json
import os
import signal
import subprocess
import sys
import warnings

import pytest

from bpsf_gpu.simulation import cluster
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.running import Limits, simulate
from bpsf_gpu.simulation.tasks import CapacityTask

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


def test_a_local_cluster_is_private_and_survives_a_killed_worker(bpsf):
    job, limits = Job(CapacityTask("bb72", 0.04)), {"limits": Limits(shots=150_000), "seed": 3}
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


@pytest.fixture
def empty_cluster():
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as found:
        yield found


def simulate_on(found, flags):
    command = f"-m bpsf_gpu simulate --code bb72 --noise code-capacity --p 0.04 --scheduler {found.scheduler_address}"
    return subprocess.Popen([sys.executable, *command.split(), *flags.split()], stderr=subprocess.PIPE, text=True)


def test_a_scheduler_without_workers_is_reported_and_the_time_limit_holds(empty_cluster):
    process = simulate_on(empty_cluster, "--max-seconds 3")
    waiting, failed = process.communicate(timeout=60)[1].splitlines()
    assert process.returncode == 1 and "no workers" in waiting and "time ran out" in failed


def test_a_lost_scheduler_is_one_line(empty_cluster):
    process = simulate_on(empty_cluster, "")
    assert "no workers" in process.stderr.readline()
    empty_cluster.close()
    (line,) = process.communicate(timeout=90)[1].splitlines()
    assert process.returncode == 1 and "scheduler was lost" in line


def test_a_run_goes_on_after_losing_every_worker_at_once():
    job, limits = Job(CapacityTask("bb72", 0.04)), {"limits": Limits(shots=150_000), "seed": 3}
    with cluster.dask_executor(workers=2) as executor, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The Dask scheduler has no workers")
        workers = list(executor.args[0].run(os.getpid).values())
        for step, total in enumerate(simulate(job, **limits, executor=executor)):  # noqa: B007
            for worker in workers * (step == 3):
                os.kill(worker, signal.SIGKILL)
    assert total.shots == 150_000
