"""Reading permeabilities on a regular grid from the keywords of an Eclipse deck."""

import math
import re
from itertools import chain

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.eclipse_records import Items, Lines, read_items, read_record, read_values
from meshfree_pum.io.inputs import Stored, check_cells, times
from meshfree_pum.io.text import quoted, to_number

_ARRAYS = ("PERMX", "PERMY", "PERMZ", "ACTNUM", "DX", "DY", "DZ")
_OPERATIONS = ("EQUALS", "COPY", "ADD", "MULTIPLY")
# These can change the arrays in ways that are not followed here.
_REFUSED = (
    *("INCLUDE", "IMPORT", "OPERATE", "OPERATER", "COPYBOX", "MAXVALUE", "MINVALUE", "CARFIN"),
    *("ADDREG", "COPYREG", "EQUALREG", "MULTIREG"),
)
# Permeabilities are complete where one of these sections starts.
_ENDS = ("EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE", "END")
_KEYWORD = re.compile(r"""[\s,;]*["']?([a-z][a-z0-9]*)["']?[\s,;]*($|[\s,;][\d.+'/-].*)""", re.I)
_SIGN = re.compile(r"""[\s,;]*["']?PERM[XYZ]["']?([\s,;]*$|\s*--|[\s,;]+[\d.'"+-])""", re.I)

Region = tuple[slice, ...]


def is_deck(lines: list[str]) -> bool:
    """Tell whether a line starts with a permeability keyword."""
    return any(_SIGN.match(line) for line in lines)


def read_deck(lines: list[str], shape: tuple[int, ...] | None) -> Stored:
    """Read a deck. `shape` is (nx, ny, nz), needed unless DIMENS or SPECGRID gives it."""
    deck = _Deck(shape and (*shape, 1, 1)[:3])
    rest = ((number, line.partition("--")[0]) for number, line in enumerate(lines, 1))
    closed = ""
    for number, line in rest:
        match = _KEYWORD.fullmatch(line.rstrip(" \t,;"))
        if match is None:
            if closed and re.match(r"\s*[+-]?\.?\d", line):
                raise InputError(
                    f"line {number} has values after the / that ends {closed}. Remove one of them."
                )
            continue
        keyword = match[1].upper()
        if keyword in _ENDS:
            break
        deck.apply(keyword, number, chain([(number, match[2])], rest))
        closed = keyword if keyword in _ARRAYS else ""
    return deck.stored()


class _Deck:
    """The arrays read so far, of shape (nz, ny, nx), with NaN where nothing has been set."""

    def __init__(self, shape: tuple[int, ...] | None) -> None:
        self.shape = shape
        self.arrays: dict[str, Floats] = {}
        self.box: Items = [None] * 6

    def apply(self, keyword: str, line: int, lines: Lines) -> None:
        """Carry out one keyword. The data of an unknown one is passed over by the caller."""
        where = f"{keyword} on line {line}"
        if keyword in _ARRAYS:
            self._fill(keyword, where, lines)
        elif keyword in ("DIMENS", "SPECGRID"):
            self._set_shape(read_items(lines, where, 3), where)
        elif keyword in _OPERATIONS:
            box = self.box
            while any(items := read_items(lines, where, 8)):
                # As in OPM Flow, a record with no box keeps that of the record before it.
                box = items[2:] if any(items[2:]) else box
                self._operate(keyword, items, box, where)
        elif keyword in ("BOX", "ENDBOX"):
            self.box = read_items(lines, where, 6) if keyword == "BOX" else [None] * 6
        elif keyword == "RPTGRID":
            read_record(lines, where)
        elif keyword == "TITLE":
            next((text for _, text in lines if text.strip()), None)
        elif keyword == "SKIP":
            next((text for _, text in lines if text.strip().upper() == "ENDSKIP"), None)
        elif keyword in _REFUSED:
            raise InputError(
                f"{where} may change the permeabilities, and is not supported. Read a file that "
                "holds PERMX, PERMY and PERMZ themselves, or remove the keyword."
            )

    def _set_shape(self, items: Items, where: str) -> None:
        shape = tuple(_index(item, where) for item in items)
        check_cells(shape, where)
        if self.shape not in (None, shape):
            raise InputError(
                f"{where} gives {times(shape)} cells, but the shape was given as "
                f"{times(self.shape or ())}. Leave the shape out."
            )
        self.shape = shape

    def _fill(self, keyword: str, where: str, lines: Lines) -> None:
        record = read_record(lines, where)
        if self.shape is None:
            raise InputError(
                f"{where} has {sum(read_values(record, where, None)[1]):,} values, but no DIMENS "
                "or SPECGRID before it gives the grid. Give shape=(nx, ny, nz), or --shape "
                "NX,NY,NZ on the command line."
            )
        region = self._region(self.box, where)
        shape = [part.stop - part.start for part in region]
        values, counts = read_values(record, where, math.prod(shape))
        if sum(counts) != math.prod(shape):
            raise InputError(
                f"{where} has {sum(counts):,} values, but {times(shape[::-1])} cells need "
                f"{math.prod(shape):,}. Check the shape, and that the file is complete."
            )
        self._array(keyword)[region] = np.repeat(values, counts).reshape(shape)

    def _operate(self, operation: str, items: Items, box: Items, where: str) -> None:
        first, second = (items[0] or "").upper(), (items[1] or "").upper()
        target = second if operation == "COPY" else first
        if target not in _ARRAYS:
            return
        region = self._region(box, where)
        if operation != "EQUALS" and first not in self.arrays:
            raise InputError(f"{where} uses {quoted(first)} before it is set. Set it first.")
        operand = self.arrays[first][region] if operation == "COPY" else _number(second, where)
        array = self._array(target)
        with np.errstate(over="ignore", invalid="ignore"):
            if operation == "ADD":
                operand = array[region] + operand
            elif operation == "MULTIPLY":
                operand = array[region] * operand
        array[region] = operand

    def _array(self, keyword: str) -> Floats:
        if keyword not in self.arrays:
            unset = 1.0 if keyword == "ACTNUM" else np.nan
            self.arrays[keyword] = np.full((self.shape or ())[::-1], unset)
        return self.arrays[keyword]

    def _region(self, box: Items, where: str) -> Region:
        if self.shape is None:
            raise InputError(
                f"{where} comes before any DIMENS or SPECGRID. Give shape=(nx, ny, nz), or "
                "--shape NX,NY,NZ on the command line."
            )
        region = []
        for n, low, high in zip(self.shape, box[::2], box[1::2], strict=True):
            start, stop = _index(low or "1", where), _index(high or str(n), where)
            if not start <= stop <= n:
                raise InputError(
                    f"{where} has the range {start} to {stop} on an axis of {n} cells. Correct it."
                )
            region.append(slice(start - 1, stop))
        return tuple(region[::-1])

    def stored(self) -> Stored:
        """Return the finished permeabilities."""
        names = [name for name in _ARRAYS[:3] if name in self.arrays]
        if not names or (len(names) > 1 and "PERMX" not in names):
            raise InputError("it does not set PERMX. Read the file that does.")
        for name in names:
            if unset := int(np.isnan(self.arrays[name]).sum()):
                raise InputError(f"{name} is not set in {unset:,} cells. Set it in all of them.")
        arrays = {name[-1].lower(): self.arrays[name] for name in names}
        spacing: dict[str, float | None] = {}
        for axis in "xyz":
            if (widths := self.arrays.get(f"D{axis.upper()}")) is not None:
                width = float(widths.flat[0])
                spacing[axis] = width if 0 < width < math.inf and (widths == width).all() else None
        return Stored(
            f"Eclipse deck ({', '.join(names)})",
            arrays if len(names) > 1 else {"x": self.arrays[names[0]]},
            "-zyx",
            spacing=spacing,
            active=self.arrays["ACTNUM"] != 0 if "ACTNUM" in self.arrays else None,
        )


def _index(item: str | None, where: str) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,30}", item or ""):
        raise InputError(f"{where} has {quoted(item or '')} where a positive integer belongs.")
    return int(item or "")


def _number(item: str, where: str) -> float:
    number = to_number(item.replace(",", "."))
    if number is None:
        raise InputError(f"{where} has {quoted(item)} where a number belongs.")
    return number
