"""A multiscale space as named arrays: what docs/saved-spaces.md describes.

Files of every version must stay readable, so nothing here depends on how the engine numbers or
orders things.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.correctors import KINDS, Basis, Block, CorrectorProblem
from meshfree_pum.fine import FineSpace
from meshfree_pum.linalg import Pinned
from meshfree_pum.linalg.sparse import row, row_of_entry
from meshfree_pum.operators import Tiling
from meshfree_pum.runtime import Runner
from meshfree_pum.space.galerkin import CorrectedGalerkin, Traits
from meshfree_pum.space.multiscale import MultiscaleSpace
from meshfree_pum.storage.arrays import StoredArrays, Streamed, require
from meshfree_pum.storage.fine import system_from_arrays, system_to_arrays

VERSION = 2


def space_to_arrays(space: MultiscaleSpace) -> dict[str, Any]:
    """The arrays of `space`."""
    galerkin = space.galerkin
    problem, basis, starts = galerkin.problem, galerkin.basis, galerkin.problem.tiling.nodes.indptr
    arrays = {f"fine/{name}": array for name, array in system_to_arrays(galerkin.system).items()}
    arrays |= galerkin.traits._asdict() | {
        "dim": problem.dim,
        "correctors": problem.kind.name,
        "alphas": np.where(np.isinf(galerkin.alphas), 0.0, galerkin.alphas),
        "tol": float(space.tol or 0),
        "build_time": float(space.build_time),
        "tile_of_cell": problem.tiling.of_cell,
        "block_nodes/starts": starts,
        "block_nodes/indices": Streamed(np.int64, int(starts[-1]), basis.block_nodes()),
        "block_values": Streamed(
            basis.precision,
            int(np.diff(starts) @ np.diff(basis.columns.indptr)),
            (block.values.array for block in basis.blocks),
        ),
    }
    matrices = {
        "functions": problem.functions,
        "constraints": problem.constraints.matrix,
        "weights": problem.weights.matrix,
        "stiffness": galerkin.stiffness,
        "patches": problem.patches,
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


def _from_version_1(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Version 1 knew classical correctors and diffusion with no Robin side."""
    k, none = np.shape(arrays.get("fine/cell_nodes", [0]))[-1], np.empty(0, np.int64)
    robin = {"facets": none, "cells": none, "matrices": np.empty((0, k, k))}
    added = {f"fine/robin_{name}": array for name, array in robin.items()}
    added["alphas"] = np.zeros(np.size(arrays.get("patches/starts", 0)) - 1)
    return {**arrays, **added, "correctors": "classical", "fine/kind": "diffusion"}


def space_from_arrays(arrays: Mapping[str, Any], version: int = VERSION) -> MultiscaleSpace:
    """The space that `space_to_arrays` stored, which keeps views of the arrays."""
    arrays = _from_version_1(arrays) if version == 1 else arrays
    system, stored = system_from_arrays(StoredArrays(arrays, "fine/").arrays), StoredArrays(arrays)
    nodes, cells, dim = system.size, len(system.operator.cells), int(stored.array("dim", "i"))
    require(0 < dim == len(stored.array("stiffness/starts", "i", None)) - 3, "dim", "is wrong")
    flags = (bool(stored.array(name, "b")) for name in ("corrects_source", "has_low_modes"))
    traits = Traits(int(stored.array("partition_size", "i")), *flags)
    require(0 < traits.partition_size <= dim, "partition_size", "is out of range")
    tiling = Tiling(system.operator, stored.indices("tile_of_cell", cells, cells))
    require(np.diff(tiling.cells.indptr).all(), "tile_of_cell", "leaves a tile empty")
    patches = stored.pattern("patches", None, tiling.count)
    weights = stored.matrix("weights", cells, patches.shape[0])
    _check_patches(weights, patches, tiling)
    problem = CorrectorProblem(
        operator=system.operator,
        functions=stored.matrix("functions", nodes, dim),
        constraints=tiling.loads(stored.matrix("constraints", nodes, dim)),
        weights=tiling.cell_values(weights),
        tiling=tiling,
        patches=patches,
        kind=stored.choice("correctors", KINDS),
    )
    basis, stiffness = _basis(stored, tiling, dim + 2), stored.matrix("stiffness", dim + 2, dim + 2)
    alphas = stored.array("alphas", "f", patches.shape[0])
    require((alphas >= 0).all(), "alphas", "is out of range")
    alphas = np.where(alphas > 0, alphas, np.inf)
    galerkin = CorrectedGalerkin(system, problem, traits, basis, stiffness, alphas, Runner())
    seconds, tol = float(stored.array("build_time", "f")), float(stored.array("tol", "f"))
    require(0 <= tol < 1, "tol", "is out of range")
    return MultiscaleSpace(FineSpace(system), galerkin, None, seconds, tol or None)


def _check_patches(weights: sparse.csr_array, patches: sparse.csr_array, tiling: Tiling) -> None:
    """Every cell has a PU2 function, and every patch holds its function's support."""
    counts, tiles = np.diff(weights.indptr), patches.shape[1]
    require(counts.all(), "weights/starts", "leaves a cell out")
    require(np.diff(patches.indptr).all(), "patches/starts", "has an empty patch")
    needed = weights.indices.astype(np.int64) * tiles + np.repeat(tiling.of_cell, counts)
    needed = needed[np.diff(needed, prepend=-1) != 0]  # neighbouring cells mostly ask the same
    held = row_of_entry(patches) * tiles + patches.indices
    require(np.isin(needed, held).all(), "patches/indices", "leaves part of a support out")


def _basis(stored: StoredArrays, tiling: Tiling, size: int) -> Basis:
    starts, nodes = stored.rows("block_nodes", *tiling.nodes.shape)
    columns, fault = (
        stored.pattern("block_columns", tiling.count, size),
        "does not list a tile's nodes once",
    )
    require(np.array_equal(starts, tiling.nodes.indptr), "block_nodes/indices", fault)
    widths = np.diff(columns.indptr)
    ends = np.cumsum(np.diff(starts) * widths)
    blocks, seen_in = [], np.full(tiling.nodes.shape[1], -1)
    for tile, block in enumerate(
        np.split(stored.array("block_values", "f", int(ends[-1]), as_stored=True), ends[:-1])
    ):
        own = nodes[starts[tile] : starts[tile + 1]]
        seen_in[own] = tile
        require((seen_in[row(tiling.nodes, tile)] == tile).all(), "block_nodes/indices", fault)
        blocks.append(Block(own, Pinned(block.reshape(len(own), widths[tile]))))
    return Basis(blocks, columns, tiling.owner)
