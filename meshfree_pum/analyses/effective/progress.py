"""Lines on standard error that show that a long run is moving."""

import sys
import time

_PAUSE = 3.0  # seconds


class Progress:
    """Silent for the first seconds. `show=None` shows the lines on a terminal only."""

    def __init__(self, show: bool | None = None) -> None:
        self._show = sys.stderr is not None and sys.stderr.isatty() if show is None else show
        self._start = self._last = time.monotonic()

    def say(self, text: str) -> None:
        now = time.monotonic()
        if self._show and now - self._last >= _PAUSE:
            self._last = now
            print(f"{now - self._start:5.0f} s  {text}", file=sys.stderr, flush=True)
