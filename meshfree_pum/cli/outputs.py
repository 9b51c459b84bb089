"""Checking the files that a command is to write, and writing its picture."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from meshfree_pum.errors import InputError
from meshfree_pum.io import atomic_path, check_suffix, check_writable
from meshfree_pum.io.slices import SLICE_SUFFIXES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".eps")


def check_outputs(inputs: Iterable[Any], **outputs: str | None) -> None:
    """Refuse an output that is an input or another output, or that cannot be written.

    The keywords are the options' names. Of `inputs`, only the paths count.
    """
    taken = {f"the input {path}": path for path in inputs if isinstance(path, str | Path)}
    for option, path in outputs.items():
        if path is None:
            continue
        for name, other in taken.items():
            if _same_file(path, other):
                raise InputError(f"--{option} {path} would overwrite {name}. Choose another name.")
        for name, other in taken.items():
            if _same_file(Path(path).parent, other) and Path(path).suffix.lower() in SLICE_SUFFIXES:
                raise InputError(
                    f"--{option} {path} would become a slice of {name}. Choose another folder."
                )
        taken[f"the file of --{option}"] = path
        check_writable(path)
        if option == "out":
            check_suffix(path, ".vtu")
        if option == "plot" and Path(path).suffix.lower() not in _PICTURES:
            raise InputError(
                f"--plot {path} does not name a kind of picture. End it in {', '.join(_PICTURES)}."
            )


def _same_file(first: str | Path, second: str | Path) -> bool:
    a, b = (os.path.realpath(os.path.expanduser(path)) for path in (first, second))
    return a == b or (os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b))


def new_figure(width: float, height: float) -> "Figure":
    """Return a figure that needs no screen and no pyplot. The sizes are in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="compressed")


def write_figure(figure: "Figure", path: str) -> None:
    """Write a picture in the format that its name gives."""
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130, bbox_inches="tight")
