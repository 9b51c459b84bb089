"""The exception and the warning that the package raises on purpose."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """An input was refused. The message names the value, the cause and the remedy."""


class AccuracyWarning(UserWarning):
    """A result misses the accuracy asked for. The message gives the figure and a remedy."""


class DataWarning(AccuracyWarning):
    """Some of the input was left out, as the user asked. No tolerance is missed by it."""


def warn_accuracy(message: str, category: type[AccuracyWarning] = AccuracyWarning) -> None:
    """Issue an `AccuracyWarning` that points at the user's own line."""
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C through: numba wraps one that meets a returning kernel in a SystemError."""
    try:
        yield
    except SystemError as error:
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
