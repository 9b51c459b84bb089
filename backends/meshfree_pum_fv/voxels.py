"""The conductances of equal voxels. A voxel's star is itself and the next one along each axis."""

import numpy as np

from meshfree_pum.arrays import Floats, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.fine.volume_cells import Conduction
from meshfree_pum.geometry import Grid, boundary_facets, format_point, reference_centroid
from meshfree_pum.problem import Coefficient, sample_coefficient

_ROUNDING = 1e-12  # an entry off the diagonal, against the two on it


def conduction(grid: Grid, coefficient: Coefficient) -> Conduction:
    a = _diagonal(sample_coefficient(coefficient, grid, reference_centroid(grid))[:, 0], grid)
    if not a.all():  # only a new coefficient can have holes where the mesh has none
        raise InputError(
            "The new coefficient is 0 in cells of the mesh. Keep the same zero pixels, or "
            "discretize the new problem afresh."
        )
    n, d, mask = len(a), grid.dim, grid.layout.mask
    kept = np.ones(grid.shape, bool) if mask is None else mask
    own = np.arange(n)
    number = np.full(grid.shape, -1, np.int32 if n < 2**31 else np.int64)
    number[kept] = own
    axial = np.broadcast_to(a.reshape(n, -1), (n, d))
    # A half cell conducts A times its face's area, over half its length.
    factors = 2 * (grid.spacing.prod() / grid.spacing) / grid.spacing
    stars, conductances = np.empty((n, d + 1), np.int64), np.zeros((n, d + 1))
    stars[:, 0] = own
    for axis in range(d):
        following = np.roll(number, -1, axis)
        np.moveaxis(following, axis, 0)[-1] = -1
        others = following[kept]
        for part in chunks(n, 1 << 16):
            joined = others[part] >= 0
            stars[part, axis + 1] = other = np.where(joined, others[part], own[part])
            resistance = 1 / axial[part, axis] + 1 / axial[other, axis]
            conductances[part, axis + 1] = joined * factors[axis] / resistance
    facets = boundary_facets(grid)
    normals = facets.sides // 2
    return Conduction(stars, conductances, factors[normals] * axial[facets.cells, normals], a)


def _diagonal(a: Floats, grid: Grid) -> Floats:
    if a.ndim < 3:
        return a
    diagonal = np.einsum("nii->ni", a).copy()
    for i, j in zip(*np.triu_indices(grid.dim, 1), strict=True):
        turned = abs(a[:, i, j]) > _ROUNDING * np.sqrt(diagonal[:, i]) * np.sqrt(diagonal[:, j])
        if turned.any():
            cell = turned.argmax()
            raise InputError(
                f"The coefficient at {format_point(grid.centroids[cell])} is the full tensor "
                f"{a[cell].tolist()}, but 'fv' sees only the flow across each face, and takes "
                "scalars and diagonal tensors. Use the backend 'grid' or 'skfem'."
            )
    return diagonal
