"""The Dask client behind `--scheduler`."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any

from meshfree_pum.errors import InputError

PATIENCE = 10.0  # seconds in which the scheduler must answer


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`; or None, without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'meshfree-pum[dask]'.") from None
    remedy = "Give the address that `dask scheduler` prints, or leave --scheduler out."
    if not address.strip():
        raise InputError(f"--scheduler is empty. {remedy}")
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}. {remedy}") from None
    with client:
        try:
            yield client
        except BrokenExecutor as error:
            cause = str(error).split(". ")[0]
            raise InputError(f"{cause}. Check the cluster, or leave --scheduler out.") from None
