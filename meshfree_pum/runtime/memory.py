"""How much memory is left, and the refusal of work that needs more."""

import ctypes
from contextlib import suppress

import psutil

from meshfree_pum.errors import InputError
from meshfree_pum.runtime.cgroups import memory_left


class MemoryRefusal(InputError):
    """Work was refused for its size, so a lighter method may still do."""


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work whose estimated `needed` bytes exceed the memory that is available."""
    if needed > 2**26 and needed > (available := available_memory()):
        raise MemoryRefusal(
            f"{what} needs about {needed / 2**30:.1f} GiB of memory, but only "
            f"{available / 2**30:.1f} GiB are available. {remedy}"
        )


def available_memory() -> float:
    """Bytes that this process may still take, also under a container's or a job's limit."""
    used = psutil.Process().memory_info()
    available = min(float(psutil.virtual_memory().available), memory_left(used.rss))
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        available = min(available, cap - used.vms)
    return available


def release_freed_memory() -> None:
    """Hand back what many small arrays have freed, which glibc would not use for large ones."""
    with suppress(OSError, AttributeError, TypeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)
