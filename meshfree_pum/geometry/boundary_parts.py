"""The names and predicates that select parts of a mesh's boundary."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.layout import Facets
from meshfree_pum.geometry.mesh import CellMesh, boundary_facets
from meshfree_pum.geometry.topology import all_facets, find_rows
from meshfree_pum.geometry.validation import format_point

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


def select_facets(mesh: CellMesh, where: str | Callable[[Floats], ArrayLike]) -> Ints:
    """Ascending indices into `boundary_facets(mesh)`; never empty.

    `where` is a tag of the mesh, "all", a side of `mesh.bounds`, or a predicate, which is given the
    facets' centroids. A tag goes before a built-in name.
    """
    facets = boundary_facets(mesh)
    sides = SIDES[: 2 * mesh.dim]
    if callable(where):
        return _satisfying(facets, where)
    if not isinstance(where, str) or where not in (*mesh.boundaries, "all", *sides):
        known = ", ".join(repr(name) for name in dict.fromkeys([*mesh.boundaries, *sides, "all"]))
        raise InputError(
            f"Unknown boundary {where!r}. The known names are {known}; in Python, a function of "
            "points that returns booleans also selects a part of the boundary."
        )
    if where in mesh.boundaries:
        return _tagged(mesh, where)
    if where == "all":
        return np.arange(len(facets))
    axis, end = divmod(sides.index(where), 2)
    chosen = np.flatnonzero(mesh.layout.on_side(axis, end))
    if len(chosen) == 0:
        level = (mesh.bounds.lower, mesh.bounds.upper)[end][axis]
        names = "".join(f"{name!r}, " for name in mesh.boundaries)
        raise InputError(
            f"Boundary {where!r} is empty: no facet lies in the plane {where[0]} = {level:.12g}, "
            f"as the domain is curved, pointed or all holes there. Use {names}'all', another side "
            "or, in Python, a predicate."
        )
    return chosen


def _satisfying(facets: Facets, predicate: Callable[[Floats], ArrayLike]) -> Ints:
    name = getattr(predicate, "__name__", repr(predicate))
    answer = np.asarray(predicate(facets.centroids.copy()))
    if answer.dtype != bool or answer.shape not in ((len(facets),), (len(facets), 1)):
        raise InputError(
            f"The boundary predicate {name} must turn points of shape {facets.centroids.shape} "
            f"into booleans of shape ({len(facets)},), but gave {answer.dtype} of shape "
            f"{answer.shape}. An example is lambda p: p[:, 0] < 0.5."
        )
    if not answer.any():
        low, high = facets.centroids.min(axis=0), facets.centroids.max(axis=0)
        raise InputError(
            f"The boundary predicate {name} selects no facet. It is tested at the centroids of the "
            f"boundary facets, which lie between {format_point(low)} and {format_point(high)}. "
            "Widen it, or use a finer mesh."
        )
    return np.flatnonzero(answer)


def _tagged(mesh: CellMesh, name: str) -> Ints:
    tagged = mesh.boundaries[name]
    if len(tagged) == 0:
        raise InputError(f"Boundary {name!r} has no facets in this mesh. Choose another.")
    found = find_rows(tagged, mesh.layout.facet_vertices)
    if (found < 0).any():
        stray = tagged[found < 0]
        interior = find_rows(stray[:1], all_facets(mesh.cells))[0] >= 0
        raise InputError(
            f"The tag {name!r} is not part of the boundary: {len(stray)} of its {len(tagged)} "
            f"facets are {'interior' if interior else 'not facets of any cell'}, such as the one "
            f"at {format_point(mesh.points[stray[0]].mean(axis=0))}. Select boundary facets with "
            "another tag or, in Python, a predicate."
        )
    return np.unique(found)
