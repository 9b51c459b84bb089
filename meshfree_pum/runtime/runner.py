"""Where tasks run: on this process's threads, or on an executor that the user brings.

The kernels release the GIL, so threads use all cores, share the arrays, and need no `__main__`
guard. An executor gets batches of pure functions of plain arrays.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from meshfree_pum.errors import InputError, interruptible
from meshfree_pum.runtime.blas import single_blas_thread
from meshfree_pum.runtime.cgroups import cpu_quota
from meshfree_pum.runtime.executors import Cluster, Executor
from meshfree_pum.scalars import is_whole

Task = Callable[[int], tuple[Any, ...]]
_A = TypeVar("_A")
_B = TypeVar("_B")
_LARGEST_BATCH = 32


@dataclass(frozen=True, repr=False)  # Dask names a task by its repr
class _Batch:
    """Callable, so that an executor does not look into the arguments."""

    function: Callable[..., Any]
    arguments: list[tuple[Any, ...]]
    __name__ = "correctors"

    def __call__(self) -> list[Any]:
        with single_blas_thread():
            return [self.function(*arguments) for arguments in self.arguments]


def _cores() -> int:
    """The cores that this process may run on, and has the time of."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


class Runner:
    """Maps a pure function over tasks. The results do not depend on who ran what."""

    def __init__(self, workers: int | None = None, executor: Any = None) -> None:
        if workers is not None and not is_whole(workers, 1):
            raise InputError(
                f"workers={workers!r} is not a positive whole number. Give a number of threads, "
                "or leave it out to use every core."
            )
        self.workers = int(workers or _cores())
        self._executor: Executor | None = None
        if executor is not None:
            self._executor = (Cluster if hasattr(executor, "get_executor") else Executor)(executor)

    def local(self) -> "Runner":
        """The same threads without the executor, which may be shut down when it is needed."""
        return Runner(self.workers)

    def both(self, first: Callable[[], _A], second: Callable[[], _B]) -> tuple[_A, _B]:
        """Run `first` on this thread, and meanwhile `second` on another if there are workers."""
        if self.workers == 1:
            return first(), second()
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(second)
            return first(), other.result()

    def map(
        self,
        function: Callable[..., Any],
        task: Task,
        items: Sequence[int],
        advance: Callable[[int], None] = lambda item: None,
    ) -> list[Any]:
        """`[function(*task(item)) for item in items]`. `task` always runs in this process."""
        with interruptible(), single_blas_thread():
            if self._executor is None:
                return self._on_threads(function, task, items, advance)
            return self._on_executor(self._executor, function, task, items, advance)

    def _on_threads(
        self,
        function: Callable[..., Any],
        task: Task,
        items: Sequence[int],
        advance: Callable[[int], None],
    ) -> list[Any]:
        results: list[Any] = [None] * len(items)
        waiting = deque(enumerate(items))

        @single_blas_thread()  # some libraries count for each thread
        def work() -> None:
            try:
                while True:
                    try:
                        place, item = waiting.popleft()
                    except IndexError:
                        return
                    results[place] = function(*task(item))
                    advance(item)
            finally:
                waiting.clear()  # after an error or Ctrl-C, the other threads stop too

        # This thread works as well, so it sees Ctrl-C after one task at the latest.
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                others = [pool.submit(work) for _ in range(min(self.workers, len(items)) - 1)]
                work()
            finally:
                waiting.clear()
        for other in others:
            other.result()
        return results

    def _on_executor(
        self,
        executor: Executor,
        function: Callable[..., Any],
        task: Task,
        items: Sequence[int],
        advance: Callable[[int], None],
    ) -> list[Any]:
        in_flight = 2 * max(self.workers, executor.threads)
        size = max(1, min(_LARGEST_BATCH, len(items) // (2 * in_flight)))
        batches = deque(items[start : start + size] for start in range(0, len(items), size))
        running: deque[tuple[Sequence[int], Future[list[Any]]]] = deque()
        results: list[Any] = []
        try:
            while batches or running:
                while batches and len(running) < max(in_flight, 16):
                    batch = batches.popleft()
                    job = _Batch(function, [task(item) for item in batch])
                    running.append((batch, executor.submit(job)))
                results += executor.result(running[0][1])
                for item in running.popleft()[0]:
                    advance(item)
        finally:
            for _, future in running:
                executor.cancel(future)
        return results
