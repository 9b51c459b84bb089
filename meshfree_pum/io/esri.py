"""ESRI's ASCII grids, as GIS programs export them."""

import re

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Stored, check_cells
from meshfree_pum.io.numerals import to_list
from meshfree_pum.io.tables import find_rows
from meshfree_pum.io.text import quoted, to_number

_ENTRY = re.compile(
    r"""[\s"]*(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)"""
    r"""[\s",;:=]+(.*)""",
    re.IGNORECASE,
)
_HEADER_LINES = 40


def is_esri(lines: list[str]) -> bool:
    """Whether the file opens with `ncols` or `nrows`, and another entry of the header."""
    header = _header(lines)
    return len(header) > 1 and ("ncols" in header or "nrows" in header)


def read_esri(lines: list[str], decimal: str | None) -> Stored:
    """Read the grid, top row first. Cells with the no-data value are holes."""
    header = _header(lines)

    def positive(name: str, whole: bool = False) -> float:
        if name not in header:
            raise InputError(f"its ESRI header has no {name}. Add that line.")
        line, text = header[name]
        number = to_number(text.replace(",", "."))
        if number is None or number <= 0 or (whole and not number.is_integer()):
            raise InputError(
                f"{name} on line {line} is {quoted(text)}, not a positive "
                f"{'whole ' * whole}number. Correct it."
            )
        return number

    nx, ny = int(positive("ncols", whole=True)), int(positive("nrows", whole=True))
    check_cells((nx, ny), "its ESRI header")
    spacing: dict[str, float | None] = {
        axis: positive(f"d{axis}" if f"d{axis}" in header else "cellsize") for axis in "xy"
    }
    _, mark = header.get("nodata", (0, "-9999"))
    no_data = to_number(mark.replace(",", "."))
    end = max(line for line, _ in header.values())
    rows = find_rows([""] * end + lines[end:], decimal, nx)
    if no_data is None:  # a word, such as nan
        no_data, words = -np.finfo(float).max, (mark.lower(), "-" + mark.lower())
        stand_in = "-17976931348623157e292"
        rows = [(n, [stand_in if c.lower() in words else c for c in cells]) for n, cells in rows]
    values = to_list(rows, decimal)
    if values.size != nx * ny:
        cause = "It is cut short, or values are missing" if values.size < nx * ny else "Check both"
        raise InputError(
            f"its ESRI header announces {nx} × {ny} cells, but {values.size:,} values follow. "
            f"{cause}; export the grid again."
        )
    # The usual mark, the lowest single-precision number, is written with any number of digits.
    active = values / no_data < 1 - 1e-5 if abs(no_data) > 1e30 else values != no_data
    if not active.any():
        raise InputError(f"all of its cells have the no-data value {mark}. Export the grid again.")
    # So that the mark is not taken for a phase.
    values[~active] = values[active.argmax()]
    arrays = {"x": values.reshape(ny, nx)}
    return Stored("ESRI ASCII grid", arrays, "-yx", spacing=spacing, active=active.reshape(ny, nx))


def _header(lines: list[str]) -> dict[str, tuple[int, str]]:
    """The line and the text of each entry."""
    matches = [(n, _ENTRY.match(line)) for n, line in enumerate(lines[:_HEADER_LINES], 1)]
    return {
        match[1].lower().removesuffix("_value"): (number, match[2].strip(' \t",;'))
        for number, match in matches
        if match
    }
