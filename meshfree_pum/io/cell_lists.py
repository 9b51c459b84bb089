"""A raster from a table that has one row for each cell, under a header that names the columns."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, product

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.io.column_names import Role, role_of
from meshfree_pum.io.inputs import Stored, times
from meshfree_pum.io.numerals import Row, to_numbers
from meshfree_pum.io.tables import MAX_NAMES, Table, listed

#: How far a cell's centre may lie off its place in the grid, in cells: coordinates are rounded.
_SLACK = 0.02


class CellList:
    """The columns of a table with a header, by what they hold."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self._decimal = table, decimal
        self._names = table.names or []
        self._roles = [role_of(name) for name in self._names[:MAX_NAMES]]
        self._roles += [None] * (len(self._names) - MAX_NAMES)
        for column, name in enumerate(self._names[:MAX_NAMES]):
            if len(self._names) == 1 or (name.lower() == "k" and not self._counts_layers(column)):
                self._roles[column] = Role("value")

    @property
    def recognised(self) -> bool:
        """Whether the names show that the columns are not the columns of a picture."""
        if len(self._names) < 2 or self._roles == [Role("value")] * len(self._roles):
            return False  # a name over every column says only what the picture shows
        if [name.lower() for name in self._names[:9]] == list("abcdefghi"):
            return False  # a spreadsheet's columns A, B, C, … include I, J, K, X, Y and Z
        if numbered := re.fullmatch(r"([A-Za-z])([01])", self._names[0]):
            series = [f"{numbered[1]}{int(numbered[2]) + j}" for j in range(len(self._names))]
            if self._names == series:
                return False  # k1, k2, k3, … include k11 and k12
        kinds = [role.kind for role in self._roles if role]
        if not self._table.spaced or len(kinds) == len(self._names):
            return bool(kinds)
        # "Layer 3" and "Permeability field" are titles.
        paired = any(kinds.count(kind) > 1 for kind in ("coordinate", "index", "component"))
        return paired or Role("coordinate", "x") in self._roles or {"value", "other"} <= set(kinds)

    def stored(self, format: str, key: str | None, shape: tuple[int, ...] | None) -> Stored:
        """The values in their places, or in the rows' order if no column gives a place."""
        chosen = self._values() if key is None else {"x": self._choose(key)}
        arrays = {axis: self._numbers(column) for axis, column in chosen.items()}
        format += f", column{'s' * (len(chosen) > 1)} {self._named(list(chosen.values()))}"
        active = [self._numbers(column) != 0 for column in self._of("active")]
        stored = Stored(format, arrays, "x", active=active[0] if active else None)
        coordinates, indices = self._by_axis("coordinate"), self._by_axis("index")
        places = coordinates if len(coordinates) >= len(indices) else indices
        stored = replace(stored, spacing=self._widths())
        if places:
            stored = self._placed(stored, places, are_lengths=places is coordinates)
        elif angles := self._of("angle"):
            raise InputError(
                f"its coordinates ({self._named(angles)}) are angles, not lengths. Project them, "
                "and name the columns x and y."
            )
        else:
            self._check_order(list(chosen.values()))
            if shape is None and len(self._names) > 1:
                raise InputError(
                    f"its header ({listed(self._names)}) shows one row for each cell, but not "
                    f"where the {len(self._table.rows):,} cells lie. Give shape= (--shape), with "
                    "x running fastest, or add columns i, j and k. If that line is a title and "
                    "each other line a row of cells, remove it."
                )
        is_flat = "z" not in places if places else len(shape or ()) == 2
        if is_flat and set(chosen) == {"x", "z"} and len(places or "xy") == 2:
            raise InputError(
                f"its cells lie along x and y, so the column {self._names[chosen['z']]} would go "
                "unused. If it is the component along y, name it ky; or choose one column with "
                "key= (--key)."
            )
        return stored

    def _counts_layers(self, column: int) -> bool:
        """`k` is an index beside i, j and a conductivity, but may be the conductivity itself."""
        others = [role for j, role in enumerate(self._roles) if j != column]
        indices = {role.axis for role in others if role and role.kind == "index"}
        if not indices & {"x", "y"} or "-z" in indices:
            return False
        if any(role and role.kind in ("value", "component") for role in others):
            return True
        # Otherwise k is an index if the cells need it, or if it is the first layer's throughout.
        plane = [j for j in self._of("index") if j != column]
        rows = [cells for _, cells in self._table.rows]
        repeats = len({tuple(cells[j] for j in plane) for cells in rows}) < len(rows)
        return repeats or {cells[column] for cells in rows} in ({"0"}, {"1"})

    def _of(self, kind: str) -> list[int]:
        return [j for j, role in enumerate(self._roles) if role and role.kind == kind]

    def _by_axis(self, kind: str) -> dict[str, int]:
        found: dict[str, int] = {}
        for column, role in enumerate(self._roles):
            if role and role.kind == kind:
                first = found.setdefault(role.axis.lstrip("-"), column)
                if first != column:
                    raise InputError(
                        f"the columns {self._named([first, column])} both give the {kind} along "
                        f"{role.axis.lstrip('-')}. Remove one of them."
                    )
        return found

    def _named(self, columns: list[int]) -> str:
        return listed([self._names[j] for j in columns])

    def _numbers(self, column: int) -> Floats:
        return to_numbers(self._table.rows, self._decimal, [column])[:, 0]

    def _choose(self, key: str) -> int:
        found = [j for j, name in enumerate(self._names) if name == key]
        found = found or [j for j, n in enumerate(self._names) if n.lower() == str(key).lower()]
        if len(found) != 1:
            raise InputError(
                f"it has {len(found) or 'no'} columns named {key!r}. Its columns are "
                f"{listed(self._names)}."
            )
        self._roles[found[0]] = Role("value")
        return found[0]

    def _values(self) -> dict[str, int]:
        """The column of the conductivity under "x", or those of a diagonal tensor's components."""
        components, scalars = self._by_axis("component"), self._of("value")
        for pair, column in components.items():
            if pair[0] != pair[1] and self._numbers(column).any():
                raise InputError(
                    f"its column {self._names[column]} is off the tensor's diagonal and not zero, "
                    "and only diagonal tensors are read from files. Build a Raster of full "
                    "tensors in Python, or remove the column to neglect it."
                )
        diagonal = {axis: components[2 * axis] for axis in "xyz" if 2 * axis in components}
        if diagonal and "x" not in diagonal and len(scalars) == 1:
            diagonal = {"x": scalars.pop(), **diagonal}  # MODFLOW's k, k22 and k33
        if "x" in diagonal and not scalars:
            return diagonal
        unknown = [j for j, role in enumerate(self._roles) if role is None]
        candidates = sorted([*scalars, *diagonal.values()]) or unknown or self._of("other")
        if len(candidates) == 1:
            return {"x": candidates[0]}
        if not candidates:
            raise InputError(
                f"its header ({listed(self._names)}) shows indices or coordinates, and no "
                "conductivity. If one of these columns holds it, choose that with key= (--key)."
            )
        raise InputError(
            f"any of its columns {self._named(candidates)} may be the conductivity. Choose one "
            "with key= (--key), or name a tensor's components kx, ky and kz."
        )

    def _widths(self) -> dict[str, float | None]:
        spacing: dict[str, float | None] = {}
        for axis, column in self._by_axis("width").items():
            widths = self._numbers(column)
            if widths.min() <= 0 or widths.max() > (1 + 1e-6) * widths.min():
                raise InputError(
                    f"its column {self._names[column]} gives cell widths from {widths.min():g} to "
                    f"{widths.max():g}, and a raster's cells are all alike. Resample the values "
                    "on a regular grid."
                )
            spacing[axis] = float(widths[0])
        return spacing

    def _check_order(self, chosen: list[int]) -> None:
        """Rows are taken in their order, so no other column must say otherwise."""
        unknown = [j for j, role in enumerate(self._roles) if role is None and j not in chosen]
        if is_lattice(self._table.rows, unknown):
            raise InputError(
                f"among its columns {self._named(unknown)} are what look like indices or "
                "coordinates. Name those i, j and k, or x, y and z; if they are not, remove them."
            )
        labels = self._table.labels
        if not all(label.isdecimal() and len(label) < 19 for label in labels):
            return
        if len(jumps := np.flatnonzero(np.diff([int(label) for label in labels]) != 1)):
            line = self._table.rows[jumps[0] + 1][0]
            raise InputError(
                f"the numbers in its first column jump at line {line}, so cells are missing or "
                "out of order. List every cell, in order."
            )

    def _placed(self, stored: Stored, places: dict[str, int], are_lengths: bool) -> Stored:
        """Put each row where its indices or coordinates say."""
        order = sorted(places, reverse=True)
        steps = [self._lattice(places[axis], are_lengths) for axis in order]
        lengths = [int(index.max()) + 1 for index, _ in steps]
        by = self._named([places[axis] for axis in reversed(order)])
        count = len(self._table.rows)
        if math.prod(lengths) > count:
            raise InputError(
                f"its columns {by} span {times(lengths[::-1])} cells, but it lists {count:,}. "
                "List every cell of a regular grid, with the value 0 in holes."
            )
        flat = np.ravel_multi_index([index for index, _ in steps], lengths)
        rows = np.argsort(flat, kind="stable")
        if len(twice := np.flatnonzero(np.diff(flat[rows]) == 0)):
            first, second = (self._table.rows[i][0] for i in rows[twice[0] : twice[0] + 2])
            raise InputError(
                f"lines {first} and {second} give the same cell by {by}. List each cell once, "
                "and name the columns that place it i, j and k, or x, y and z."
            )
        rows = rows.reshape(lengths)
        signs = [role.axis for axis in order if (role := self._roles[places[axis]])]
        if signs[0] == "z":
            # Layers count from the top, as in every other format.
            rows, signs[0] = rows[::-1], "-z"
        spacing = stored.spacing
        if are_lengths:
            spacing = spacing | {a: step for a, (_, step) in zip(order, steps, strict=True) if step}
        return Stored(
            f"{stored.format} by {by}",
            {axis: np.asarray(array)[rows] for axis, array in stored.arrays.items()},
            "".join(signs),
            spacing=spacing,
            active=None if stored.active is None else stored.active[rows],
        )

    def _lattice(self, column: int, are_lengths: bool) -> tuple[Ints, float]:
        """Each row's index along one axis, from 0, and the distance from one to the next."""
        values = self._numbers(column)
        low, span = float(values.min()), float(values.max()) - float(values.min())
        if span == 0:
            return np.zeros(len(values), np.int64), 0.0
        if math.isfinite(span):
            fractions = (values - low) / span
            gaps = np.diff(np.unique(fractions))
            intervals = int((gaps > _SLACK * gaps.max()).sum())
            index = np.rint(fractions * intervals)
            is_regular = abs(fractions * intervals - index).max() <= _SLACK
            if is_regular and (are_lengths or span == intervals):
                return index.astype(np.int64), span / intervals
        what = "coordinates are not evenly spaced" if are_lengths else "indices do not count by 1"
        raise InputError(
            f"the {what} in its column {self._names[column]}, and a raster's cells are all alike. "
            "List every cell of a regular grid, with the value 0 in holes; interpolate scattered "
            "values onto one first."
        )


def is_lattice(rows: list[Row], columns: Sequence[int]) -> bool:
    """Whether the first of `columns` list all places of a grid, slice after slice."""
    for start, dim in product((0, 1), (2, 3)):  # there may be row numbers in front
        places = [[cells[j] for _, cells in rows] for j in columns[start : start + dim]]
        counts = [len(set(column)) for column in places]
        if len(places) < dim or math.prod(counts) != len(rows) or sum(n > 1 for n in counts) < 2:
            continue
        runs = [sum(1 for _ in groupby(column)) for column in places]
        sliced = any(run == count > 1 for run, count in zip(runs, counts, strict=True))
        if sliced and len(set(zip(*places, strict=True))) == len(rows):
            return True
    return False
