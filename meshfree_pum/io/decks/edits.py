"""The keywords that edit arrays, in a box or in a region: EQUALS, COPY, OPERATE and their kin."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshfree_pum.arrays import Bools, Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.decks.cell_arrays import CellArrays, Region
from meshfree_pum.io.decks.keywords import REGION_SETS
from meshfree_pum.io.decks.records import Items, to_choice, to_real
from meshfree_pum.io.text import quoted

#: The number of items in each keyword's records.
EDITS = {
    **dict.fromkeys(("EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE", "COPY"), 8),
    **dict.fromkeys(("EQUALREG", "ADDREG", "MULTIREG", "COPYREG"), 4),
    "OPERATE": 11,
    "OPERATER": 7,
    "COPYBOX": 13,
}
# OPERATE's functions of the target r, the source x, and the parameters a and b.
_FUNCTIONS: dict[str, Callable[[Floats, Floats, float, float], Any]] = {
    "MULTA": lambda r, x, a, b: a * x + b,
    "POLY": lambda r, x, a, b: r + a * x**b,
    "MULTIPLY": lambda r, x, a, b: r * x,
    "SLOG": lambda r, x, a, b: 10 ** (a + b * x),
    "LOG10": lambda r, x, a, b: np.log10(x),
    "LOGE": lambda r, x, a, b: np.log(x),
    "INV": lambda r, x, a, b: 1 / x,
    "MULTX": lambda r, x, a, b: a * x,
    "ADDX": lambda r, x, a, b: a + x,
    "COPY": lambda r, x, a, b: x,
    "MAXLIM": lambda r, x, a, b: np.minimum(x, a),
    "MINLIM": lambda r, x, a, b: np.maximum(x, a),
    "MULTP": lambda r, x, a, b: a * x**b,
    "ABS": lambda r, x, a, b: np.abs(x),
}
# The keywords that take one number are such functions of the target itself.
_WITH_NUMBER = {
    **dict.fromkeys(("ADD", "ADDREG"), "ADDX"),
    **dict.fromkeys(("MULTIPLY", "MULTIREG"), "MULTX"),
    "MINVALUE": "MINLIM",
    "MAXVALUE": "MAXLIM",
}


@dataclass(frozen=True)
class Editor:
    """Applies the records of one editing keyword."""

    arrays: CellArrays
    keyword: str
    where: str
    #: The letter of the region set for a record that names none.
    region_set: str

    def run(self, records: Iterable[Items], box: Items, accepts: Callable[[str], bool]) -> None:
        """Carry out the records whose target array `accepts` allows, starting in `box`."""
        keyword = self.keyword
        for items in records:
            limits = items[1:7] if keyword in ("OPERATE", "COPYBOX") else items[2:]
            if EDITS[keyword] >= 8 and any(limits):
                # As in OPM Flow, a record with no box keeps that of the record before it.
                box = limits
            target = items[1 if keyword in ("COPY", "COPYREG") else 0]
            if target is None:
                raise InputError(f"{self.where} has a record that names no array. Name one.")
            if accepts(target):
                self._apply(target, items, self._cells(items, box))

    def _cells(self, items: Items, box: Items) -> Region | Bools:
        if self.keyword == "OPERATER":
            number, name = items[1], items[6] or "OPERNUM"
        elif self.keyword.endswith("REG"):
            letter = to_choice(items[3] or self.region_set, self.where, tuple(REGION_SETS))
            number, name = items[2], REGION_SETS[letter]
        else:
            return self.arrays.region(box, self.where)
        return self.arrays.source(name, self.where) == to_real(number, self.where)

    def _apply(self, target: str, items: Items, cells: Region | Bools) -> None:
        keyword, where, arrays = self.keyword, self.where, self.arrays
        if keyword in ("EQUALS", "EQUALREG"):
            arrays.target(target)[cells] = to_real(items[1], where)
        elif keyword == "COPYBOX":
            array, to = arrays.source(target, where), arrays.region(items[7:], where)
            if array[to].shape != array[cells].shape:
                raise InputError(f"{where} has two boxes of different shapes. Make them alike.")
            array[to] = array[cells]
        elif keyword in ("COPY", "COPYREG"):
            self._operate(target, cells, ["COPY", items[0], None, None])
        elif keyword in ("MINVALUE", "MAXVALUE") and target == "PORO" and target not in arrays:
            return  # With no porosity, every cell counts as porous, whatever the limit.
        elif keyword in _WITH_NUMBER:
            self._operate(target, cells, [_WITH_NUMBER[keyword], target, items[1] or "*", None])
        else:
            self._operate(target, cells, items[7:] if keyword == "OPERATE" else items[2:6])

    def _operate(self, target: str, cells: Region | Bools, operation: Items) -> None:
        function, source, *parameters = operation
        if function not in _FUNCTIONS:
            raise InputError(
                f"{self.where} has the operation {quoted(function or '')}. Use one of "
                f"{', '.join(_FUNCTIONS)}."
            )
        x = self.arrays.source(source or "", self.where)[cells]
        a, b = (to_real(item or "0", self.where) for item in parameters)
        array = self.arrays.target(target)
        array[cells] = _FUNCTIONS[function](array[cells], x, a, b)
