"""The coefficient on a mesh: by region, from the file's cell data, or 1."""

from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.cli.report import Report, span
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Mesh, submesh
from meshfree_pum.io.meshes import MeshFile


def mesh_coefficient(
    file: MeshFile, phases: dict[str, float] | None, key: str | None, report: Report
) -> tuple[Mesh, Any]:
    """The mesh without its holes, and its coefficient. `key` names the cell data to take."""
    mesh = file.mesh
    if key is not None:
        values = _cell_values(file, key)
        if not phases:
            return _from_cells(mesh, values, key, report)
        if values.ndim > 1:
            raise InputError(f"The cell data {key!r} are tensors, not labels. Leave --phases out.")
        regions = {f"{label:.15g}": values == label for label in _labels(values, key)}
        mesh = Mesh(mesh.points, mesh.cells, regions=regions, boundaries=mesh.boundaries)
    if phases:
        return _from_regions(mesh, dict(phases), report)
    report.add("Coefficient", "1" + " (--phases gives one to each region)" * bool(mesh.regions))
    if unused := [f"cell data {name!r}" for name in file.cell_data] + file.unread:
        remedy = "--key NAME takes cell data as the coefficient; " * bool(file.cell_data)
        report.warn(
            f"The coefficient is 1, and these are unused: the file's {', '.join(unused)}. "
            f"{remedy}--phases gives a value to each region, and --phases all=1 keeps 1."
        )
    return mesh, 1.0


def _cell_values(file: MeshFile, key: str) -> Floats:
    """A number (nc,) or a tensor (nc, d, d) for each cell; d components are its diagonal."""
    if key not in file.cell_data:
        names = ", ".join(file.cell_data)
        raise InputError(
            f"The mesh has no cell data {key!r}. "
            + (f"Give --key one of {names}." if names else "Leave --key out.")
        )
    dim = file.mesh.dim
    values = np.asarray(file.cell_data[key], np.float64).reshape(len(file.mesh.cells), -1)
    width = values.shape[1]
    if width == 1:
        return values[:, 0]
    if width == dim:
        return values[:, :, None] * np.eye(dim)
    if width == dim * dim:
        return values.reshape(-1, dim, dim)
    raise InputError(
        f"The cell data {key!r} have {width} components, but a coefficient in {dim}D has 1, {dim} "
        f"or {dim * dim}. Save it in one of these forms."
    )


def _labels(values: Floats, key: str) -> Floats:
    labels = np.unique(values)
    if len(labels) > 1000:
        raise InputError(
            f"The cell data {key!r} take {len(labels):,} values, too many for labels. Leave "
            "--phases out."
        )
    return labels


def _from_cells(mesh: Mesh, values: Floats, key: str, report: Report) -> tuple[Mesh, Any]:
    solid = values.reshape(len(values), -1).any(axis=1)
    mesh, kept = submesh(mesh, solid), values[solid]
    diagonal = kept if kept.ndim == 1 else np.einsum("nii->ni", kept)
    text = f"the cell data {key!r}, {span(diagonal)}"
    report.add("Coefficient", text + "; 0 is a hole" * (not solid.all()))
    # A function of points, so that it holds on a refined mesh too.
    return mesh, lambda points: kept[mesh.locate(points)[0]]


def _from_regions(mesh: Mesh, phases: dict[str, float], report: Report) -> tuple[Mesh, Any]:
    report.add("Coefficient", ", ".join(f"{value:g} in {name}" for name, value in phases.items()))
    if list(phases) == ["all"] and "all" not in mesh.regions:
        return mesh, phases["all"]
    solid = np.ones(len(mesh.cells), dtype=bool)
    for name in mesh.regions:
        if phases.get(name) == 0:
            solid[mesh.regions[name]] = False
            del phases[name]
    if not solid.any():
        raise InputError("--phases makes every region a hole. Give one a positive conductivity.")
    return (mesh if solid.all() else submesh(mesh, solid)), phases
