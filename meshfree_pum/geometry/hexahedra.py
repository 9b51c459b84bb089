"""The cells of a reservoir grid: hexahedra that share no vertices, and may be thrown or pinched."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.extent import Extent, tolerance
from meshfree_pum.geometry.layout import Facets, Layout
from meshfree_pum.geometry.point_search import search_tree, tree_tables
from meshfree_pum.geometry.reference_cells import corners, cube_cut, determinants
from meshfree_pum.geometry.topology import components
from meshfree_pum.geometry.validation import as_floats, as_indices

_FLAT = 1e-9  # a tetrahedron's share of its cell, below which it holds no point


class Hexahedra(Layout):
    """n cells with the `vertices` (n, 8, 3), of which the `pairs` (m, 2) are joined.

    The `facets` are the faces on the grid's logical sides. `indices` (n, 3) are the cells' logical
    places, and `numbers` (n,) their numbers before any was dropped. A cell's reference map is the
    affine one that fits its vertices best.
    """

    simplex = False

    def __init__(
        self, box: Extent, vertices: Floats, volumes: Floats, indices: Ints, numbers: Ints,
        pairs: Ints, facets: Facets,
    ) -> None:  # fmt: skip
        super().__init__(vertices.reshape(-1, 3), np.arange(8 * len(vertices)).reshape(-1, 8), box)
        self._vertices, self._volumes, self.facets = vertices, volumes, facets
        self.indices, self.numbers, self.pairs = indices, numbers, pairs

    def centroids(self) -> Floats:
        return np.einsum("nci->ni", self._vertices) / 8

    def volumes(self) -> Floats:
        return self._volumes

    def origins(self, cells: Ints | slice) -> Floats:
        return self._vertices[cells].mean(axis=1) - self.jacobians(cells).sum(axis=2) / 2

    def jacobians(self, cells: Ints | slice) -> Floats:
        vertices = self._vertices[cells]
        return (vertices - vertices[:, :1]).swapaxes(1, 2) @ (corners(3, False) / 2 - 0.25)

    def extents(self, cells: Ints) -> Floats:
        return np.ptp(self._vertices[cells], axis=1)

    def places(self) -> Floats:
        return self.indices.astype(np.float64)

    def pieces(self) -> tuple[int, Ints]:
        return components(self.count, *self.pairs.T)

    def on_side(self, axis: int, end: int) -> Bools:
        return self.facets.sides == 2 * axis + end

    def subset(self, keep: Bools) -> Layout:
        number, old = np.cumsum(keep) - 1, self.facets
        kept = keep[old.cells]
        return Hexahedra(
            self.box,
            self._vertices[keep],
            self._volumes[keep],
            self.indices[keep],
            self.numbers[keep],
            number[self.pairs[keep[self.pairs].all(axis=1)]],
            Facets(number[old.cells[kept]], old.sides[kept], old.centroids[kept], old.areas[kept]),
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        cells = {"hexahedra": self._vertices, "volumes": self._volumes, "indices": self.indices}
        facets = {f"facet_{name}": getattr(self.facets, name) for name in Facets.__annotations__}
        return cells | facets | {"pairs": self.pairs}

    @classmethod
    def from_arrays(cls, box: Extent, arrays: Mapping[str, np.ndarray]) -> "Hexahedra":
        n, f = len(arrays["hexahedra"]), len(arrays["facet_cells"])

        def checked(name: str, *shape: int, limit: int | None = None) -> np.ndarray:
            array = arrays[name]
            if array.shape != shape or not np.isfinite(array).all():
                raise InputError(f"its {name} are not {shape} finite numbers.")
            if limit is None:
                return as_floats(array, name)
            return as_indices(array, limit, name, "places").reshape(shape)

        return cls(
            box,
            checked("hexahedra", n, 8, 3),
            checked("volumes", n),
            checked("indices", n, 3, limit=2**31),
            np.arange(n),
            checked("pairs", len(arrays["pairs"]), 2, limit=n),
            Facets(
                checked("facet_cells", f, limit=n),
                checked("facet_sides", f, limit=6),
                checked("facet_centroids", f, 3),
                checked("facet_areas", f),
            ),
        )

    def search(self, points: Floats, cells: Ints, xi: Floats) -> int:
        owners, tables = self._tetrahedra
        outside = search_tree(points, cells, xi, *tables)
        inside = cells >= 0
        cells[inside] = owners[cells[inside]]
        xi[inside] = self._reference(points[inside], cells[inside])
        return outside

    def snap(self, points: Floats, cells: Ints, xi: Floats) -> None:
        outside = cells < 0
        cells[outside] = KDTree(self.centroids()).query(points[outside])[1]
        xi[outside] = self._reference(points[outside], cells[outside])

    def _reference(self, points: Floats, cells: Ints) -> Floats:
        offsets = (points - self.origins(cells))[..., None]
        return np.linalg.solve(self.jacobians(cells), offsets)[..., 0].clip(0, 1)

    @cached_property
    def _tetrahedra(self) -> tuple[Ints, tuple]:
        """Six to a cell, but for flat ones: each one's cell, and the tables for a search."""
        # With one cut for all cells, neighbours split a warped face along the same diagonal.
        parts = self._vertices[:, cube_cut(3, True)[0]].reshape(-1, 4, 3)
        sizes = abs(determinants(parts[:, 1:] - parts[:, :1])) / 6
        solid = np.flatnonzero(sizes > _FLAT * self._volumes.repeat(6))
        slack = float(tolerance(self.box).max())
        return solid // 6, tree_tables(parts[solid].swapaxes(0, 1), slack)
