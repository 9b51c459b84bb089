"""Where tasks run: on this process's threads, or on an executor that the user brings.

The kernels release the GIL, so threads use all cores, share the arrays, and need no `__main__`
guard. An executor gets batches of pure functions of plain arrays.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from meshfree_pum.errors import InputError, interruptible
from meshfree_pum.scalars import is_whole

Task = Callable[[int], tuple[Any, ...]]
_A = TypeVar("_A")
_B = TypeVar("_B")
_LARGEST_BATCH = 32


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


class _SingleBlasThread:
    """Holds the BLAS to one thread for as long as anyone is inside, from whatever thread."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _pools().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


single_blas_thread = _SingleBlasThread()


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
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runner:
    """Maps a pure function over tasks. The results do not depend on who ran what."""

    def __init__(self, workers: int | None = None, executor: Any = None) -> None:
        if workers is not None and not is_whole(workers, 1):
            raise InputError(
                f"workers={workers!r} is not a positive whole number. Give a number of threads, "
                "or leave it out to use every core."
            )
        self.workers = int(workers or _cores())
        self._in_flight = 2 * self.workers
        if hasattr(executor, "get_executor"):  # a Dask client
            self._in_flight = 2 * max(self.workers, sum(executor.nthreads().values()))
            executor = executor.get_executor(pure=False)
        elif executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"executor={executor!r} has no submit method. Give a concurrent.futures.Executor, "
                "or a Dask Client (pip install 'meshfree-pum[dask]')."
            )
        self._executor = executor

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
            run = self._on_threads if self._executor is None else self._on_executor
            return run(function, task, items, advance)

    def _on_threads(
        self,
        function: Callable[..., Any],
        task: Task,
        items: Sequence[int],
        advance: Callable[[int], None],
    ) -> list[Any]:
        results: list[Any] = [None] * len(items)
        waiting = deque(enumerate(items))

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
        function: Callable[..., Any],
        task: Task,
        items: Sequence[int],
        advance: Callable[[int], None],
    ) -> list[Any]:
        size = max(1, min(_LARGEST_BATCH, len(items) // (2 * self._in_flight)))
        batches = deque(items[start : start + size] for start in range(0, len(items), size))
        running: deque[tuple[Sequence[int], Future[list[Any]]]] = deque()
        results: list[Any] = []
        try:
            while batches or running:
                while batches and len(running) < max(self._in_flight, 16):
                    batch = batches.popleft()
                    job = _Batch(function, [task(item) for item in batch])
                    running.append((batch, self._submit(job)))
                results += running[0][1].result()
                for item in running.popleft()[0]:
                    advance(item)
        except BrokenExecutor as error:
            raise type(error)(
                "A worker of the executor died during the build. It may have run out of memory "
                "or been killed; a script that starts processes also needs an "
                "`if __name__ == '__main__':` guard. Start a new executor, or leave it out to "
                "build on this process's threads."
            ) from error
        finally:
            for _, future in running:
                future.cancel()
        return results

    def _submit(self, job: _Batch) -> Future[list[Any]]:
        try:
            return self._executor.submit(job)
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise InputError(
                f"The executor takes no tasks: {error}. Build inside its `with` block, or start "
                "a new one."
            ) from error
