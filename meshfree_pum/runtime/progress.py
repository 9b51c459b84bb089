"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from meshfree_pum.runtime.compiling import on_terminal


@contextmanager
def progress_bar(show: bool | None, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that adds finished work. `show=None` shows the bar on a terminal only."""
    terminal = on_terminal()
    if not (terminal if show is None else show):
        yield lambda work: None
        return

    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    with Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=terminal,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task("Correctors", total=total)
        yield lambda work: bar.advance(task, work)
        bar.update(task, completed=total)
