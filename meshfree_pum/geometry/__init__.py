"""Domains, meshes, their boundaries, quadrature and point location."""

from meshfree_pum.geometry.boundary_parts import SIDES, select_facets
from meshfree_pum.geometry.cutting import CORNERS, QUADRATIC, cut_into_simplices
from meshfree_pum.geometry.derived_meshes import refine, submesh
from meshfree_pum.geometry.domain import (
    Domain,
    as_domain,
    bounding_box,
    contains,
    measure,
    sample_boundary,
    sample_domain,
)
from meshfree_pum.geometry.extent import tolerance
from meshfree_pum.geometry.layout import Facets
from meshfree_pum.geometry.mesh import (
    Box,
    CellMesh,
    Grid,
    Mesh,
    boundary_facets,
    box_mesh,
    find_cells,
    pieces,
)
from meshfree_pum.geometry.polygon_mesher import mesh_polygon
from meshfree_pum.geometry.quadrature import (
    cell_quadrature,
    facet_quadrature,
    reference_centroid,
    reference_vertices,
    to_physical,
)
from meshfree_pum.geometry.storage import mesh_from_arrays, mesh_to_arrays
from meshfree_pum.geometry.topology import label_rows
from meshfree_pum.geometry.validation import as_length, as_points, check_cell_count, format_point

__all__ = [
    "CORNERS",
    "QUADRATIC",
    "SIDES",
    "Box",
    "CellMesh",
    "Domain",
    "Facets",
    "Grid",
    "Mesh",
    "as_domain",
    "as_length",
    "as_points",
    "boundary_facets",
    "bounding_box",
    "box_mesh",
    "cell_quadrature",
    "check_cell_count",
    "contains",
    "cut_into_simplices",
    "facet_quadrature",
    "find_cells",
    "format_point",
    "label_rows",
    "measure",
    "mesh_from_arrays",
    "mesh_polygon",
    "mesh_to_arrays",
    "pieces",
    "reference_centroid",
    "reference_vertices",
    "refine",
    "sample_boundary",
    "sample_domain",
    "select_facets",
    "submesh",
    "to_physical",
    "tolerance",
]
