"""Text formats whose numbers would pass for a table, and are not one."""

import re

from meshfree_pum.errors import InputError

_MESH = "Read it with read_mesh; on the command line, give it its usual suffix and use `solve`."
_GRID = "Convert it to an ESRI ASCII grid, as `gdal_translate -of AAIGrid` does."
_FORMATS = [
    (r"\A# vtk DataFile|<VTKFile", "a VTK file", _MESH),
    (r"^\$MeshFormat", "a Gmsh mesh", _MESH),
    (r"^\*(node|part) *(,|$)|\A\*heading *$", "an Abaqus mesh", _MESH),
    (r"^ *MeshVersionFormatted", "a Medit mesh", _MESH),
    (r"^mesh3d *$", "a Netgen mesh", _MESH),
    (r"^ *facet normal ", "an STL mesh", _MESH),
    (r"^(v( +[-+.\de]+){3} *\n){3}", "an OBJ mesh", _MESH),
    (r"\A<(\?xml|dolfin)", "an XML file", "If it is a mesh, read it with read_mesh."),
    (r"\A(ply\nformat |OFF *$)", "a PLY or OFF mesh", "`meshio convert` turns it into .vtu."),
    (r"\A%%MatrixMarket", "a Matrix Market file", "Load it with scipy.io.mmread, and save .npy."),
    (r"\ADSAA *$", "a Surfer grid", _GRID),
    (r"^north: .*\nsouth: ", "a GRASS ASCII grid", _GRID),
    (r"^@.*, *GRID *,", "a ZMAP grid", _GRID),
    (r"\A-996 +\d+ .*\n.*\n.*\n *0( +0){6} *$", "an Irap grid", "Export it as an ESRI ASCII grid."),
    (
        r"^ *zone\b.*\b(block|fe[a-z]+)\b",
        "a Tecplot file in blocks or with elements",
        "Export a table with one row for each cell.",
    ),
]


def refuse_other_text(lines: list[str]) -> None:
    """Refuse, by its name, a file that is recognised as something other than a table."""
    head = "\n".join(line[:200] for line in lines[:60]).strip()
    for pattern, name, remedy in _FORMATS:
        if re.search(pattern, head, re.IGNORECASE | re.MULTILINE):
            raise InputError(f"it is {name}, not a table. {remedy}")
