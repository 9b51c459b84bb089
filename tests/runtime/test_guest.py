"""What belongs to the caller is as it was afterwards."""

import copy
import gc
import logging
import multiprocessing
import os
import random
import signal
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (brings its BLAS)
import tifffile
from matplotlib.figure import Figure
from threadpoolctl import threadpool_info, threadpool_limits

import meshfree_pum as pum
from meshfree_pum.io.tiff_log import logged_errors_raised
from meshfree_pum.runtime import Runner, blas, single_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def three():
    if not blas_threads():
        pytest.skip("this BLAS has no count of threads")
    with threadpool_limits(3, "blas"):
        yield


@pytest.mark.parametrize("first_to_end", [0, 1])
def test_overlapping_builds_give_the_blas_back(three, first_to_end):
    holds = [single_blas_thread(), single_blas_thread()]
    with ThreadPoolExecutor(1) as other:
        holds[0].__enter__()
        other.submit(holds[1].__enter__).result()
        ends = [
            lambda: holds[0].__exit__(None, None, None),
            lambda: other.submit(holds[1].__exit__, None, None, None).result(),
        ]
        assert blas_threads() == {1}
        ends[first_to_end]()
        ends[1 - first_to_end]()
        assert blas_threads() == other.submit(blas_threads).result() == {3}


@pytest.mark.parametrize("limit", [1, 2])
def test_a_callers_limit_that_ends_in_mid_build_stays_ended(three, limit):
    callers = threadpool_limits(limit, "blas")
    with single_blas_thread():
        callers.restore_original_limits()
    assert blas_threads() == {3}


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_pool_that_forks_in_mid_build_keeps_its_threads(three):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert Runner(1, pool).map(blas_threads, lambda item: (), [0]) == [{1}]
        assert pool.submit(blas_threads).result() == blas_threads() == {3}


def test_a_late_library_that_counts_for_each_thread(monkeypatch):
    class Library(threading.local):
        internal_api, filepath, num_threads = "mkl", "late", 4

        def set_num_threads(self, count):
            self.num_threads = count

    late, both = Library(), threading.Barrier(2)
    found = SimpleNamespace(select=lambda user_api: SimpleNamespace(lib_controllers=[late]))

    def count():
        both.wait(60)
        return late.num_threads

    with single_blas_thread():
        monkeypatch.setattr(blas, "ThreadpoolController", lambda: found)
        monkeypatch.setitem(sys.modules, "brings_a_blas", SimpleNamespace())
        try:
            assert Runner(2).map(count, lambda item: (), [0, 1]) == [1, 1]
        finally:
            blas._libraries.cache_clear()
        assert late.num_threads == 4


def test_tifffiles_errors_are_heard_with_logging_off():
    logging.disable()
    try:
        with pytest.raises(ValueError, match="bad tag"), logged_errors_raised():
            tifffile.tifffile.logger().error("<TiffPage 0> bad tag")
    finally:
        logging.disable(logging.NOTSET)
    assert tifffile.tifffile.logger() is logging.getLogger("tifffile")


def callers_state():
    loggers = [logging.getLogger(name) for name in ("", "tifffile", "skfem", "numba", "PIL")]
    return {
        "warnings": (list(warnings.filters), warnings.showwarning),
        "numpy": (np.geterr(), np.get_printoptions()),
        "random": (random.getstate(), repr(np.random.get_bit_generator().state["state"]["pos"])),
        "logging": [(log.level, log.disabled, log.handlers[:], log.filters[:]) for log in loggers],
        "matplotlib": repr(matplotlib.rcParams),
        "streams": (sys.stdin, sys.stdout, sys.stderr, sys.excepthook),
        "process": (dict(os.environ), os.getcwd(), sys.path[:], threading.active_count()),
        "python": (gc.isenabled(), gc.get_threshold(), sys.getrecursionlimit()),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "blas": blas_threads(),
    }


def test_whole_studies_on_threads_change_nothing_of_the_callers(three, tmp_path):
    box, rng = pum.Box([0, 0], [1, 1]), np.random.default_rng(0)
    lattice = box.mesh(16)
    given = {
        "values": rng.uniform(1, 9, (16, 16)),
        "nodes": np.array(lattice.points),
        "cells": np.array(lattice.cells),
        "cloud": np.array(pum.point_cloud(box, 16)),
        "radii": np.full(16, 0.45),
        "times": np.array([0.01, 0.02]),
    }
    kept = copy.deepcopy(given)
    tifffile.imwrite(tmp_path / "scan.tif", given["values"])

    def study(name):
        pum.read_raster(tmp_path / "scan.tif")
        mesh = pum.Mesh(given["nodes"], given["cells"])
        problem = pum.Problem(mesh, pum.Raster(given["values"], box), 1, {"all": pum.Dirichlet(0)})
        fine = pum.discretize(problem)
        space = pum.multiscale_space(fine, pum.Shepard(given["cloud"], given["radii"]))
        u = space.solve()
        pum.eigenpairs(space, 1)
        pum.heat(space, given["times"], initial=u)
        pum.plot.solution(u, Figure().subplots(), resolution=20)
        u.write(tmp_path / f"{name}.vtu")
        space.save(tmp_path / f"{name}.npz")
        return pum.load(tmp_path / f"{name}.npz").solve().values

    warnings.simplefilter("ignore", pum.AccuracyWarning)
    alone = study("alone")  # other libraries set their filters when they are first imported
    before = callers_state()
    with ThreadPoolExecutor(3) as pool:
        for values in pool.map(study, "abc"):
            np.testing.assert_allclose(values, alone, atol=1e-12)
    study("again")
    assert callers_state() == before
    for name, array in given.items():
        assert array.flags.writeable and np.array_equal(array, kept[name]), name
