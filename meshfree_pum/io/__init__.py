"""Reading users' files, and writing results."""

from meshfree_pum.io.archive import load
from meshfree_pum.io.atomic import atomic_path, check_writable
from meshfree_pum.io.decks import read_deck
from meshfree_pum.io.meshes import read_mesh
from meshfree_pum.io.points import read_points
from meshfree_pum.io.rasters import read_described, read_raster
from meshfree_pum.io.vtu import check_suffix, write_series, write_solution

__all__ = [
    "atomic_path",
    "check_suffix",
    "check_writable",
    "load",
    "read_deck",
    "read_described",
    "read_mesh",
    "read_points",
    "read_raster",
    "write_series",
    "write_solution",
]
