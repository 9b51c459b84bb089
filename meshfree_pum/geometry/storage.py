"""Meshes as plain arrays, for files that hold no pickles."""

from collections.abc import Mapping

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.geometry.box import Box
from meshfree_pum.geometry.mesh import CellMesh, Grid, box_mesh, trusted_mesh
from meshfree_pum.geometry.points import as_points
from meshfree_pum.geometry.validation import as_indices


def mesh_to_arrays(mesh: CellMesh) -> dict[str, np.ndarray]:
    """Arrays of numbers and strings from which `mesh_from_arrays` rebuilds the same mesh."""
    arrays: dict[str, np.ndarray] = {"bounds": np.array([mesh.bounds.lower, mesh.bounds.upper])}
    if (lattice := mesh._lattice) is None:
        arrays |= {"points": mesh.points, "cells": mesh.cells}
    else:
        arrays |= {"shape": np.array(lattice.shape), "simplex": np.array(lattice.simplex)}
        if lattice.mask is not None:
            arrays["mask"] = lattice.mask
    for kind, groups in (("region", mesh.regions), ("boundary", mesh.boundaries)):
        arrays[f"{kind}_names"] = np.array(list(groups), dtype=str)
        arrays |= {f"{kind}_{i}": members for i, members in enumerate(groups.values())}
    return arrays


def mesh_from_arrays(arrays: Mapping[str, np.ndarray]) -> CellMesh:
    """The inverse of `mesh_to_arrays`. It checks shapes and index ranges, but not the geometry."""
    try:
        return _rebuild(arrays)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"the array {error} is missing." if isinstance(error, KeyError) else error
        raise InputError(f"The stored mesh is damaged: {cause}") from None


def _rebuild(arrays: Mapping[str, np.ndarray]) -> CellMesh:
    box = Box(*arrays["bounds"])
    mesh: CellMesh
    if "shape" in arrays:
        mesh = (box_mesh if arrays["simplex"] else Grid)(box, arrays["shape"], arrays.get("mask"))
    else:
        points = as_points(arrays["points"], box.dim)
        cells = as_indices(arrays["cells"], len(points), "cells", "points")
        if cells.shape[1:] != (box.dim + 1,):
            raise InputError(f"its cells have shape {cells.shape} in {box.dim}D.")
        mesh = trusted_mesh(points, cells, bounds=box)
    for kind, groups, count, things in (
        ("region", mesh.regions, len(mesh.cells), "cells"),
        ("boundary", mesh.boundaries, len(mesh.points), "points"),
    ):
        for i, name in enumerate(arrays[f"{kind}_names"].tolist()):
            groups[name] = as_indices(arrays[f"{kind}_{i}"], count, f"{kind} {name!r}", things)
    return mesh
