"""Meshes as plain arrays, for files that hold no pickles."""

from collections.abc import Mapping

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.geometry.hexahedra import Hexahedra
from meshfree_pum.geometry.lattice import Lattice
from meshfree_pum.geometry.layout import Layout
from meshfree_pum.geometry.mesh import Box, CellMesh, mesh_of
from meshfree_pum.geometry.validation import as_indices, as_points


def mesh_to_arrays(mesh: CellMesh) -> dict[str, np.ndarray]:
    """Arrays of numbers and strings from which `mesh_from_arrays` rebuilds the same mesh."""
    arrays = {"bounds": np.array([mesh.bounds.lower, mesh.bounds.upper])} | mesh.layout.to_arrays()
    for kind, groups in (("region", mesh.regions), ("boundary", mesh.boundaries)):
        arrays[f"{kind}_names"] = np.array(list(groups), dtype=str)
        arrays |= {f"{kind}_{i}": members for i, members in enumerate(groups.values())}
    return arrays


def mesh_from_arrays(arrays: Mapping[str, np.ndarray]) -> CellMesh:
    """The inverse of `mesh_to_arrays`. It checks shapes and index ranges, but not the geometry."""
    try:
        box = Box(*arrays["bounds"])
        if "shape" in arrays:
            lattice = Lattice(box, arrays["shape"], arrays.get("mask"), bool(arrays["simplex"]))
            mesh = mesh_of(lattice)
        elif "hexahedra" in arrays:
            mesh = mesh_of(Hexahedra.from_arrays(box, arrays))
        else:
            points = as_points(arrays["points"], box.dim)
            cells = as_indices(arrays["cells"], len(points), "cells", "points")
            if cells.shape[1:] != (box.dim + 1,):
                raise InputError(f"its cells have shape {cells.shape} in {box.dim}D.")
            mesh = mesh_of(Layout(points, cells, box))
        for kind, groups in (("region", mesh.regions), ("boundary", mesh.boundaries)):
            for i, name in enumerate(arrays[f"{kind}_names"].tolist()):
                things = "cells" if kind == "region" else "points"
                count = len(getattr(mesh, things))
                groups[name] = as_indices(arrays[f"{kind}_{i}"], count, f"{kind} {name!r}", things)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"the array {error} is missing." if isinstance(error, KeyError) else error
        raise InputError(f"The stored mesh is damaged: {cause}") from None
    return mesh
