"""Holding the BLAS to one thread while our own threads work, and giving it back as it was."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """The search is slow, so it is repeated only after an import, which may bring another BLAS."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _shared_setter(library: Any) -> Any:
    """OpenBLAS's own function, where one count of threads serves the whole process.

    threadpoolctl lets only the first thread that sets such a count change it again, but of builds
    that overlap, any may end last.
    """
    if library.internal_api != "openblas" or library.threading_layer == "openmp":
        return None
    names = (
        f"{prefix}openblas_set_num_threads{suffix}"
        for prefix in ("", "scipy_")
        for suffix in ("", "64_", "_64")
    )
    return next((getattr(library.dynlib, n) for n in names if hasattr(library.dynlib, n)), None)


@dataclass
class _Hold:
    """A library that is held to one thread, the count that it had, and who needs it held."""

    library: Any
    setter: Any
    threads: int = 1
    holders: set[object] = field(default_factory=set)

    def take(self, holder: object) -> None:
        self.holders.add(holder)
        if (threads := self.library.num_threads or 1) > 1:
            self.threads = threads
            self.setter(1)

    def give_back(self) -> None:
        # Any other count than ours was set by the caller in the meantime, and stands.
        if self.threads > 1 and self.library.num_threads == 1:
            self.setter(self.threads)


class _SingleBlasThread:
    """Holds the BLAS to one thread for as long as anyone is inside, from whatever thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holds: dict[tuple[str, int | None], _Hold] = {}
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        holder = object()
        try:
            libraries = _libraries(len(sys.modules))
            with self._lock:
                for library in libraries:
                    shared = _shared_setter(library)
                    # Other libraries may count for each thread, so each thread restores its own.
                    key = (library.filepath, None if shared else threading.get_ident())
                    hold = _Hold(library, shared or library.set_num_threads)
                    self._holds.setdefault(key, hold).take(holder)
            yield
        finally:
            with self._lock:
                for key, hold in list(self._holds.items()):
                    hold.holders.discard(holder)
                    if not hold.holders:
                        self._holds.pop(key).give_back()

    def _forget(self) -> None:
        """A process pool forks its workers at its first task, in mid-build, and they outlive it."""
        self._lock = threading.Lock()
        while self._holds:
            self._holds.popitem()[1].give_back()


single_blas_thread = _SingleBlasThread()
