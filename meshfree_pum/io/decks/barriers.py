"""What scales the flow between two cells: MULTX and its kin, faults, and region boundaries."""

from dataclasses import dataclass

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.io.decks.cell_arrays import CellArrays, Region
from meshfree_pum.io.decks.keywords import MULTIPLIERS, REGION_SETS
from meshfree_pum.io.decks.records import Items, to_amount, to_choice, to_real
from meshfree_pum.io.text import quoted

_FACES = {
    letter + sign: MULTIPLIERS[axis][sign == "-"]
    for axis, letters in enumerate(("XI", "YJ", "ZK"))
    for letter in letters
    for sign in ("", "+", "-")
}


class Faults:
    """The faces that FAULTS names, and the multipliers that MULTFLT gives them."""

    def __init__(self) -> None:
        self._faces: dict[str, list[tuple[str, Region]]] = {}
        self._records: list[tuple[str, str, float, str]] = []

    def add_faces(self, items: Items, arrays: CellArrays, where: str) -> None:
        """Take a record of FAULTS."""
        face = to_choice(items[7] or "", where, tuple(_FACES))
        region = arrays.region(items[1:7], where)
        if (flat := region[2 - "XYZ".index(_FACES[face][4])]).stop - flat.start > 1:
            raise InputError(
                f"{where} gives the {face} faces of {quoted(items[0] or '')} a range along that "
                "same axis. Make its two limits equal."
            )
        self._faces.setdefault(items[0] or "", []).append((_FACES[face], region))

    def add_multiplier(self, items: Items, section: str, where: str) -> None:
        """Take a record of MULTFLT."""
        self._records.append((section, items[0] or "*", to_amount(items[1], where), where))

    def multipliers(self, shape: tuple[int, ...]) -> dict[str, Floats]:
        """The faults' share of MULTX to MULTZ-. In each section, a fault's last value holds."""
        factors = {}
        for section, pattern, factor, where in self._records:
            start, star, _ = pattern.partition("*")
            names = [n for n in self._faces if (n.startswith(start) if star else n == start)]
            if not names:
                warn_accuracy(
                    f"{where} names the fault {quoted(pattern)}, which no FAULTS defines, so it "
                    "has no effect. Check the name."
                )
            factors.update({(section == "EDIT", name): factor for name in names})
        arrays = CellArrays(shape)
        for (_, name), factor in factors.items():
            for multiplier, region in self._faces[name]:
                arrays.target(multiplier)[region] *= factor
        return arrays.finished()


@dataclass(frozen=True)
class RegionRule:
    """A record of MULTREGT. A region of None stands for all."""

    regions: tuple[float | None, float | None]
    factor: float
    axes: str
    connections: str
    array: str

    @classmethod
    def read(cls, items: Items, earlier: list["RegionRule"], where: str) -> "RegionRule":
        """Read a record. With no region set of its own, it keeps that of the one before."""
        numbers = [to_real(item or "-1", where) for item in items[:2]]
        first, second = (None if number < 0 else number for number in numbers)
        array = REGION_SETS[to_choice(items[5], where, tuple(REGION_SETS))]
        return cls(
            (first, second),
            to_amount(items[2], where),
            to_choice(items[3], where, ("XYZ", "X", "Y", "Z", "XY", "XZ", "YZ")),
            to_choice(items[4], where, ("ALL", "NNC", "NONNC", "NOAQUNNC")),
            earlier[-1].array if earlier and items[5] is None else array,
        )

    def factor_on(self, axis: int, neighbours: bool) -> float:
        """The factor on a connection along `axis`, between logical `neighbours` or not."""
        exempt = self.connections == ("NNC" if neighbours else "NONNC")
        return self.factor if "XYZ"[axis] in self.axes and not exempt else 1.0


def region_factors(
    rules: list[RegionRule], regions: Floats, pairs: Ints, axis: int, neighbours: Bools
) -> Floats:
    """The factors (m,) of one region set's rules on connections (m, 2) along `axis`.

    The last rule for two regions holds. A rule from a region to itself comes on top of that, and
    acts inside the region and all around it.
    """
    numbers, labels = np.unique(regions, return_inverse=True)
    codes = labels[pairs[:, 0]] * len(numbers) + labels[pairs[:, 1]]
    kinds, kind = np.unique(codes, return_inverse=True)
    a, b = numbers[kinds // len(numbers)], numbers[kinds % len(numbers)]
    between = np.ones((len(kinds), 2))
    own = {}
    for rule in rules:
        factors = [rule.factor_on(axis, False), rule.factor_on(axis, True)]
        first, second = rule.regions
        if first is not None and first == second:
            own[first] = factors
            continue
        match = a != b
        for number in rule.regions:
            if number is not None:
                match &= (a == number) | (b == number)
        between[match] = factors
    for number, factors in own.items():
        between[(a == number) | (b == number)] *= factors
    return between[kind, neighbours.astype(np.intp)]
