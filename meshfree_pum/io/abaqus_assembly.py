"""The parts of an Abaqus model, and the one mesh that their instances make."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.io.abaqus_elements import faces_of
from meshfree_pum.io.mesh_blocks import (
    Block,
    Content,
    Labels,
    block_of,
    by_value,
)


@dataclass(frozen=True, eq=False)
class Members:
    """Labels in an instance (by default, the set's own), and in a surface their face."""

    labels: Ints | range
    instance: str | None = None
    face: int = 0


@dataclass
class NamedSet:
    """A set of nodes or elements, or a surface, with its name as first spelt."""

    name: str
    #: A dict, so that a set named twice in another is there once.
    members: dict[Members, None] = field(default_factory=dict)


@dataclass
class Scope:
    """A part, an instance, or the model outside them. Sets are by (keyword, NAME)."""

    name: str = ""
    nodes: list[tuple[Ints, Floats]] = field(default_factory=list)
    elements: list[tuple[str, Ints, Ints]] = field(default_factory=list)
    sets: dict[tuple[str, str], NamedSet] = field(default_factory=dict)
    rotation: Floats | None = None
    shift: Floats = field(default_factory=lambda: np.zeros(3))
    part: str = ""

    def set_named(self, keyword: str, name: str) -> dict[Members, None]:
        """The members of a set, to add to: Abaqus joins sets of one name, in any case."""
        return self.sets.setdefault((keyword, name.upper()), NamedSet(name)).members


class _Placed:
    """A scope's nodes in their places, and its cells, numbered from the node `first` on."""

    def __init__(self, scope: Scope, first: int) -> None:
        none = np.empty(0, np.int64)
        points = np.concatenate([np.empty((0, 3)), *(points for _, points in scope.nodes)])
        self.points = (
            points if scope.rotation is None else points @ scope.rotation.T
        ) + scope.shift
        self._first = first
        self._nodes = Labels(np.concatenate([none, *(labels for labels, _ in scope.nodes)]), "node")
        labels = [labels for _, labels, _ in scope.elements]
        self._elements = Labels(np.concatenate([none, *labels]), "element")
        self._starts = np.cumsum([0, *map(len, labels)])
        self.blocks = [block_of(k, first + self._nodes.rows(c)) for k, _, c in scope.elements]

    def nodes(self, labels: Ints | range) -> Ints:
        """The numbers of the nodes with these labels."""
        return self._first + self._nodes.among(labels)

    def cells(self, labels: Ints | range) -> Iterator[tuple[Block, Ints]]:
        """The blocks that hold the elements with these labels, and their rows there."""
        rows = self._elements.among(labels)
        owners = np.searchsorted(self._starts, rows, side="right") - 1
        for index, members in by_value(owners):
            yield self.blocks[index], rows[members] - self._starts[index]


class Assembly:
    """All instances in one mesh, with a name for each of their sets."""

    def __init__(self, root: Scope, instances: list[Scope]) -> None:
        self._root, self._instances = root, instances
        self._placed: dict[str | None, _Placed] = {}
        self._faces: list[Block] = []
        self._node_sets: dict[str, list[Ints]] = {}
        first = 0
        for key, scope in [*((scope.name.upper(), scope) for scope in instances), (None, root)]:
            self._placed[key] = _Placed(scope, first)
            first += len(self._placed[key].points)

    def content(self) -> Content:
        """A part's set is `instance.set`, or plainly `set` where that can mean nothing else."""
        several = len(self._instances) > 1
        owners = {(name, scope.part) for scope in self._instances for _, name in scope.sets}
        owners |= {(name, "*ASSEMBLY") for _, name in self._root.sets}
        claims = Counter(name for name, _ in owners)
        for scope in self._instances:
            key = scope.name.upper()
            for (keyword, name), members in scope.sets.items():
                if claims[name] == 1:
                    self._add(keyword, members.name, members, key)
                if claims[name] > 1 or several:
                    self._add(keyword, f"{scope.name}.{members.name}", members, key)
            if several and key not in claims:
                for block in self._placed[key].blocks:
                    block.add(scope.name)
        for (keyword, _), members in self._root.sets.items():
            self._add(keyword, members.name, members, None)
        return Content(
            np.concatenate([placed.points for placed in self._placed.values()]),
            [block for placed in self._placed.values() for block in placed.blocks] + self._faces,
            {name: np.concatenate(parts) for name, parts in self._node_sets.items()},
        )

    def _add(self, keyword: str, name: str, found: NamedSet, home: str | None) -> None:
        if home is None and len(self._instances) == 1 and not self._root.nodes:
            home = self._instances[0].name.upper()  # bare numbers can mean no others
        for members in found.members:
            placed = self._placed[members.instance or home]
            if keyword == "NSET":
                self._node_sets.setdefault(name, []).append(placed.nodes(members.labels))
                continue
            for block, rows in placed.cells(members.labels):
                if members.face:
                    where = f"the surface {name}"
                    faces = faces_of(block.kind, block.cells[rows], members.face, where)
                    self._faces.append(block_of(*faces))
                    self._faces[-1].add(name)
                else:
                    block.add(name, rows)
