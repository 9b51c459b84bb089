"""Results go to stdout, as lines or as one JSON object; progress and warnings go to stderr."""

import json
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from meshfree_pum.errors import AccuracyWarning, DataWarning

if TYPE_CHECKING:  # `--help` must not load the numerical libraries
    from meshfree_pum.space import MultiscaleSpace


class Report:
    """A command's output. While it is entered, whatever else is printed goes to stderr."""

    def __init__(self, as_json: bool) -> None:
        self.warnings: list[str] = []
        self._cautions: list[str] = []
        self.times: dict[str, float] = {}
        self._as_json, self._stdout = as_json, sys.stdout
        self._results: dict[str, Any] = {}
        self._exits = ExitStack()

    def __enter__(self) -> "Report":
        self._exits.enter_context(redirect_stdout(sys.stderr))
        self._exits.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = self._show_warning
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: Any) -> None:
        self._exits.close()
        if self._as_json and failure is None:
            said = self.warnings + self._cautions
            results = self._results | {"seconds": self.times, "warnings": said}
            print(json.dumps(_plain(results), indent=2), file=self._stdout, flush=True)

    def add(self, label: str, text: str, **results: Any) -> None:
        """Print a line at once, or keep the same facts for the JSON object."""
        self.keep(**results)
        if not self._as_json:
            print(f"{label:<14}{text}".rstrip(), file=self._stdout, flush=True)

    def keep(self, **results: Any) -> None:
        """Keep results for the JSON object."""
        self._results |= results

    def add_space(self, space: "MultiscaleSpace", origin: str) -> None:
        """The size of a multiscale space and of its patches; `origin` says what it was made of."""
        self.add(
            "Multiscale",
            f"{space.dim:,} functions {origin}; a patch covers "
            f"{100 * space.patch_share:.3g}% of the domain on average",
            dim=space.dim,
            patch_share=space.patch_share,
        )

    def add_times(self) -> None:
        """Print how long each stage took."""
        self.add("Time", ", ".join(f"{name} {s:.2f} s" for name, s in self.times.items()))

    def warn(self, message: str) -> None:
        """Say that a result is less accurate than was asked, which sets the exit status."""
        if message not in self.warnings:
            self.warnings.append(message)
            print(f"meshfree-pum: warning: {message}", file=sys.stderr, flush=True)

    def caution(self, message: str) -> None:
        """Warn about the data, though all that was asked is met. The exit status stays 0."""
        self._cautions.append(message)
        print(f"meshfree-pum: warning: {message}", file=sys.stderr, flush=True)

    @contextmanager
    def stage(self, name: str, doing: str | None = None) -> Iterator[None]:
        """Time a stage of the work, less any compiling, and announce it if it may be long."""
        from meshfree_pum.runtime import clock

        if doing:
            print(f"{doing} ...", file=sys.stderr, flush=True)
        start = clock()
        yield
        self.times[name] = self.times.get(name, 0.0) + clock() - start

    def _show_warning(self, message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, DataWarning):
            self.caution(str(message))
        elif issubclass(category, AccuracyWarning):
            self.warn(str(message))
        else:
            print(f"meshfree-pum: note: {message}", file=sys.stderr, flush=True)


def span(values: Any) -> str:
    """The least and the greatest of `values`, or one figure if they print alike."""
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max())))


def _plain(value: Any) -> Any:
    """Convert to what strict JSON holds: no numpy types, and null for what is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
