"""Parts of a mesh: the cells that a mask keeps, and the connected pieces."""

from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Bools, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.mesh import CellMesh, Grid, box_mesh, trusted_mesh
from meshfree_pum.geometry.topology import all_facets, components, label_rows, split_pinches

AnyMesh = TypeVar("AnyMesh", bound=CellMesh)


def pieces(mesh: CellMesh) -> tuple[int, Ints]:
    """The number of pieces that share no vertex with each other, and each cell's piece (nc,)."""
    lattice = mesh._lattice
    if lattice is None:
        rest = mesh.cells[:, 1:]
        first = np.broadcast_to(mesh.cells[:, :1], rest.shape)
        count, label = components(len(mesh.points), first, rest)
        return count, label[mesh.cells[:, 0]]
    if lattice.mask is None:
        return 1, np.zeros(len(mesh.cells), dtype=np.int64)
    from scipy import ndimage  # slow to import, and only holes need it

    label, count = ndimage.label(lattice.mask)
    return int(count), np.repeat(label[lattice.mask].astype(np.int64) - 1, lattice.per_pixel)


def submesh(mesh: AnyMesh, keep: ArrayLike) -> AnyMesh:
    """The cells where `keep` (nc,) is true, in their order, with regions, tags and `bounds`.

    Cells that are left touching only at a corner or along an edge do not share vertices there.
    """
    keep = np.asarray(keep)
    if keep.dtype != bool or keep.shape != (len(mesh.cells),):
        raise InputError(
            f"A cell mask must be booleans of shape ({len(mesh.cells)},), not {keep.dtype} of "
            f"shape {keep.shape}."
        )
    if not keep.any():
        raise InputError("Every cell is a hole, so no domain is left. Keep at least one cell.")
    if keep.all():
        return mesh
    lattice = mesh._lattice
    if lattice is not None and not mesh.regions and not mesh.boundaries:
        by_pixel = keep.reshape(-1, lattice.per_pixel)
        if (by_pixel == by_pixel[:, :1]).all():
            mask = np.ones(lattice.shape, bool) if lattice.mask is None else lattice.mask.copy()
            np.place(mask, mask.copy(), by_pixel[:, 0])
            build = box_mesh if lattice.simplex else Grid
            return cast(AnyMesh, build(lattice.box, lattice.shape, mask))
    return cast(AnyMesh, _simplex_submesh(mesh, keep))


def _simplex_submesh(mesh: CellMesh, keep: Bools) -> CellMesh:
    old = mesh.cells[keep]
    cells, origin = split_pinches(old)
    number = np.cumsum(keep) - 1
    regions: dict[str, Ints] = {
        name: number[members[keep[members]]] for name, members in mesh.regions.items()
    }
    boundaries = {}
    for name, tagged in mesh.boundaries.items():
        near = np.isin(old, tagged).sum(axis=1) >= mesh.dim
        label, _ = label_rows(np.concatenate([tagged, all_facets(old[near])]))
        facets = all_facets(cells[near])[np.isin(label[len(tagged) :], label[: len(tagged)])]
        boundaries[name] = facets[label_rows(facets)[1]]
    return trusted_mesh(mesh.points[origin], cells, regions, boundaries, mesh.bounds)
