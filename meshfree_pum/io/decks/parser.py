"""Carrying out a deck's keywords, through its included files, to the end of its EDIT section."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.decks import keywords
from meshfree_pum.io.decks.barriers import Faults, RegionRule
from meshfree_pum.io.decks.cell_arrays import WHOLE, CellArrays, is_array
from meshfree_pum.io.decks.edits import EDITS, Editor
from meshfree_pum.io.decks.records import Items, Source, to_amount, to_choice, to_index, to_real
from meshfree_pum.io.decks.values import read_runs
from meshfree_pum.io.inputs import check_cells, open_input, times
from meshfree_pum.io.text import quoted, read_lines

MAX_DEPTH = 30
MAX_INCLUDES = 10_000
# Each system's unit of length in metres, and of pore volume in cubic metres.
_UNITS = {"METRIC": (1.0, 1.0), "FIELD": (0.3048, 0.158987294928), "LAB": (0.01, 1e-6)}
_GRID_UNITS = {"METRES": 1.0, "METERS": 1.0, "FEET": 0.3048, "CM": 0.01}
_SHAPE_REMEDY = "Give shape=(nx, ny, nz), or --shape NX,NY,NZ on the command line."


@dataclass(frozen=True)
class Pinch:
    """The items of PINCH: which inactive cells the flow passes, from one layer to another."""

    thickness: float
    #: Cells that MINPV removes are passed, however thick.
    passes_small: bool
    max_gap: float
    #: The passed cells' own resistance counts.
    in_series: bool
    #: The least MULTZ on the way counts, and not only the upper cell's.
    least_multiplier: bool


@dataclass
class Contents:
    """What a deck says. `arrays` are indexed [i, j, k], with k from the bottom."""

    shape: tuple[int, ...] = ()
    arrays: dict[str, Floats] = field(default_factory=dict)
    #: DXV, DYV, DZV, COORD and ZCORN, as the file lists them.
    lists: dict[str, Floats] = field(default_factory=dict)
    #: The faults' share of MULTX to MULTZ-.
    faults: dict[str, Floats] = field(default_factory=dict)
    region_rules: list[RegionRule] = field(default_factory=list)
    pinch: Pinch | None = None
    min_pore_volume: float = 0.0
    neighbours_only: bool = False
    #: The deck's units of length and of pore volume, in those of the grid's coordinates.
    units: tuple[float, float] = (1.0, 1.0)
    #: The keywords that could change the flow and are not followed, each with its place.
    unsupported: dict[str, str] = field(default_factory=dict)


def parse(lines: list[str], path: Path, shape: tuple[int, ...] | None) -> Contents:
    """Read the `lines` of the deck at `path`. `shape` is needed unless the deck gives it."""
    parser = _Parser(path, shape and (*shape, 1, 1)[:3])
    parser.read(Source(lines))
    return parser.finished()


class _Parser:
    def __init__(self, path: Path, shape: tuple[int, ...] | None) -> None:
        self.contents = Contents()
        self.cells = CellArrays(shape) if shape else None
        self.faults = Faults()
        self.box = WHOLE
        self.section = ""
        self.started = self.whole_deck = False
        self.system, self.grid_unit, self.region_set = "METRIC", "", "F"
        self.folder = path.parent
        self.open_files = [os.path.realpath(path)]
        self.includes = 0
        self.aliases: dict[str, str] = {}

    def read(self, source: Source) -> None:
        closed = ""
        while self.section not in keywords.ENDS and (word := source.keyword(closed)):
            closed = ""
            if word == "ENDINC":
                return
            # A title before the first keyword may well start with "Copy" or "Summary".
            prose = source.remark[:1].isalpha() and not source.data_follows()
            if self.started or word == "RUNSPEC" or not prose:
                self._apply(word, f"{word} on line {source.line}", source)
                closed = word if word in keywords.ARRAYS + keywords.LISTS else ""

    def finished(self) -> Contents:
        if self.cells is None:
            raise InputError("it does not set PERMX. Read the file that does.")
        contents = self.contents
        contents.shape, contents.arrays = self.cells.shape, self.cells.finished()
        contents.faults = self.faults.multipliers(contents.shape)
        length, volume = _UNITS[self.system]
        metres = _GRID_UNITS.get(self.grid_unit, length)
        contents.units = (length / metres, volume / metres**3)
        return contents

    def _apply(self, word: str, where: str, source: Source) -> None:
        if word in keywords.ARRAYS + keywords.LISTS:
            self._read_values(word, where, source)
        elif word in EDITS:
            editor = Editor(self._arrays(where), word, where, self.region_set)
            records = _records(source, where, EDITS[word])
            editor.run(records, self.box, lambda name: self._accepts(name, f"{name} in {where}"))
        elif word in ("RUNSPEC", "GRID", "EDIT", *keywords.ENDS):
            self._start_section(word)
        elif word in ("DIMENS", "SPECGRID"):
            self._set_shape(source.items(where, 5), where)
        elif word in ("BOX", "ENDBOX"):
            self.box = source.items(where, 6) if word == "BOX" else WHOLE
        elif word == "INCLUDE":
            self._include(source.names(where), where)
        elif word == "PATHS":
            while names := source.names(where):
                self.aliases.setdefault(names[0], names[-1])
        elif not (
            self._read_barrier(word, where, source) or self._read_option(word, where, source)
        ):
            self._pass_over(word, where, source)
            return
        self.started = True

    def _read_barrier(self, word: str, where: str, source: Source) -> bool:
        rules = self.contents.region_rules
        if word == "FAULTS":
            for items in _records(source, where, 8):
                self.faults.add_faces(items, self._arrays(where), where)
        elif word == "MULTFLT":
            for items in _records(source, where, 3):
                self.faults.add_multiplier(items, self.section, where)
        elif word == "MULTREGT":
            for items in _records(source, where, 6):
                rules.append(RegionRule.read(items, rules, where))
        else:
            return False
        return True

    def _read_option(self, word: str, where: str, source: Source) -> bool:
        if word in ("PINCH", "PINCHOUT"):
            items = source.items(where, 5) if word == "PINCH" else WHOLE
            self.contents.pinch = Pinch(
                to_amount(items[0] or "0.001", where),
                to_choice(items[1], where, ("GAP", "NOGAP")) == "GAP",
                to_amount(items[2] or "1e20", where),
                to_choice(items[3], where, ("TOPBOT", "ALL")) == "ALL",
                to_choice(items[4], where, ("TOP", "ALL")) == "ALL",
            )
        elif word in ("MINPV", "MINPORV"):
            self.contents.min_pore_volume = to_amount(source.items(where, 1)[0] or "1e-6", where)
        elif word == "NONNC":
            self.contents.neighbours_only = True
        elif word in _UNITS:
            self.system = word
        elif word == "GRIDUNIT":
            self.grid_unit = to_choice(source.items(where, 2)[0], where, tuple(_GRID_UNITS))
        elif word == "GRIDOPTS":
            self.region_set = "M" if to_real(source.items(where, 3)[1] or "0", where) > 0 else "F"
        else:
            return False
        return True

    def _pass_over(self, word: str, where: str, source: Source) -> None:
        """Deal with a word that is not read. The search for the next keyword skips its data."""
        if word == "TITLE":
            if not source.remark[:1].isalpha():
                source.skip_line()
        elif keywords.WORDY.fullmatch(word):
            source.record(where)
        elif not self._refuses(word, where):
            # Exported grids carry properties of any name, but in a simulator's deck a word that
            # is not known is a misprint, or another simulator's keyword.
            strict = self.whole_deck and self.section in ("GRID", "EDIT")
            if strict and not keywords.HARMLESS.fullmatch(word):
                self._note(word, where)
            elif word in ("THPRESFT", "HMFAULTS"):
                while source.record(where).strip():
                    pass

    def _refuses(self, word: str, where: str) -> bool:
        if keywords.FATAL.fullmatch(word):
            raise InputError(
                f"{where} changes the grid or its permeabilities, and is not supported. Export "
                "them as text, with COORD, ZCORN, PERMX, PERMY and PERMZ, or remove the keyword."
            )
        if refused := keywords.UNSUPPORTED.fullmatch(word) is not None:
            self._note(word, where)
        return refused

    def _note(self, word: str, where: str) -> None:
        file = f" of {Path(self.open_files[-1]).name}" if len(self.open_files) > 1 else ""
        self.contents.unsupported.setdefault(word, where + file)

    def _accepts(self, name: str, where: str) -> bool:
        """Tell whether the array `name` is to be written, and note it if that would matter."""
        if not is_array(name):
            strict = self.whole_deck or name in keywords.LISTS
            if not self._refuses(name, where) and strict and not keywords.HARMLESS.fullmatch(name):
                self._note(name, where)
            return False
        editable = name in keywords.FACTORS or name in keywords.REGION_SETS.values()
        if self.section == "EDIT" and not (editable or name.startswith("WORK")):
            # Simulators differ on whether this still reaches the transmissibilities.
            self._note(f"{name} in EDIT", f"{where}, in the EDIT section")
            return False
        return True

    def _start_section(self, word: str) -> None:
        if word == "EDIT" and self.section != word and self.cells is not None:
            self.cells.start_edit()
        self.section, self.box = word, WHOLE
        self.whole_deck |= word == "RUNSPEC"

    def _set_shape(self, items: Items, where: str) -> None:
        default = "1" if where.startswith("SPECGRID") else None
        shape = tuple(to_index(item or default, where) for item in items[:3])
        check_cells(shape, where)
        if (items[4] or "F").startswith("T"):
            self._refuses("RADIAL", f"The RADIAL grid of {where}")
        if items[3] not in (None, "1"):
            self._note("NUMRES", f"more than one reservoir (NUMRES) in {where}")
        if self.cells is None:
            self.cells = CellArrays(shape)
        elif self.cells.shape != shape:
            raise InputError(
                f"{where} gives {times(shape)} cells, but the shape was given as "
                f"{times(self.cells.shape)}. Leave the shape out, or make the two agree."
            )

    def _arrays(self, where: str) -> CellArrays:
        if self.cells is None:
            raise InputError(f"{where} comes before any DIMENS or SPECGRID. {_SHAPE_REMEDY}")
        return self.cells

    def _read_values(self, word: str, where: str, source: Source) -> None:
        line, text = source.line, source.record(where)
        if self.cells is None:
            raise InputError(
                f"{where} has {len(read_runs(text, line, where, None)):,} values, but no DIMENS "
                f"or SPECGRID before it gives the grid. {_SHAPE_REMEDY}"
            )
        if word in keywords.ARRAYS:
            region = self.cells.region(self.box, where)
            runs = read_runs(text, line, where, math.prod(s.stop - s.start for s in region))
            if self._accepts(word, where):
                self.cells.fill(word, region, runs, where)
            return
        nx, ny, nz = self.cells.shape
        sizes = (nx, ny, nz, 6 * (nx + 1) * (ny + 1), 8 * nx * ny * nz)
        needed = sizes[keywords.LISTS.index(word)]
        runs = read_runs(text, line, where, needed)
        if len(runs) != needed:
            raise InputError(
                f"{where} has {len(runs):,} values, but {times(self.cells.shape)} cells need "
                f"{needed:,}. Check the shape, and that the file is complete."
            )
        if np.isnan(runs.values).any():
            raise InputError(f"{where} has defaulted values, but there is no default. Give them.")
        self.contents.lists[word] = runs.expand()

    def _include(self, names: list[str], where: str) -> None:
        if len(names) != 1:
            raise InputError(f"{where} needs one file name in quotes, and then a /.")
        name = re.sub(r"\$([\w-]+)", lambda alias: self.aliases.get(alias[1], alias[0]), names[0])
        # As in OPM Flow, nested files too are found from the main file's folder.
        path = self.folder / name.replace("\\", "/")
        self.includes += 1
        if len(self.open_files) > MAX_DEPTH or self.includes > MAX_INCLUDES:
            raise InputError(
                f"{where} passes the limit of {MAX_INCLUDES:,} included files, nested at most "
                f"{MAX_DEPTH} deep. Join some of them."
            )
        if (real := os.path.realpath(path)) in self.open_files:
            raise InputError(
                f"{where} names {quoted(name)}, which is being read already. Break the cycle."
            )
        self.open_files.append(real)
        try:
            with open_input(path) as stream:
                self.read(Source(read_lines(stream)))
        except InputError as error:
            raise InputError(f"{where}: {error}") from error.__cause__
        self.open_files.pop()


def _records(source: Source, where: str, count: int) -> Iterator[Items]:
    """The records of a keyword that ends with an empty one."""
    while any(items := source.items(where, count)):
        yield items
