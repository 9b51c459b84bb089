"""Turning a table's cells into numbers, once it is known what points and commas mean in them."""

import re
from collections.abc import Sequence

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.text import quoted, to_number

#: A line's number, from 1, and its cells.
Row = tuple[int, list[str]]

DECIMAL_REMEDY = 'State the decimal mark: decimal="," or "." (--decimal on the command line).'
_OTHER = {".": ",", ",": "."}
# For each decimal mark, a number with its thousands grouped.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}' ]\d{{3}})+([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_PLAIN = re.compile(r"[0-9.eE+\-;]*")


def check_decimal(decimal: str | None) -> None:
    """Refuse a `decimal` argument that is not a decimal mark."""
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')


def to_numbers(
    rows: Sequence[Row], decimal: str | None, columns: Sequence[int] | None = None
) -> Floats:
    """Convert `columns` (by default all) of equally long rows to an array (rows, columns)."""
    if columns is None:
        columns = range(len(rows[0][1]))
    else:
        rows = [(line, [cells[j] for j in columns]) for line, cells in rows]
    return _converted(rows, decimal, columns).reshape(len(rows), len(columns))


def to_list(rows: Sequence[Row], decimal: str | None) -> Floats:
    """Convert rows of any lengths to one array, row after row."""
    return _converted(rows, decimal, range(max(len(cells) for _, cells in rows)))


def _converted(rows: Sequence[Row], decimal: str | None, columns: Sequence[int]) -> Floats:
    mark = decimal or _decimal_mark(rows)
    parts = []
    # Many short rows at a time, since numpy's overhead for each would outweigh the conversion.
    step = 1 + 4096 // max(1, len(columns))
    for start in range(0, len(rows), step):
        batch = rows[start : start + step]
        plain = _plain([cell for _, cells in batch for cell in cells], mark)
        if plain is None:
            parts += [_convert(line, cells, mark, columns) for line, cells in batch]
        else:
            parts.append(plain)
    return np.concatenate(parts)


def _decimal_mark(rows: Sequence[Row]) -> str:
    """Find the mark from the cells that can be read in only one way."""
    if not any("," in "".join(cells) for _, cells in rows):
        return "."
    proof: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    grouping = False
    for line, cells in rows:
        for cell in cells:
            if "," not in cell and "." not in cell:
                continue
            marks = [mark for mark in ".," if _read(cell, mark) is not None]
            if len(marks) == 1:
                proof.setdefault(marks[0], (line, cell))
                grouping = grouping or _OTHER[marks[0]] in cell
            elif marks:
                doubtful.setdefault("," if "," in cell else ".", (line, cell))
    if len(proof) == 2:
        (first, a), (second, b) = sorted(proof.values())
        raise InputError(
            f"line {first} has {quoted(a)} and line {second} has {quoted(b)}, so decimal points "
            "and decimal commas are mixed. Use one of them throughout."
        )
    mark = next(iter(proof), ".")
    if _OTHER[mark] in doubtful and not grouping:
        line, cell = doubtful[_OTHER[mark]]
        raise InputError(
            f"{quoted(cell)} on line {line} is ambiguous: its {_OTHER[mark]!r} may be a decimal "
            f"mark or may group thousands. {DECIMAL_REMEDY}"
        )
    return mark


def _read(cell: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{_OTHER[mark]}' ]", "", cell)
    return None if _OTHER[mark] in cell else to_number(cell.replace(",", "."))


def _plain(cells: list[str], mark: str) -> Floats | None:
    """The numbers, if all are finite and spelt as Python spells them but for the mark."""
    joined = ";".join(cells)
    if _OTHER[mark] in joined or not _PLAIN.fullmatch(joined.replace(",", ".")):
        return None
    try:
        numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _convert(line: int, cells: list[str], mark: str, columns: Sequence[int]) -> Floats:
    numbers = np.empty(len(cells))
    for i, cell in enumerate(cells):
        number = _read(cell, mark)
        if number is None:
            what = f"is {quoted(cell)}, which is not a finite number" if cell else "is empty"
            raise InputError(
                f"value {columns[i] + 1} on line {line} {what}. Correct it, or start the line "
                "with # if it holds no data."
            )
        numbers[i] = number
    return numbers
