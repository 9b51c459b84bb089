"""A multiscale space as named arrays: version 1 of what docs/saved-spaces.md describes.

Files of every version must stay readable, so nothing here depends on how the engine numbers or
orders things. Whatever a compiled kernel will use as an index is checked first.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Ints
from meshfree_pum.correctors import Basis, Block, Runner
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace, FineSystem, system_from_arrays, system_to_arrays
from meshfree_pum.linalg.sparse import Held, pattern_of, row, row_of_entry
from meshfree_pum.space.blueprint import Blueprint
from meshfree_pum.space.galerkin import CorrectedGalerkin
from meshfree_pum.space.multiscale import MultiscaleSpace

_TYPES = {"f": np.float64, "i": np.int64, "b": np.bool_}


def space_to_arrays(space: MultiscaleSpace) -> dict[str, Any]:
    """The arrays of `space`. A list stands for its flattened members, one after the other."""
    galerkin = space._galerkin
    blueprint, basis = galerkin.blueprint, galerkin.basis
    arrays = {f"fine/{name}": array for name, array in system_to_arrays(galerkin.system).items()}
    arrays |= {
        "dim": blueprint.dim,
        "partition_size": blueprint.partition_size,
        "corrects_source": bool(blueprint.corrects_source),
        "has_low_modes": bool(blueprint.has_low_modes),
        "tol": float(space._tol or 0),
        "build_time": float(space.build_time),
        "tile_of_cell": blueprint.tile_of_cell,
        "tile_centers": blueprint.tile_centers,
        "block_nodes/starts": np.cumsum([0, *(len(block.nodes) for block in basis.blocks)]),
        "block_nodes/indices": np.concatenate([block.nodes for block in basis.blocks]),
        "block_values": [block.values.array for block in basis.blocks],
    }
    matrices = {
        "functions": blueprint.functions,
        "constraints": blueprint.constraints,
        "weights": blueprint.weights,
        "stiffness": galerkin.stiffness,
        "patches": blueprint.patches,
        "block_columns": basis.columns,
    }
    for name, matrix in matrices.items():
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        arrays |= {f"{name}/starts": matrix.indptr, f"{name}/indices": matrix.indices}
        if name not in ("patches", "block_columns"):
            arrays[f"{name}/values"] = np.asarray(matrix.data, np.float64)
    return arrays


def space_from_arrays(arrays: Mapping[str, Any]) -> MultiscaleSpace:
    """The space that `space_to_arrays` stored, which keeps views of the arrays."""
    system = system_from_arrays({name[5:]: arrays[name] for name in arrays if name[:5] == "fine/"})
    stored, (nodes, d), cells = _Stored(arrays), system.nodes.shape, len(system.cell_nodes)
    dim = int(stored.array("dim", "i"))
    _require(0 < dim == len(stored.array("stiffness/starts", "i", None)) - 3, "dim", "is wrong")
    partition_size = int(stored.array("partition_size", "i"))
    _require(0 < partition_size <= dim, "partition_size", "is out of range")
    centers = stored.array("tile_centers", "f", None, d)
    tile_of_cell = stored.indices("tile_of_cell", cells, len(centers))
    patches = stored.pattern("patches", None, len(centers))
    blueprint = Blueprint(
        system=system,
        functions=stored.matrix("functions", nodes, dim),
        constraints=stored.matrix("constraints", nodes, dim),
        partition_size=partition_size,
        weights=stored.matrix("weights", cells, patches.shape[0]),
        tile_of_cell=tile_of_cell,
        tile_centers=centers,
        patches=patches,
        corrects_source=bool(stored.array("corrects_source", "b")),
        has_low_modes=bool(stored.array("has_low_modes", "b")),
    )
    _check_patches(blueprint)
    basis = _basis(stored, system, tile_of_cell, len(centers), dim + 2)
    stiffness = stored.matrix("stiffness", dim + 2, dim + 2)
    galerkin = CorrectedGalerkin(blueprint, basis, stiffness, Runner())
    seconds, tol = float(stored.array("build_time", "f")), float(stored.array("tol", "f"))
    _require(0 <= tol < 1, "tol", "is out of range")
    return MultiscaleSpace(FineSpace(system), galerkin, None, seconds, tol or None)


def _require(good: Any, name: str, fault: str) -> None:
    if not good:
        raise InputError(f"The stored array {name!r} {fault}. Save the space again.")


class _Stored:
    """Hands out arrays once they are checked. A length of None may be anything."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self._arrays = arrays

    def array(self, name: str, kind: str, *shape: int | None) -> Any:
        _require(name in self._arrays, name, "is missing")
        array = np.asarray(self._arrays[name])
        _require(array.dtype.kind == kind, name, f"has the type {array.dtype}")
        fits = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        _require(fits, name, f"has the shape {array.shape}")
        _require(kind != "f" or np.isfinite(array).all(), name, "is not finite")
        return np.require(array, _TYPES[kind], ["C", "W", "A"])

    def indices(self, name: str, count: int, limit: int) -> Ints:
        array = self.array(name, "i", count)
        _require(not count or 0 <= array.min() <= array.max() < limit, name, "is out of range")
        return array

    def rows(self, name: str, count: int | None, width: int) -> tuple[Ints, Ints]:
        starts = self.array(f"{name}/starts", "i", None if count is None else count + 1)
        rising = len(starts) > 1 and starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
        _require(rising, f"{name}/starts", "does not rise from 0")
        return starts, self.indices(f"{name}/indices", int(starts[-1]), width)

    def pattern(self, name: str, count: int | None, width: int) -> sparse.csr_array:
        result = pattern_of(*self.rows(name, count, width), width)
        _require(result.has_canonical_format, f"{name}/indices", "does not rise along each row")
        return result

    def matrix(self, name: str, count: int, width: int) -> sparse.csr_array:
        starts, indices = self.rows(name, count, width)
        values = self.array(f"{name}/values", "f", len(indices))
        result = sparse.csr_array((values, indices, starts), shape=(count, width))
        _require(result.has_canonical_format, f"{name}/indices", "does not rise along each row")
        return result


def _check_patches(blueprint: Blueprint) -> None:
    """Every cell has a PU2 function, and every patch holds its function's support."""
    weights, patches = blueprint.weights, blueprint.patches
    counts, tiles = np.diff(weights.indptr), patches.shape[1]
    _require(counts.all(), "weights/starts", "leaves a cell out")
    _require(np.diff(patches.indptr).all(), "patches/starts", "has an empty patch")
    needed = weights.indices.astype(np.int64) * tiles + np.repeat(blueprint.tile_of_cell, counts)
    needed = needed[np.diff(needed, prepend=-1) != 0]  # neighbouring cells mostly ask the same
    held = row_of_entry(patches) * tiles + patches.indices
    _require(np.isin(needed, held).all(), "patches/indices", "leaves part of a support out")


def _basis(stored: _Stored, system: FineSystem, tile_of_cell: Ints, tiles: int, size: int) -> Basis:
    starts, nodes = stored.rows("block_nodes", tiles, len(system.nodes))
    columns = stored.pattern("block_columns", tiles, size)
    widths = np.diff(columns.indptr)
    ends = np.cumsum(np.diff(starts) * widths)
    values = stored.array("block_values", "f", int(ends[-1]))
    counts = np.bincount(tile_of_cell, minlength=tiles)
    _require(counts.all(), "tile_of_cell", "leaves a tile empty")
    cells = pattern_of(np.append(0, np.cumsum(counts)), np.argsort(tile_of_cell), len(tile_of_cell))
    blocks, owner = [], np.full(len(system.nodes), -1, np.int64)
    place = np.empty(len(system.nodes), np.int64)
    for tile, block in enumerate(np.split(values, ends[:-1])):
        own = nodes[starts[tile] : starts[tile + 1]]
        owner[own], place[own] = tile, np.arange(len(own))
        distinct = (place[own] == np.arange(len(own))).all()
        complete = (owner.take(system.cell_nodes.take(row(cells, tile), axis=0)) == tile).all()
        _require(distinct and complete, "block_nodes/indices", "does not list a tile's nodes once")
        blocks.append(Block(own, Held(block.reshape(len(own), widths[tile]))))
    _require(owner.min() >= 0, "block_nodes/indices", "leaves a node out")
    return Basis(blocks, columns, owner)
