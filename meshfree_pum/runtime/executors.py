"""An executor or a Dask cluster that the user brings, and what is said when it fails."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any

from meshfree_pum.errors import InputError

PATIENCE = 30.0  # seconds for which a cluster may be silent, or have no worker
_LOCALLY = "or leave out executor= to build on this process's threads."

Watcher = Callable[[dict[str, int]], object]
"""Is told the threads of each worker, by its address, once a second during a wait."""


class Executor:
    """Anything with the `submit` of a `concurrent.futures.Executor`."""

    threads = 0  # how many tasks run at once, where that is known

    def __init__(self, executor: Any) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise InputError(
                f"executor={executor!r} has no submit method. Give a concurrent.futures.Executor, "
                "or a Dask Client (pip install 'meshfree-pum[dask]')."
            )
        self._executor = executor

    def submit(self, job: Callable[[], Any]) -> Future[Any]:
        try:
            return self._executor.submit(job)
        except BrokenExecutor as error:
            raise _worker_died(type(error)) from error
        except RuntimeError as error:
            raise InputError(
                f"The executor takes no tasks: {error}. Build inside its `with` block, or start "
                "a new one."
            ) from error

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except BrokenExecutor as error:
            raise _worker_died(type(error)) from error
        except CancelledError as error:
            raise BrokenExecutor(
                "The executor cancelled the build's tasks, as it does when it is shut down. Start "
                f"a new one, {_LOCALLY}"
            ) from error

    def cancel(self, future: Future[Any]) -> None:
        future.cancel()


class Cluster(Executor):
    """A Dask client. Its futures wait for ever on a cluster that is gone, so it is watched."""

    def __init__(self, client: Any) -> None:
        self._client, self._lost = client, False
        if client.status != "running":
            raise InputError(
                f"The Dask client is {_state(client)}. Build inside the `with` blocks of the "
                f"client and its cluster, connect a new client, {_LOCALLY}"
            )
        self.threads = self._count_threads()
        super().__init__(client.get_executor(pure=False))

    def submit(self, job: Callable[[], Any]) -> Future[Any]:
        try:
            return super().submit(job)
        except Exception:
            self._count_threads()
            raise

    def result(self, future: Future[Any]) -> Any:
        def within(seconds: float) -> bool:
            return bool(wait([future], timeout=seconds).done)

        with self._explained():
            self._until(within)
            return future.result()

    def gather(self, futures: list[Any], meanwhile: Watcher) -> list[Any]:
        """The results of Dask's own futures, which it computes again if they are lost."""
        client, results, patience = self._client, [], PATIENCE

        def within(seconds: float) -> bool:
            nonlocal patience
            try:
                for future in futures:
                    if not future.done() and future.exception(timeout=seconds):
                        break
                # A slow network is given ever more time, and a lost worker is still noticed.
                seconds, patience = patience, 2 * patience
                results.extend(client.sync(client.gather, futures, callback_timeout=seconds))
            except TimeoutError:
                return False
            return True

        with self._explained():
            self._until(within, meanwhile)
        return results

    def workers(self) -> dict[str, int]:
        """The threads of each worker, by its address, as soon as there is one."""
        found: dict[str, int] = {}

        def within(seconds: float) -> bool:
            found.update(self._ask_threads())
            time.sleep(0 if found else seconds)
            return bool(found)

        self._until(within)
        return found

    def _until(self, within: Callable[[float], bool], meanwhile: Watcher = len) -> None:
        """Wait for `within(seconds)` to be true, for as long as the cluster is there."""
        staffed = time.monotonic()
        while not within(min(1.0, PATIENCE)):
            if workers := self._ask_threads():
                meanwhile(workers)
                staffed = time.monotonic()
            elif time.monotonic() - staffed > PATIENCE:
                raise BrokenExecutor(
                    f"The Dask cluster has had no worker for {PATIENCE:g} s: it is closed, or its "
                    "workers were lost or have yet to start. Start some and call "
                    f"client.wait_for_workers(1) before the build, {_LOCALLY}"
                )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise _worker_died(BrokenExecutor) from error
        except (CancelledError, OSError) as error:
            if isinstance(error, OSError):  # the task's own, unless the cluster is gone
                self._count_threads()
                raise
            raise self._gone("it cancelled the build's tasks") from error

    def cancel(self, future: Future[Any]) -> None:
        if not self._lost:  # cancelling would wait for the scheduler
            future.cancel()

    def _count_threads(self) -> int:
        return sum(self._ask_threads().values())

    def _ask_threads(self) -> dict[str, int]:
        """Ask the scheduler, which also shows that it is still there."""
        if self._client.status != "running":
            raise self._gone(f"its client is {_state(self._client)}")
        try:
            return self._client.nthreads(callback_timeout=PATIENCE)
        except Exception as error:  # Dask's errors depend on how far the closing has got
            raise self._gone("its scheduler does not answer") from error

    def _gone(self, sign: str) -> BrokenExecutor:
        self._lost = True
        return BrokenExecutor(
            f"The Dask cluster was closed or lost: {sign}. Connect a new client to a running "
            f"cluster, {_LOCALLY}"
        )


def _state(client: Any) -> str:
    return "closed" if client.status in ("closed", "closing") else "not connected"


def _worker_died(kind: type[BrokenExecutor]) -> BrokenExecutor:
    return kind(
        "A worker of the executor died during the build. It may have run out of memory or been "
        "killed; a script that starts processes also needs an `if __name__ == '__main__':` guard. "
        f"Start a new executor, {_LOCALLY}"
    )
