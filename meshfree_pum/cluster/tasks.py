"""What runs on the workers. Each function takes its parcels' items first, and changes none."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors import Block, Kind
from meshfree_pum.correctors.assembly import assemble
from meshfree_pum.correctors.outlines import Entries
from meshfree_pum.correctors.tile import Loads
from meshfree_pum.linalg import Pinned
from meshfree_pum.linalg.sparse import pattern_of
from meshfree_pum.runtime.memory import release_freed_memory

Items = Mapping[Any, Any]
Step = Callable[..., Any]
# One parcel holds one sort of item, and a key is a sort and a tile's or a patch's number.
TILE, SKELETON, CORRECTORS, BLOCK, ALPHA, MATRIX = range(6)


class Skeleton(NamedTuple):
    """All that a patch needs of a tile."""

    entries: Entries
    schur: Pinned
    loads: Loads


def pick(items: Items, sort: int, numbers: Ints, new: Ints | None = None) -> Items:
    """Some of the items, perhaps under `new` numbers."""
    pairs = zip(numbers.tolist(), (numbers if new is None else new).tolist(), strict=True)
    return {(sort, after): items[sort, before] for before, after in pairs}


def condense(known: Items, step: Step, tasks: Items) -> Items:
    result: dict[Any, Any] = {}
    for number, (cut, columns, entries) in tasks.items():
        tile, loads = step(cut or known[TILE, number][0], columns)
        outer = loads._replace(trace=np.empty(0), particular=np.empty(0))
        result[TILE, number] = tile, loads
        result[SKELETON, number] = Skeleton(entries, tile.schur, outer)
    return result


def interiors(items: Items, tiles: Ints) -> Items:
    """What extending needs of the tiles."""
    result = {}
    for number in tiles.tolist():
        tile, loads = items[TILE, number]
        tile = copy(tile)
        tile.schur = None
        result[TILE, number] = tile, loads._replace(condensed=[])
    return result


def solve(items: Items, step: Step, kind: Kind, tasks: Items, precision: type) -> Items:
    release_freed_memory()  # or Dask would see no gain from what it has spilled, and pause
    result = {}
    for group, (outline, tiles, loaded) in tasks.items():
        own = [items[SKELETON, tile] for tile in tiles.tolist()]
        entries = Entries(*map(np.concatenate, zip(*(tile.entries for tile in own), strict=True)))
        loads = [items[SKELETON, tile].loads for tile in loaded.tolist()]
        patch = outline.patch(entries, [tile.schur for tile in own], loads)
        result[CORRECTORS, group] = step(kind, patch, precision)
    return result


def alphas(items: Items) -> Items:
    return {(ALPHA, group): correctors.alpha for (_, group), correctors in items.items()}


def extend(items: Items, step: Step, tasks: Items, precision: type, with_matrix: bool) -> Items:
    release_freed_memory()
    result: dict[Any, Any] = {}
    matrices = []
    for number, (covering, groups) in tasks.items():
        tile, loads = items[TILE, number]
        correctors = [items[CORRECTORS, group] for group in groups.tolist()]
        on_skeleton = covering.on_skeleton(loads, correctors)
        result[BLOCK, number], matrix = step(tile, loads, *on_skeleton, precision, with_matrix)
        matrices.append(matrix)
    if with_matrix:
        result[MATRIX, 0] = _summed([task[0].columns for task in tasks.values()], matrices)
    return result


def galerkin_matrix(items: Items, tasks: Items) -> Items:
    """BᵀM B over some tiles. Row sums of None are those of the matrices."""
    matrices = []
    for tile, (_, given, row_sums, cell_nodes) in tasks.items():
        local = given.whole(len(cell_nodes))
        sums = np.einsum("nab->na", local) if row_sums is None else row_sums
        matrices.append(items[BLOCK, tile].galerkin_matrix(local, sums, cell_nodes))
    return {(MATRIX, 0): _summed([task[0] for task in tasks.values()], matrices)}


def _summed(columns: list[Ints], matrices: list[Floats]) -> tuple[Ints, sparse.csr_array]:
    """The columns that occur, and the sum of the tiles' matrices on those."""
    used, local = np.unique(np.concatenate(columns), return_inverse=True)
    first = np.cumsum([0, *map(len, columns)])
    return used, assemble(pattern_of(first, local, len(used)), list(map(Pinned, matrices)))


def node_orders(items: Items) -> Items:
    return {tile: block.nodes for (_, tile), block in items.items()}


def expand(items: Items, tasks: Items) -> Items:
    """Each tile's values at some of its nodes, for its coordinates."""
    return {t: _at(items[BLOCK, t], nodes).expand(x) for t, (nodes, x) in tasks.items()}


def restrict(items: Items, tasks: Items) -> Items:
    """The transpose of `expand`."""
    return {t: _at(items[BLOCK, t], nodes).restrict(load) for t, (nodes, load) in tasks.items()}


def _at(block: Block, nodes: Ints) -> Block:
    order = np.argsort(block.nodes)
    rows = order[block.nodes.searchsorted(nodes, sorter=order)]
    return Block(nodes, Pinned(block.values.array.take(rows, axis=0)))
