"""Threads, executors and clusters; interrupts, memory and the progress bar."""

import multiprocessing
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

import meshfree_pum as pum
from meshfree_pum.correctors import schedule
from meshfree_pum.runtime import Runner, memory

BOX = pum.Box([0, 0], [1, 1])
PATIENCE = 300  # seconds after which something counts as a hang
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


@pytest.fixture(scope="module")
def build():
    """Builds a space from objects that cannot be pickled."""

    class Local(pum.PU1):
        def evaluate(self, points):
            return cloud.evaluate(points)

    cloud = pum.Shepard.covering(BOX, pum.point_cloud(BOX, 60), lambda q: (1 - q) ** 3)
    boundary = {"xmin": pum.Dirichlet(lambda x: x[:, 1]), "ymax": pum.Flux(lambda x: x[:, 0])}
    problem = pum.Problem(BOX, lambda x: 2 + np.sin(40 * x.prod(axis=1)), 1.0, boundary)
    fine = pum.discretize(problem, 1 / 40)
    return lambda **options: pum.multiscale_space(fine, Local(), **options)


@pytest.fixture(scope="module")
def serial(build):
    return build(workers=1)


def assert_same(space, serial):
    assert abs(space.basis - serial.basis).max() < 1e-12
    assert abs(space.stiffness - serial.stiffness).max() < 1e-12 * serial.stiffness.max()
    assert space.solve().flux("xmin") == pytest.approx(serial.solve().flux("xmin"), rel=1e-10)


class Watched(Executor):
    """Calls `before(number, job)` ahead of each job, and hands the job to `inner` or runs it."""

    def __init__(self, before, inner=None):
        self.before, self.inner, self.count = before, inner, 0

    def submit(self, job):
        self.count += 1
        self.before(self.count, job)
        if self.inner is not None:
            return self.inner.submit(job)
        future = Future()
        future.set_result(job())
        return future


@pytest.mark.parametrize("workers", [2, 7])
def test_threads_give_the_serial_basis_to_the_last_bit(build, serial, workers):
    space = build(workers=workers)
    assert (space.basis != serial.basis).nnz == 0
    assert (space.stiffness != serial.stiffness).nnz == 0


def test_a_space_outlives_its_executor(build, serial):
    with ThreadPoolExecutor(3) as pool:
        space = build(executor=pool)
    assert_same(space, serial)
    assert_same(space.updated(2.0), serial.updated(2.0))


def test_concurrent_builds_leave_the_blas_as_it_was(build, serial):
    before = threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        for space in pool.map(lambda _: build(), range(3)):
            assert_same(space, serial)
    assert threadpool_info()[: len(before)] == before


def test_a_process_pool_gives_the_serial_result_and_a_clear_error_when_a_worker_dies(
    build, serial, monkeypatch
):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(build(executor=pool), serial)
        monkeypatch.setattr(schedule, "KEPT_BYTES", 0)
        assert_same(build(executor=pool), serial)

        worker = psutil.Process(pool.submit(os.getpid).result(PATIENCE))
        # While it is idle: Python's pool waits for ever for the rest of a half-sent result.
        dying = Watched(lambda number, job: number == 1 and worker.kill(), pool)
        with pytest.raises(BrokenExecutor, match="worker of the executor died"):
            build(executor=dying)


def test_a_dask_cluster_gives_the_serial_result_even_when_a_worker_dies(
    build, serial, optional, tmp_path, monkeypatch
):
    distributed = optional("distributed")
    loopback = "127.0.0.1"
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host=loopback,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{loopback}:0"},
            local_directory=str(tmp_path),
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same(build(executor=client), serial)

        worker = psutil.Process(cluster.workers[0].pid)
        assert worker in psutil.Process().children(recursive=True)
        dying = Watched(lambda n, job: n == 20 and worker.kill(), client.get_executor(pure=False))
        monkeypatch.setattr(client, "get_executor", lambda **options: dying)
        assert_same(build(executor=client), serial)
        assert dying.count > 20
        assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE


def test_tasks_do_not_grow_with_the_problem():
    def largest_task(n):
        mesh, sizes = BOX.mesh(n), []

        def measure(number, job):
            assert len(str(job)) < 200  # Dask makes a task's name from this
            sizes.extend(len(pickle.dumps((job.function, task))) for task in job.arguments)

        fine = pum.discretize(pum.gallery.arc(), 1 / (5 * n))
        options = {"pu2": pum.Indicators(mesh), "patches": pum.Layers(1)}
        pum.multiscale_space(fine, pum.Hats(mesh), executor=Watched(measure), **options)
        return max(sizes)

    assert largest_task(24) < 1.1 * largest_task(8)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_a_failure_in_one_task_stops_the_others(error):
    started, threads = [], threading.active_count()

    def task(item):
        started.append(item)
        if item == 10:
            raise error
        return (item,)

    with pytest.raises(error):
        Runner(3).map(abs, task, range(10**6))
    assert len(started) < 10**6
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    "options",
    [{"workers": 0}, {"workers": 1.5}, {"workers": True}, {"executor": 4}, {"progress": "yes"}],
    ids=str,
)
def test_bad_ways_to_run_are_refused(build, options):
    with pytest.raises(pum.InputError, match=next(iter(options))):
        build(**options)


def test_a_build_that_cannot_fit_is_refused_before_any_task(monkeypatch):
    fine, executor = pum.discretize(pum.gallery.arc(), 1 / 160), Watched(lambda number, job: None)
    mesh = BOX.mesh(20)
    options = {"pu2": pum.Indicators(mesh), "patches": pum.Layers(40), "executor": executor}
    monkeypatch.setattr(memory, "available_memory", lambda: 2.0**25)
    with pytest.raises(pum.InputError, match=r"needs about \d\.\d GiB.*smaller patches"):
        pum.multiscale_space(fine, pum.Hats(mesh), **options)
    assert executor.count == 0


def test_no_bar_unless_on_a_terminal_or_asked_for(build, capfd):
    build()
    assert capfd.readouterr() == ("", "")
    build(progress=True)
    out, err = capfd.readouterr()
    assert not out and "Correctors" in err and "100%" in err


UNGUARDED = """
import sys
import meshfree_pum as pum

fine = pum.discretize(pum.gallery.arc(), 1 / 32, backend="grid")
one = pum.multiscale_space(fine, workers=1, progress=False)
print("quiet so far", file=sys.stderr, flush=True)
two = pum.multiscale_space(fine, workers=2)
print("differences", (one.basis != two.basis).nnz)
"""


@posix
def test_a_script_with_no_main_guard_on_a_terminal(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
        text=True,
    ) as process:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # how Linux says that the other end has closed
            pass
        os.close(screen)
        assert process.communicate(timeout=PATIENCE)[0] == "differences 0\n"
    assert re.match(rb"(meshfree-pum: compiling.*\n)?quiet so far", shown)
    assert b"Correctors" in shown and b"100%" in shown


# Each patch is solved many times over, so that the signal arrives in mid-build, in compiled code.
INTERRUPTED = """
import multiprocessing, signal, threading
import meshfree_pum as pum
from meshfree_pum.correctors import method

signal.signal(signal.SIGINT, signal.default_int_handler)
solve_patch, solved = method.local_correctors, []

def slowly(kind, problem, *others):
    solved.append(problem)
    if solved[4:] and solved[4] is problem:
        print("building", flush=True)
    for _ in range(200):
        solution = solve_patch(kind, problem, *others)
    return solution

method.local_correctors = slowly
try:
    pum.multiscale_space(pum.discretize(pum.gallery.arc(), 1 / 96, backend="grid"), workers=2)
except KeyboardInterrupt:
    print(len(solved), threading.active_count(), len(multiprocessing.active_children()))
"""


@posix
def test_ctrl_c_stops_a_build_and_leaves_nothing_behind():
    command = [sys.executable, "-c", INTERRUPTED]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "building\n"
            assert not psutil.Process(process.pid).children(recursive=True)
            process.send_signal(signal.SIGINT)
            printed = process.communicate(timeout=PATIENCE)[0]
        finally:
            process.kill()
    assert process.returncode == 0, "the caller saw something other than a KeyboardInterrupt"
    solved, threads, children = map(int, printed.split())
    assert solved < 50  # of 289
    assert (threads, children) == (1, 0)
