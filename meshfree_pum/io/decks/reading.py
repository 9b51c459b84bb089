"""A deck as a `Deck`, or as a raster of its permeabilities."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import DataWarning, InputError, warn_accuracy
from meshfree_pum.geometry import Box
from meshfree_pum.io.atomic import PathLike, as_path
from meshfree_pum.io.decks import hexahedra
from meshfree_pum.io.decks.checks import require
from meshfree_pum.io.decks.connections import Connector
from meshfree_pum.io.decks.keywords import PERMEABILITIES
from meshfree_pum.io.decks.parser import parse
from meshfree_pum.io.decks.reservoir import Reservoir
from meshfree_pum.io.foreign import AS_DECK
from meshfree_pum.io.inputs import Stored, check_cells, open_input, times
from meshfree_pum.io.text import read_lines
from meshfree_pum.problem import Raster
from meshfree_pum.problem.deck import SIDES, Deck, Side
from meshfree_pum.scalars import is_whole

_BYTES_PER_CELL = 800


class NoRasterError(InputError):
    """The file is a deck that no raster describes whole."""


def read_deck(path: PathLike, *, shape: Sequence[int] | None = None) -> Deck:
    """Read a reservoir grid with its rock from an Eclipse or OPM Flow deck, or a GRDECL file.

    Block-centred and corner-point grids are read with their inactive cells, faults and
    multipliers. Any other keyword that could change single-phase flow is refused by name.
    z points up, all three axes are kept, and units are not converted.

    Args:
        path: The main file. Included files are found from its folder.
        shape: (nx, ny, nz), for a file with no DIMENS or SPECGRID.
    """
    cells = None if shape is None else _check_shape(shape)
    # Inactive cells may hold anything. What is used of the results is checked.
    with open_input(path) as stream, np.errstate(all="ignore"):
        try:
            lines = read_lines(stream, f"it is not text. {AS_DECK} For arrays, use read_raster.")
            contents = parse(lines, as_path(path), cells)
            if contents.unsupported:
                raise InputError(
                    f"it has {_listed(list(contents.unsupported.values()))}, which could change "
                    "the flow, and which this reader does not follow. Remove what does not matter "
                    "to you, or read the permeabilities alone, with read_raster and size= (--size)."
                )
            if math.prod(contents.shape) * _BYTES_PER_CELL > psutil.virtual_memory().total:
                raise MemoryError
            return _build(Reservoir(contents))
        except MemoryError:
            raise InputError(
                f"its grid does not fit in memory, at about {_BYTES_PER_CELL} bytes to a cell. "
                "Check DIMENS or SPECGRID, or export a part of the grid."
            ) from None


def read_deck_raster(lines: list[str], path: Path, shape: tuple[int, ...] | None) -> Stored:
    """Read the permeabilities in the `lines` of the deck at `path`, and note what they lose."""
    with np.errstate(all="ignore"):
        reservoir = Reservoir(parse(lines, path, shape))
        spacing, lost = reservoir.as_raster
        active = reservoir.porous & ~reservoir.small
    names = [name for name in PERMEABILITIES if name in reservoir.arrays]
    arrays = {}
    for name in names:
        # `phases` may yet give negative numbers a meaning.
        require(name, reservoir.arrays[name], active, signed=True)
        values = reservoir.arrays[name]
        # An inactive cell's own value may be missing, or be no phase.
        filler = values.flat[active.argmax()] if active.any() else 0.0
        arrays[name[-1].lower() if len(names) > 1 else "x"] = np.where(active, values, filler)
    if lost and not {"x", "y"} <= set(spacing):
        spacing = {}
    return Stored(
        f"Eclipse deck ({', '.join(names)})",
        {axis: values.T[::-1] for axis, values in arrays.items()},
        "-zyx",
        spacing=dict(spacing),
        active=None if active.all() else active.T[::-1],
        dropped=tuple(lost),
    )


def check_dropped(stored: Stored, accepted: bool) -> None:
    """Refuse a raster that drops some of its deck, or warn if the user has `accepted` that."""
    if not stored.dropped:
        return
    keywords = _listed(list(stored.dropped))
    if not accepted:
        raise NoRasterError(
            f"a raster of equal cells cannot express its {keywords}. Use read_deck, or give size= "
            "(--size) or layer= (--layer) to take the permeabilities alone."
        )
    warn_accuracy(
        f"The raster holds the deck's permeabilities alone, and drops its {keywords}. "
        "Use read_deck for the grid with its geometry and barriers.",
        DataWarning,
    )


def _listed(names: list[str]) -> str:
    if len(names) > 20:
        names = [*names[:19], f"{len(names) - 19:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _check_shape(shape: Sequence[int]) -> tuple[int, ...]:
    counts = list(shape) if np.iterable(shape) else []
    if not 1 <= len(counts) <= 3 or not all(is_whole(n, 1) for n in counts):
        raise InputError(f"The shape must be positive integers (nx, ny, nz), not {shape!r}.")
    check_cells(counts, "The shape")
    return tuple(int(n) for n in counts)


def _build(reservoir: Reservoir) -> Deck:
    if reservoir.limit_is_idle:
        raise InputError(
            "it has MINPV or MINPVV, but no PORO or no cell sizes. Add them, or remove the limit."
        )
    permeability = _permeability(reservoir)
    # As in a raster, a cell that conducts in no direction is a hole.
    kept = permeability.max(axis=-1) > 0
    if not kept.any():
        raise InputError(
            f"none of its {times(reservoir.shape)} cells is active and permeable. Check ACTNUM, "
            "PORO, MINPV, PERMX and the cells' sizes."
        )
    numbers = np.where(kept.ravel(), np.cumsum(kept) - 1, -1)
    connector = Connector(reservoir, permeability)
    pairs, values = [], []
    for axis in range(3):
        cells, transmissibilities = connector.connections(axis)
        open_ = transmissibilities != 0
        pairs.append(numbers[cells[open_]])
        values.append(transmissibilities[open_])
    corners = _select(reservoir.corners, kept).reshape(-1, 8, 3)
    box = _bounds(_select(reservoir.corners, reservoir.solid))
    raster = None
    if not reservoir.as_raster[1]:
        isotropic = (permeability == permeability[..., :1]).all()
        raster = Raster(permeability[..., 0] if isotropic else permeability, box)
    return Deck(
        shape=reservoir.shape,
        box=box,
        indices=np.argwhere(kept),
        corners=corners,
        centres=np.einsum("nci->ni", corners) / 8,
        volumes=reservoir.measures[0][kept],
        permeability=permeability[kept],
        porosity=None if reservoir.porosity is None else reservoir.porosity[kept],
        pairs=np.concatenate(pairs),
        pair_axes=np.repeat(np.arange(3, dtype=np.int8), [len(part) for part in pairs]),
        transmissibilities=np.concatenate(values),
        sides={
            name: _side(reservoir, connector, numbers, *divmod(number, 2))
            for number, name in enumerate(SIDES)
        },
        raster=raster,
        net_to_gross=reservoir.arrays["NTG"][kept] if "NTG" in reservoir.arrays else None,
    )


def _permeability(reservoir: Reservoir) -> Floats:
    """(nx, ny, nz, 3), and zero in inactive cells. A missing PERMY or PERMZ equals PERMX."""
    if "PERMX" not in reservoir.arrays:
        raise InputError("it does not set PERMX. Read the file that does.")
    permeability = np.zeros((*reservoir.shape, 3))
    for axis, name in enumerate(PERMEABILITIES):
        values = reservoir.arrays.get(name, reservoir.arrays["PERMX"])
        require(name, values, reservoir.active)
        np.copyto(permeability[..., axis], np.abs(values), where=reservoir.active)
    return permeability


def _select(corners: Floats, cells: Bools) -> Floats:
    return corners if cells.all() else corners[cells.ravel()]


def _bounds(corners: Floats) -> Box:
    # Long rows make the reduction several times quicker.
    rows = corners.reshape(-1, 24)
    return Box(rows.min(axis=0).reshape(8, 3).min(0), rows.max(axis=0).reshape(8, 3).max(0))


def _side(reservoir: Reservoir, connector: Connector, numbers: Ints, axis: int, end: int) -> Side:
    cells, transmissibilities = connector.side(axis, end)
    faces = hexahedra.face(reservoir.corners[cells], axis, end)
    areas = np.linalg.norm(hexahedra.area_vector(faces), axis=1)
    kept = (numbers[cells] >= 0) & (areas > 0)
    return Side(
        numbers[cells[kept]], areas[kept], hexahedra.centre(faces[kept]), transmissibilities[kept]
    )
