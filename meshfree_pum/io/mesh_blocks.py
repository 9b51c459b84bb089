"""What every reader of mesh files returns, and the steps that they share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import CORNERS
from meshfree_pum.io.text import quoted

#: The most cells that a file may describe without listing them, as a grid or by instances.
MAX_MESH_CELLS = 50_000_000
_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}


@dataclass(frozen=True)
class Block:
    """Cells (n, nodes) of one kind, with meshio's name for it and VTK's order of nodes."""

    kind: str
    dim: int
    cells: Ints
    #: Each group's cells, as lists of indices. A polycrystal has too many groups for masks.
    groups: dict[str, list[Ints]] = field(default_factory=dict)
    #: Values (n, ...) by their name.
    data: dict[str, NDArray[Any]] = field(default_factory=dict)

    def add(self, name: str, members: Ints | None = None) -> None:
        """Put the cells with these indices, by default all, in the group `name`."""
        members = np.arange(len(self.cells)) if members is None else members
        if len(members):
            self.groups.setdefault(name, []).append(members)

    def add_tags(self, tags: Ints, names: Mapping[tuple[int, int], str]) -> None:
        """Group the cells by their tags (n,), of which 0 is none. `names` is by (dim, tag)."""
        for tag, members in by_value(tags):
            if tag != 0:
                self.add(names.get((self.dim, tag), str(tag)), members)


@dataclass(frozen=True)
class Content:
    """A mesh file's nodes and cells."""

    points: Floats
    blocks: list[Block]
    #: Sets of nodes. The outer facets that lie in one are a boundary.
    node_sets: dict[str, Ints] = field(default_factory=dict)
    #: What else the file holds that may be meant as the coefficient.
    unread: list[str] = field(default_factory=list)
    #: The file ends amid its cells with no mark, so it would look the same if it were cut short.
    open_ended: bool = False
    #: Its last line has no line end, so its last number may have lost digits.
    unterminated: bool = False
    #: This many nodes at the start may be points of the drawing, which no cell needs.
    spare_nodes: int = 0


def block_of(kind: str, cells: Ints) -> Block:
    """A block with no groups yet."""
    return Block(kind, _DIMENSIONS.get(shape_of(kind), 3), cells)


def by_value(values: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct value, with the indices at which it stands."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def shape_of(kind: str) -> str:
    """The kind of first order: "tetra" for "tetra10"."""
    return kind.rstrip("0123456789")


def node_count(kind: str) -> int:
    """The number of nodes of a cell of this kind."""
    return int(kind.removeprefix(shape_of(kind)) or CORNERS[kind])


def check_mesh_size(count: int, cause: str) -> None:
    """Refuse too many cells or nodes. Call this before allocating."""
    if count > MAX_MESH_CELLS:
        raise InputError(
            f"{cause} would give {count:,} cells or nodes, and the limit for a mesh is "
            f"{MAX_MESH_CELLS:,}. Coarsen it; save voxels as TIFF or .npy."
        )


def parsed(words: Sequence[str] | Sequence[bytes], where: str) -> Floats:
    """Words as finite numbers. `where` names their place in the file."""
    try:
        numbers = np.fromiter(map(float, words), np.float64, len(words))
    except ValueError:
        numbers = np.fromiter(map(_fortran, words), np.float64, len(words))
    if not np.isfinite(numbers).all():
        word = _as_text(words[int(np.isfinite(numbers).argmin())])
        raise InputError(
            f"{where} holds {quoted(word)}, which is not a finite number with a decimal point, so "
            "the file is damaged. Correct it, or export the mesh again."
        )
    return numbers


def _as_text(word: str | bytes) -> str:
    return word if isinstance(word, str) else word.decode(errors="replace")


def _fortran(word: str | bytes) -> float:
    try:
        return float(_as_text(word).lower().replace("d", "e"))
    except ValueError:
        return np.nan


def whole(numbers: NDArray[Any], where: str) -> Ints:
    """Numbers that count or label things, as integers."""
    if numbers.dtype.kind == "f":
        good = (abs(numbers) <= 2**53) & (numbers == np.floor(numbers))
        if not good.all():
            raise InputError(
                f"{where} holds {numbers[~good][0]:g} in place of a count or label, so the file "
                "is damaged. Correct it, or export the mesh again."
            )
    return numbers.astype(np.int64)


class Labels:
    """The rows of things that a file numbers in its own way, with gaps or out of order."""

    def __init__(self, labels: Ints, thing: str) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted, self._thing = labels[self._order], thing
        if len(twice := self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]):
            raise InputError(f"{thing} {twice[0]} is defined twice. Give each its own number.")

    def rows(self, labels: Ints) -> Ints:
        """The row of each label, in the same shape."""
        place, known = self._search(labels)
        if not known.all():
            raise InputError(
                f"a cell refers to a {self._thing} that is not defined, {labels[~known][0]}. "
                "Define it, or export the mesh again."
            )
        return self._order[place]

    def among(self, labels: Ints | range) -> Ints:
        """The rows of those labels that exist."""
        if isinstance(labels, range):
            low, high = np.searchsorted(self._sorted, [labels.start, labels.stop])
            return self._order[low:high][(self._sorted[low:high] - labels.start) % labels.step == 0]
        place, known = self._search(labels)
        return self._order[place[known]]

    def _search(self, labels: Ints) -> tuple[Ints, Bools]:
        place = np.searchsorted(self._sorted, labels)
        known = place < len(self._sorted)
        known[known] = self._sorted[place[known]] == labels[known]
        return place, known
