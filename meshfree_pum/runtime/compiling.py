"""Compiling as the user meets it: one line on the terminal, and a clock that leaves it out."""

import multiprocessing
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_NOTICE = "meshfree-pum: compiling for this machine. Later runs reuse the result."


class _Clock:
    """Seconds from an arbitrary start. It stands still while a kernel is compiled."""

    def __init__(self) -> None:
        # One attribute, so that another thread never reads half of a change.
        self._state: tuple[float, float | None] = (0.0, None)
        self._announced = False

    def __call__(self) -> float:
        lost, stopped = self._state
        return (time.perf_counter() if stopped is None else stopped) - lost

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Stop the clock. numba's lock lets in one thread at a time, which may nest its calls."""
        lost, stopped = self._state
        if stopped is not None:
            yield
            return
        self._announce()
        stopped = time.perf_counter()
        try:
            self._state = (lost, stopped)
            yield
        finally:
            self._state = (lost + time.perf_counter() - stopped, None)

    def _announce(self) -> None:
        # A pool's processes share the terminal, and would each repeat the line.
        if not self._announced and multiprocessing.parent_process() is None and on_terminal():
            self._announced = True
            with suppress(OSError):
                print(_NOTICE, file=sys.stderr, flush=True)


def on_terminal() -> bool:
    """Whether standard error is a terminal. The caller may have closed or replaced it."""
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


clock = _Clock()
