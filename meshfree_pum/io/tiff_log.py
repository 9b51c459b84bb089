"""tifffile only logs that a tag or a page is unreadable, and goes on without it.

A filter on its logger would hear nothing once the caller has turned logging down. So tifffile is
handed another logger, in the thread that reads for us and only while it does.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import Any


class _Listener(logging.Logger):
    """Keeps errors, whatever the caller's levels and handlers."""

    def __init__(self) -> None:
        super().__init__("tifffile")
        self.errors: list[str] = []

    def isEnabledFor(self, level: int) -> bool:
        return level >= logging.ERROR

    def handle(self, record: logging.LogRecord) -> None:
        self.errors.append(re.sub(r"^<.*?> ", "", record.getMessage()))


_listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


@cache
def _divert() -> None:
    module: Any = import_module("tifffile.tifffile")
    usual = module.logger
    module.logger = lambda: _listener.get() or usual()


@contextmanager
def logged_errors_raised() -> Iterator[None]:
    """Raise a ValueError afterwards if tifffile has logged an error."""
    _divert()
    listener = _Listener()
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
    if listener.errors:
        raise ValueError(listener.errors[0])
