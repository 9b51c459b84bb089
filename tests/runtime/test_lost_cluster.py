"""A cluster on the loopback that goes away, before a build or during it."""

import threading
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import meshfree_pum as pum
from meshfree_pum.runtime import Runner, executors


@pytest.fixture
def client(optional, tmp_path, monkeypatch):
    distributed = optional("distributed")
    monkeypatch.setattr(executors, "PATIENCE", 2.0)
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False, timeout=3) as client,
    ):
        yield client


def test_a_closed_client_is_refused(client):
    client.close()
    with pytest.raises(pum.InputError, match="Dask client is closed"):
        Runner(1, client)


@pytest.mark.parametrize("when", ["between tasks", "while waiting"])
@pytest.mark.parametrize("what", ["client", "cluster", "workers"])
def test_a_loss_in_mid_build_is_named(client, what, when):
    cluster = client.cluster
    lose = {"client": client.close, "cluster": cluster.close, "workers": lambda: cluster.scale(0)}
    losing = threading.Timer(0.1, lose[what])

    def task(item):
        if item == 0:
            losing.start()
            if when == "between tasks":
                losing.join()
        return (0.01,)

    with pytest.raises(BrokenExecutor, match=r"Dask cluster (was closed or lost|has had no work)"):
        Runner(1, client).map(time.sleep, task, range(10**4))
    losing.join()


def test_a_silent_scheduler_is_named(client):
    runner, wake = Runner(1, client), threading.Event()
    client.cluster.loop.add_callback(wake.wait, 60)
    try:
        with pytest.raises(BrokenExecutor, match="scheduler does not answer"):
            runner.map(abs, lambda item: (item,), range(3))
    finally:
        wake.set()


def test_a_pool_that_is_shut_down_says_so():
    with ThreadPoolExecutor(1) as pool:
        runner = Runner(1, pool)
    with pytest.raises(pum.InputError, match="takes no tasks"):
        runner.map(abs, lambda item: (item,), [0])
    cancelled = Future()
    cancelled.cancel()
    runner = Runner(1, SimpleNamespace(submit=lambda job: cancelled))
    with pytest.raises(BrokenExecutor, match="shut down"):
        runner.map(abs, lambda item: (item,), [0])
