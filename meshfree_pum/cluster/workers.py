"""Submitting jobs to a Dask client, and fetching what they return."""

import math
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from meshfree_pum.arrays import Ints
from meshfree_pum.cluster.parcels import Job
from meshfree_pum.errors import InputError
from meshfree_pum.runtime.executors import PATIENCE, Cluster

_FETCHED_AT_ONCE = 16
_PREFIX = "pum_"


@dataclass(frozen=True, eq=False)
class Handle:
    """A parcel that stays on a worker. Dask frees it when nothing needs it any more."""

    future: Any
    numbers: Ints
    """Of the tiles or patches in it."""
    home: str | None
    """The worker that it was meant for."""


class Workers:
    """The workers of a Dask client."""

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "get_executor"):
            raise InputError(
                f"keep_on_workers=True needs a Dask Client, but executor is {client!r}. Pass "
                "executor=Client(address), after pip install 'meshfree-pum[dask]'."
            )
        self._client, self._cluster = client, Cluster(client)
        self._homes: set[str] = set()

    def threads(self) -> dict[str, int]:
        """Those of each worker, by its address."""
        self._require_open()
        threads = self._cluster.workers()
        self._homes |= set(threads)
        return threads

    def memory(self) -> float:
        """The bytes that each thread of the smallest worker may use."""
        with self._unless_gone():
            return self._client.run_on_scheduler(_least_memory, callback_timeout=PATIENCE)

    def submit(
        self, job: Job, name: str, inputs: Iterable[Handle], home: str | None, priority: int = 0
    ) -> Any:
        """A future for `job` on the parcels `inputs`. Another worker may stand in for `home`."""
        self._require_open()
        where = {"workers": [home], "allow_other_workers": True} if home else {}
        futures, key = [handle.future for handle in inputs], f"{_PREFIX}{name}-{uuid.uuid4().hex}"
        with self._unless_gone():
            return self._client.submit(job, *futures, key=key, priority=priority, **where)

    def fetch(self, futures: Iterable[Any]) -> Iterator[Mapping[Any, Any]]:
        """The items of each future's parcel. Only a few futures are made and held at a time."""
        futures = iter(futures)
        ahead = list(islice(futures, max(_FETCHED_AT_ONCE, 2 * self._cluster.threads)))
        while ahead:
            now = ahead[:_FETCHED_AT_ONCE]
            ahead = ahead[_FETCHED_AT_ONCE:] + list(islice(futures, _FETCHED_AT_ONCE))
            try:
                parcels = self._cluster.gather(now, self._watch)
            except BrokenExecutor:
                self._require_open()
                raise
            yield from (parcel.items for parcel in parcels)

    def _watch(self, workers: Mapping[str, int]) -> None:
        if not self._homes <= set(workers):
            self._client.run_on_scheduler(_resume, callback_timeout=PATIENCE)

    @contextmanager
    def _unless_gone(self) -> Iterator[None]:
        """If the client fails because the cluster is gone, say that instead."""
        try:
            yield
        except Exception:
            self._cluster.workers()  # raises if it is
            raise

    def _require_open(self) -> None:
        if self._client.status != "running":
            raise InputError(
                "This space was built with keep_on_workers=True, and its Dask client has closed, "
                "so its basis is gone. Use it while the client is open, save it before closing, "
                "or build it without keep_on_workers."
            )


def _least_memory(dask_scheduler: Any) -> float:
    limited = [worker for worker in dask_scheduler.workers.values() if worker.memory_limit]
    return min((worker.memory_limit / worker.nthreads for worker in limited), default=math.inf)


def _resume(dask_scheduler: Any) -> None:
    """Offer our parked tasks to the workers again.

    Dask parks a task while no worker is running. It then waits for the task's home for ever, even
    if that has died and others are allowed.
    """
    parked = [task.key for task in dask_scheduler.unrunnable if str(task.key).startswith(_PREFIX)]
    dask_scheduler.transitions(dict.fromkeys(parked, "processing"), f"{_PREFIX}resume")
