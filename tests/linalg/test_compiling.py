"""Our compiler against Python, its cache under damage, and what the user sees of both."""

import errno
import importlib
import io
import sys
from pathlib import Path

import numba
import numpy as np
import psutil
import pytest
from hypothesis import given, strategies as st

from meshfree_pum.cli import ahead
from meshfree_pum.cli.report import Report
from meshfree_pum.linalg.native import awaits_cache, compiled
from meshfree_pum.runtime import compiling

KERNEL = """
from meshfree_pum.linalg.native import kernel
from mock_parts import OFFSET, scaled

@kernel
def apply(x):
    return scaled(x) + OFFSET
"""
PARTS = """
from meshfree_pum.linalg.native import subroutine
OFFSET = {offset}

@subroutine
def scaled(x):
    return {factor} * x
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a kernel afresh, as a new process would. Gives its result, and whether it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "mock_kernel.py").write_text(KERNEL)

    def call(factor=2, offset=1):
        (tmp_path / "mock_parts.py").write_text(PARTS.format(factor=factor, offset=offset))
        importlib.invalidate_caches()
        apply = importlib.import_module("mock_kernel").apply
        try:
            awaited, result = awaits_cache(apply), apply(10)
            assert awaited == bool(apply.stats.cache_misses)
            return result, awaited
        finally:
            del sys.modules["mock_kernel"], sys.modules["mock_parts"]

    return call


def test_an_edit_in_another_file_recompiles(run):
    assert [run(), run()] == [(21, True), (21, False)]
    assert [run(3), run(3, 5), run(3, 5)] == [(31, True), (35, True), (35, False)]


def test_a_damaged_file_is_compiled_again_and_mended(run, tmp_path):
    run()
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    sound = file.read_bytes()
    flipped = bytearray(sound)
    flipped[sound.index(b"scaled", 500)] ^= 1
    for damaged in (b"", sound[: len(sound) // 2], bytes(len(sound)), flipped):
        file.write_bytes(damaged)
        assert [run(), run()] == [(21, True), (21, False)]


def test_a_full_disk_costs_a_recompilation_and_leaves_no_file(run, tmp_path, monkeypatch):
    def full(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert [run(), run()] == [(21, True), (21, True)]
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_said_once_and_only_on_a_terminal(run, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(compiling.clock, "_announced", False)
    run()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(compiling.multiprocessing, "parent_process", lambda: None)
    monkeypatch.setattr(compiling.clock, "_announced", False)
    assert run() == (21, False) and not stream.getvalue()
    run(3), run(4)
    assert stream.getvalue().count("compiling") == terminal


def test_reported_times_leave_out_compiling(run, monkeypatch):
    now, report = [1e9], Report(False)

    class Slow(numba.core.event.Listener):
        def on_start(self, event):
            now[0] += 100

        def on_end(self, event):
            pass

    monkeypatch.setattr(compiling.clock, "_state", (0.0, None))
    monkeypatch.setattr(compiling.time, "perf_counter", lambda: now[0])
    with numba.core.event.install_listener("numba:run_pass", Slow()), report.stage("build"):
        run()
        now[0] += 7
    assert now[0] > 1e9 + 100 and report.times == {"build": 7}


@pytest.mark.parametrize(
    ("workers", "cold", "processes"), [(2, True, 1), (1, True, 0), (2, False, 0)]
)
def test_the_demo_compiles_ahead_only_where_that_helps(monkeypatch, workers, cold, processes):
    assert ahead.smallest_solve() == 0.5
    monkeypatch.setattr(ahead, "awaits_cache", lambda function: cold)
    before = set(psutil.Process().children())
    with ahead.compiling_ahead(workers):
        started = set(psutil.Process().children()) - before
    assert len(started) == processes
    assert not any(process.is_running() for process in started)


def shuffle(cube, narrow, strided, i, j, k):
    cube[i, j, k] += narrow[k] + cube[-1, 0, k]
    narrow[narrow[j] % 2] = cube[k, j, i]
    strided[i, np.int32(j)] = cube[i, j][k] + narrow[np.uint8(1)]
    return cube[i, -1, np.int32(k)] + strided[j, i]


SHUFFLE = compiled(shuffle)


@given(*[st.integers(-3, 2)] * 3)
def test_indexing_means_what_it_does_in_python(i, j, k):
    def arrays():
        cube = np.arange(60.0).reshape(3, 4, 5) + 0.25
        return cube, np.arange(5, dtype=np.int32), np.arange(24.0).reshape(3, 8)[:, ::2]

    ours, plain = arrays(), arrays()
    assert SHUFFLE(*ours, i, j, k) == shuffle(*plain, i, j, k)
    assert all(map(np.array_equal, ours, plain))
