"""Domains, meshes, their boundaries, quadrature and point location."""

from meshfree_pum.geometry.box import Box, tolerance
from meshfree_pum.geometry.cutting import CORNERS, QUADRATIC, cut_into_simplices
from meshfree_pum.geometry.domain import Domain, as_domain, bounding_box, contains, measure
from meshfree_pum.geometry.facets import SIDES, Facets, boundary_facets, select_facets
from meshfree_pum.geometry.mesh import CellMesh, Grid, Mesh, box_mesh
from meshfree_pum.geometry.nearest import find_cells
from meshfree_pum.geometry.parts import pieces, submesh
from meshfree_pum.geometry.points import as_length, as_points, check_cell_count, format_point
from meshfree_pum.geometry.polygon import mesh_polygon
from meshfree_pum.geometry.quadrature import (
    cell_quadrature,
    facet_quadrature,
    reference_centroid,
    reference_vertices,
    to_physical,
)
from meshfree_pum.geometry.refinement import refine
from meshfree_pum.geometry.sampling import sample_boundary, sample_domain
from meshfree_pum.geometry.storage import mesh_from_arrays, mesh_to_arrays
from meshfree_pum.geometry.topology import label_rows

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
