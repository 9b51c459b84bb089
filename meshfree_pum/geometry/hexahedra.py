"""The cells of a reservoir grid: hexahedra that share no vertices, and may be thrown or pinched."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.extent import Extent, tolerance
from meshfree_pum.geometry.layout import Facets, Layout
from meshfree_pum.geometry.point_search import box_tree
from meshfree_pum.geometry.reference_cells import corners, side_vertices
from meshfree_pum.geometry.topology import components
from meshfree_pum.geometry.validation import as_floats, as_indices
from meshfree_pum.linalg.native import compiled, subroutine

_FLAT = 1e-12  # a tetrahedron's height over an edge, below which it holds no point
_FACES = np.ascontiguousarray(side_vertices(3, False)[:, [0, 1, 3, 2]])  # around each face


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
        _search(points, cells, *self._tables)
        inside = cells >= 0
        xi[inside] = self._reference(points[inside], cells[inside])
        return int(np.count_nonzero(~inside))

    def snap(self, points: Floats, cells: Ints, xi: Floats) -> None:
        outside = cells < 0
        cells[outside] = KDTree(self.centroids()).query(points[outside])[1]
        xi[outside] = self._reference(points[outside], cells[outside])

    def _reference(self, points: Floats, cells: Ints) -> Floats:
        offsets = (points - self.origins(cells))[..., None]
        return np.linalg.solve(self.jacobians(cells), offsets)[..., 0].clip(0, 1)

    @cached_property
    def _tables(self) -> tuple:
        slack = float(tolerance(self.box).max())
        lower, upper = self._vertices.min(axis=1) - slack, self._vertices.max(axis=1) + slack
        return *box_tree(lower, upper), lower, upper, self._vertices, _FACES, slack


@compiled
def _search(
    points: Floats, cells: Ints, boxes: Floats, items: Ints, lower: Floats, upper: Floats,
    vertices: Floats, faces: Ints, slack: float,
) -> None:  # fmt: skip
    """A cell is 24 tetrahedra, each on its centre, a face's centre and an edge of that face.

    So neighbours cut a warped face alike, and even a thin, warped cell holds its own centre.
    """
    stack, corner = np.empty(64, np.int64), np.empty((4, 3))
    for p in range(len(points)):
        cells[p], best, stack[0], top = -1, slack, 1, 1
        while top:
            top -= 1
            node = stack[top]
            if not _within(points[p], boxes[node, 0], boxes[node, 1]):
                continue
            if node < len(items):
                stack[top], stack[top + 1] = 2 * node + 1, 2 * node
                top += 2
                continue
            for cell in items[node - len(items)]:
                if not _within(points[p], lower[cell], upper[cell]):
                    continue
                for part in range(24):
                    face, edge = faces[part // 4], part % 4
                    for a in range(3):  # relative to the point
                        corner[0, a], corner[1, a] = 0.0, 0.0
                        for v in range(8):
                            corner[0, a] += (vertices[cell, v, a] - points[p, a]) / 8
                        for v in face:
                            corner[1, a] += (vertices[cell, v, a] - points[p, a]) / 4
                        corner[2, a] = vertices[cell, face[edge], a] - points[p, a]
                        corner[3, a] = vertices[cell, face[(edge + 1) % 4], a] - points[p, a]
                    gap = _beyond(corner)
                    if gap <= best:
                        cells[p], best = cell, gap
                if best <= 0:
                    top = 0
                    break


@subroutine
def _within(point: Floats, lower: Floats, upper: Floats) -> bool:
    inside = True
    for a in range(3):
        inside &= lower[a] <= point[a] <= upper[a]
    return inside


@subroutine
def _beyond(corner: Floats) -> float:
    """How far the origin lies outside a tetrahedron's farthest plane; infinite if it is flat."""
    gap = -np.inf
    for i in range(4):
        a, b, c = corner[(i + 1) % 4], corner[(i + 2) % 4], corner[(i + 3) % 4]
        height, offset, square, reach = 0.0, 0.0, 0.0, 0.0
        for x in range(3):
            y, z = (x + 1) % 3, (x + 2) % 3
            normal = (b[y] - a[y]) * (c[z] - a[z]) - (b[z] - a[z]) * (c[y] - a[y])
            height, offset = height + normal * (corner[i, x] - a[x]), offset + normal * a[x]
            square, reach = square + normal**2, reach + (corner[i, x] - a[x]) ** 2
        if not height**2 > _FLAT**2 * square * reach:
            return np.inf
        gap = max(gap, np.sign(height) * offset / np.sqrt(square))
    return gap
