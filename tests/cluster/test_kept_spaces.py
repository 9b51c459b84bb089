"""Spaces that stay on a Dask cluster, against the same spaces on threads."""

import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

import meshfree_pum as pum
from meshfree_pum.cli import main, scheduler
from meshfree_pum.cluster import basis, placement
from meshfree_pum.cluster.store import ClusterStore
from meshfree_pum.correctors import schedule
from meshfree_pum.space import galerkin

LOOPBACK, BOX = "127.0.0.1", pum.Box([0, 0], [1, 1])
WELLS = pum.Wells([[0.2, 0.3], [0.8, 0.6]], [1.0, -1.0])
PROBES = np.random.default_rng(0).random((5, 2))


@contextmanager
def cluster_of(distributed, folder, **options):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",  # so that everything is serialised, as between machines
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            local_directory=str(folder),
            silence_logs=50,
            **options,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client(optional, tmp_path_factory):
    with cluster_of(optional("distributed"), tmp_path_factory.mktemp("dask")) as client:
        yield client


def rough(x):
    return 2 + np.sin(40 * x.prod(axis=1))


@pytest.fixture(scope="module")
def fine():
    boundary = {"xmin": pum.Dirichlet(lambda x: x[:, 1]), "ymax": pum.Flux(lambda x: x[:, 0])}
    problem = pum.Problem(BOX, rough, 1.0, boundary, reaction=0.5, capacity=rough)
    return pum.discretize(problem, 1 / 40, "grid")


def both(client, fine, **options):
    kept = pum.multiscale_space(fine, executor=client, keep_on_workers=True, **options)
    return kept, pum.multiscale_space(fine, **options)


def close(a, b, digits=9):
    assert abs(a - b).max() <= 10.0**-digits * abs(b).max()


def assert_same(kept, local):
    close(kept.stiffness, local.stiffness)
    close(kept.solve().values, local.solve().values)


@pytest.mark.parametrize("correctors", ["classical", "superlocal"])
def test_queries_give_what_a_local_space_gives(client, fine, correctors):
    kept, local = both(client, fine, correctors=correctors)
    assert repr(kept).split("built")[0] == repr(local).split("built")[0]
    close(kept.basis, local.basis)
    close(kept.mass, local.mass)
    for query in (
        lambda space: space.solve(WELLS)(PROBES),
        lambda space: np.array(space.solve().flux("xmin")),
        lambda space: space.solve(WELLS, source_correctors=True).values,
        lambda space: space.corrector(3, 3).values,
    ):
        close(query(kept), query(local))


def test_analyses_updates_and_a_saved_file(client, fine, tmp_path, monkeypatch):
    kept, local = both(client, fine)
    assert kept.solve().estimate() == pytest.approx(local.solve().estimate(), rel=1e-6)
    close(pum.eigenpairs(kept, 2)[0], pum.eigenpairs(local, 2)[0])
    close(*(pum.heat(space, [0.5, 1.0])[-1].values for space in (kept, local)))

    halves, theta = pum.Voronoi([[0.2, 0.5], [0.8, 0.5]]), np.array([0.5, 2.0])
    members = [space.parametrized(halves)(theta) for space in (kept, local)]
    close(*(member.solve(boundary={"xmin": 2.0}).values for member in members))

    def changed(x):
        return rough(x) * np.where(x.max(axis=1) < 0.1, 3.0, 1.0)

    extended, extend = [], ClusterStore.extend
    monkeypatch.setattr(ClusterStore, "extend", lambda *a: extended.extend(a[2]) or extend(*a))
    new = kept.updated(changed)
    assert_same(new, local.updated(changed))
    assert 0 < len(extended) < kept.galerkin.problem.tiling.count

    monkeypatch.setattr(basis, "_STREAMED_BYTES", kept.galerkin.basis.nbytes // 5)
    kept.save(tmp_path / "space.pum")
    loaded = pum.load(tmp_path / "space.pum")
    close(loaded.basis, local.basis)
    assert_same(loaded, local)


@pytest.mark.parametrize("large", [False, True])
def test_patches_grow_to_a_tolerance_on_a_floating_body(client, monkeypatch, large, tmp_path):
    adopted, adopt = [], ClusterStore.adopt
    monkeypatch.setattr(ClusterStore, "adopt", lambda *args: adopted.append(adopt(*args)))
    if large:  # it frees all but its blocks, which are in single precision
        monkeypatch.setattr(schedule, "KEPT_BYTES", 0)
        monkeypatch.setattr(galerkin, "_LARGE_BASIS", 0)
    fine = pum.discretize(pum.Problem(BOX, rough, WELLS), 1 / 40, "fv")
    kept, local = both(client, fine, tol=0.01, patches=pum.Layers(1), correctors="classical")
    assert adopted and bool(kept.galerkin.store.tiles) != large
    assert kept.galerkin.basis.nbytes == local.galerkin.basis.nbytes
    kept.save(tmp_path / "space.pum")
    for space in (kept, pum.load(tmp_path / "space.pum")):
        close(space.solve().values, local.solve().values, 5 if large else 9)


def test_only_skeletons_travel_and_only_the_blocks_stay(optional, tmp_path, monkeypatch):
    """On workers that may hold a fraction of the basis in memory. They must know its size."""
    dask, distributed = optional("dask"), optional("distributed")
    monkeypatch.setattr(schedule, "KEPT_BYTES", 0)
    monkeypatch.setattr(placement, "_NODES", 1000)
    fine = pum.discretize(pum.gallery.arc(), 1 / 64, "grid")
    # The processes' own memory is not watched, since Python alone takes more than this limit.
    limits = {
        f"distributed.worker.memory.{name}": False for name in ("spill", "pause", "terminate")
    }
    with (
        dask.config.set(limits | {"distributed.scheduler.work-stealing": False}),
        cluster_of(distributed, tmp_path, memory_limit=2**18) as client,
    ):
        kept, local = both(client, fine)
        workers, size = client.cluster.workers.values(), kept.galerkin.basis.nbytes
        moved = {key for w in workers for entry in w.transfer_incoming_log for key in entry["keys"]}
        assert {key.split("-")[0] for key in moved} == {"pum_export"}
        assert_same(kept, local)
        assert size > 2 * 2**18 and all(worker.data.slow for worker in workers)
        for _ in range(100):
            if (held := sum(w.state.nbytes for w in workers)) < 1.2 * size:
                break
            time.sleep(0.1)
        assert size < held < 1.2 * size
    for query in (lambda: kept.solve().values, lambda: kept.save(tmp_path / "space.pum")):
        with pytest.raises(pum.InputError, match="its Dask client has closed"):
            query()
    assert not list(tmp_path.glob("*space.pum*"))


def test_the_command_line(client, tmp_path, capfd, monkeypatch):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).uniform(1, 9, (32, 32)))
    line = f"solve {tmp_path / 'a.npy'} --dirichlet xmin=1 --dirichlet xmax=0 --json".split()
    stores, fluxes, waves = [], [], ClusterStore.waves
    monkeypatch.setattr(ClusterStore, "waves", lambda *args: stores.append(1) or waves(*args))
    for more in ([], ["--scheduler", client.scheduler.address]):
        assert main(line + more) == 0 and bool(stores) == bool(more)
        fluxes.append(json.loads(capfd.readouterr().out)["fluxes"])
    assert fluxes[1] == pytest.approx(fluxes[0], rel=1e-8)

    assert main([*line, *more, "--fine"]) == 2
    assert "--scheduler is for a multiscale space" in capfd.readouterr().err
    with socket.socket() as ours:  # bound, so that it is no one else's
        ours.bind((LOOPBACK, 0))
        monkeypatch.setattr(scheduler, "PATIENCE", 0.2)
        assert main([*line, "--scheduler", f"{LOOPBACK}:{ours.getsockname()[1]}"]) == 2
    assert "No Dask scheduler answers" in capfd.readouterr().err


def test_bad_arguments_are_refused(client, fine):
    with pytest.raises(pum.InputError, match="needs a Dask Client"):
        pum.multiscale_space(fine, keep_on_workers=True)
    with pytest.raises(pum.InputError, match="True or False"):
        pum.multiscale_space(fine, executor=client, keep_on_workers="yes")


def test_a_worker_killed_during_the_build_changes_no_result(client, fine, tmp_path, monkeypatch):
    def extend(store, step, tiles):
        if worker.poll() is None:
            futures = [handle.future for handle in store.correctors.values()]
            client.gather(futures)
            assert (address,) in map(tuple, client.who_has(futures).values())  # its only copy
            worker.kill()
            worker.wait()
        original(store, step, tiles)

    line = f"{sys.executable} -m distributed.cli.dask_worker {client.scheduler.address}".split()
    line += ["--host", LOOPBACK, "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    line += ["--dashboard-address", f"{LOOPBACK}:0", "--local-directory", str(tmp_path)]
    others, original = set(client.nthreads()), ClusterStore.extend
    monkeypatch.setattr(schedule, "KEPT_BYTES", 0)
    monkeypatch.setattr(ClusterStore, "extend", extend)
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as worker:
        try:
            client.wait_for_workers(3, timeout=60)
            (address,) = set(client.nthreads()) - others
            assert_same(*both(client, fine))
            assert worker.poll() is not None
        finally:
            worker.kill()


def test_new_workers_make_again_what_all_the_old_ones_held(client, fine):
    kept = pum.multiscale_space(fine, executor=client, keep_on_workers=True)
    before, old = kept.solve(WELLS).values, set(client.nthreads())
    client.cluster.scale(0)
    while client.nthreads() or client.cluster.workers:
        time.sleep(0.02)
    client.cluster.scale(2)
    client.wait_for_workers(2, timeout=60)
    assert not old & set(client.nthreads())
    close(kept.solve(WELLS).values, before, 12)
