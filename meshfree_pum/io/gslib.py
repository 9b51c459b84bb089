"""GSLIB's files: a title, the number of variables, their names one to a line, and then rows."""

import math
import re
from dataclasses import dataclass, replace

from meshfree_pum.errors import InputError
from meshfree_pum.io.tables import Table, find_rows, rectangle
from meshfree_pum.io.text import to_number

_SHAPE = re.compile(r"(?<![\d.])(\d{1,9})\s*[xX×, ]\s*(\d{1,9})\s*[xX×, ]\s*(\d{1,9})(?![\d.])")
_MAX_VARIABLES = 10_000


@dataclass(frozen=True)
class Gslib:
    """The variables, and the grid's (nx, ny, nz) and cell widths where the file states them."""

    table: Table
    shape: tuple[int, ...] | None
    spacing: dict[str, float | None]


def is_gslib(lines: list[str]) -> bool:
    """Whether the file has GSLIB's header."""
    return _header(lines) is not None


def find_gslib(lines: list[str], decimal: str | None) -> Gslib | None:
    """Read the file if it has GSLIB's header."""
    if (header := _header(lines)) is None:
        return None
    title, count_line, names, skipped = header
    rows = find_rows([""] * skipped + lines[skipped:], decimal, len(names))
    if len(names) == 1:
        rows = [(number, [cell]) for number, cells in rows for cell in cells]
    table = rectangle(Table(rows, names))
    if table.names is None:
        raise InputError(
            f"its GSLIB header names {len(names)} variables, but line {rows[0][0]} has "
            f"{len(rows[0][1])} values. Give each row one value for each variable."
        )
    return _with_grid(Gslib(table, None, {}), title, count_line)


def _header(lines: list[str]) -> tuple[str, str, list[str], int] | None:
    """The title, the line with the count, the names, and the number of lines that they take."""
    head = [(n, line.strip(' \t",;')) for n, line in enumerate(lines[: 2 * _MAX_VARIABLES], 1)]
    head = [(number, line) for number, line in head if line]
    # The title may be empty, and people add remarks above it.
    for start, (number, line) in enumerate(head[:6]):
        count = re.match(r"[1-9]\d{0,3}(?![^\s,;])", line)
        end = start + 1 + int(count[0]) if count else len(head)
        if end >= len(head) or number == 1 or not _is_data(head[end][1]):
            continue
        names = [name for _, name in head[start + 1 : end]]
        if any(map(_is_data, names)) or any(_is_data(text) for _, text in head[1:start]):
            continue
        if not any(name.startswith(("#", "%", "!", "//", "--")) for name in names):
            return head[start - 1][1] if start else "", line, names, head[end - 1][0]
    return None


def _is_data(line: str) -> bool:
    first = re.split(r"""[\s,;"]""", line, maxsplit=1)[0]
    return to_number(first) is not None or first.lower() in ("nan", "na", "inf")


def _with_grid(file: Gslib, title: str, count_line: str) -> Gslib:
    """GSLIB's programs write nx, ny, nz, the origin and the widths after the count of variables.

    SGeMS puts the shape in the title, where three numbers count only if they fit the rows.
    """
    numbers = [to_number(word) or 0.0 for word in re.split(r"[\s,;]+", count_line)[1:10]]
    if len(numbers) >= 3 and all(n >= 1 and n.is_integer() for n in numbers[:3]):
        widths = numbers[6:9] if len(numbers) == 9 and min(numbers[6:]) > 0 else []
        spacing: dict[str, float | None] = dict(zip("xyz", widths, strict=False))
        return replace(file, shape=tuple(int(n) for n in numbers[:3]), spacing=spacing)
    if match := _SHAPE.search(title[:200]):
        shape = tuple(int(n) for n in match.groups())
        if math.prod(shape) == len(file.table.rows) or f"({match[0]})" in title:
            return replace(file, shape=shape)
    return file
