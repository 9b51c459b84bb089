"""A raster from a text table."""

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Stored
from meshfree_pum.io.numerals import to_numbers
from meshfree_pum.io.tables import axis_columns, counting, find_table


def read_table(
    lines: list[str],
    shape: tuple[int, ...] | None,
    key: str | None,
    decimal: str | None,
    axes: str | None,
) -> Stored:
    """Read a table as rows of cells, or as a plain list for the caller to fold into `shape`."""
    if key is not None:
        raise InputError(f"the key {key!r} chooses an array of an .npz file, and this is not one.")
    table = find_table(lines, decimal, shape[0] if shape and len(shape) == 2 else None)
    (line, first), rest = table.rows[0], table.rows[1:]
    if "x" in axis_columns(table.names) and len(first) > 1:
        raise InputError(
            f"its header ({', '.join((table.names or [])[:5])}) shows a list of coordinates. A "
            "raster's table has one row of values for each row of cells, and no coordinates."
        )
    if rest and table.names is None and len(first) > 2 and first == counting(len(first)):
        fractions = all(any(not cell.isdigit() for cell in cells) for _, cells in rest)
        if fractions or (
            len(first) > 16 and rest[0][1] not in (first, counting(len(first), len(first)))
        ):
            raise InputError(
                f"line {line} counts 0, 1, 2, …, so it may be data or a header that numbers the "
                "columns. Remove it if it is a header, or write 0.0 for its first value."
            )
    values = to_numbers(table.rows, decimal)
    if shape and (1 in values.shape or sum(n > 1 for n in shape) == 3):
        return Stored("text table", {"x": values.ravel()}, "x")
    return Stored("text table", {"x": values}, "-yx")
