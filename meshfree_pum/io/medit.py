"""Medit's text format, which Gmsh, Mmg, TetGen and FreeFEM write."""

import re
from pathlib import Path
from typing import BinaryIO

from meshfree_pum.errors import InputError
from meshfree_pum.io.mesh_blocks import Content, block_of, node_count, parsed, whole
from meshfree_pum.io.text import read_mesh_lines

# Gmsh writes quadrilaterals and hexahedra of second order under the keyword of the first.
_KINDS = {
    "edges": ["line"],
    "edgesp2": ["line3"],
    "triangles": ["triangle"],
    "trianglesp2": ["triangle6"],
    "quadrilaterals": ["quad", "quad8", "quad9"],
    "quadrilateralsq2": ["quad9"],
    "tetrahedra": ["tetra"],
    "tetrahedrap2": ["tetra10"],
    "prisms": ["wedge", "wedge15", "wedge18"],
    "pyramids": ["pyramid"],
    "hexahedra": ["hexahedron", "hexahedron20", "hexahedron27"],
    "hexaedra": ["hexahedron"],
    "hexahedraq2": ["hexahedron27"],
}
# What meshers note about the geometry, which changes no cell.
_NOTES = re.compile(
    r"meshversionformatted|identifier|geometry|corners|ridges|required\w+|normals?(at\w+)?"
    r"|tangents?(at\w+)?|subdomainfrom\w+|\w+ongeometric\w+|angleofcornerbound|boundingbox"
    r"|parallel\w+|solat\w+|time|iterations"
)
_KEYWORD = re.compile(r"(?<!\S)(?!(?:nan|inf)\b)([a-z]\w*)(?!\S)")


def read_medit(stream: BinaryIO, path: Path) -> Content:
    """The vertices and cells, grouped by their reference numbers."""
    text = re.sub(r'#.*|"[^"\n]*"', "", "\n".join(read_mesh_lines(stream))).lower()
    _, *parts = _KEYWORD.split(text)
    keywords, bodies = parts[::2], parts[1::2]
    if "meshversionformatted" not in keywords:
        other = "an MFEM mesh, " * ("mfem" in keywords)
        raise InputError(
            f"it has no MeshVersionFormatted, so it is {other}not a Medit mesh. Export it as .vtk "
            "or from Gmsh."
        )
    dim, points, blocks = 0, None, []
    for keyword, body in zip(keywords, bodies, strict=True):
        where = f"its section {keyword.title():.40}"
        if keyword == "end":
            break
        if _NOTES.fullmatch(keyword):
            continue
        if keyword not in ("dimension", "vertices", *_KINDS):
            raise InputError(
                f"{where} is not read, or is cut short. Export cells of first or second order."
            )
        numbers = parsed(body.split(), where)
        count = int(whole(numbers[:1], where).sum())
        if keyword == "dimension":
            dim = count
            continue
        if keyword == "vertices" and (dim not in (1, 2, 3) or points is not None):
            raise InputError("it needs a Dimension of 2 or 3, and then Vertices once. Correct it.")
        widths = {node_count(kind) + 1: kind for kind in _KINDS.get(keyword, [])} or {dim + 1: ""}
        width = next((w for w in widths if count * w == len(numbers) - 1), None)
        if width is None:
            raise InputError(
                f"{where} announces {count:,} rows of {min(widths)} numbers, and holds "
                f"{len(numbers[1:]):,} numbers. It is cut short; export it again."
            )
        rows = numbers[1:].reshape(count, width)
        if keyword == "vertices":
            points = rows[:, :dim]
        else:
            blocks.append(block_of(widths[width], whole(rows[:, :-1], where) - 1))
            blocks[-1].add_tags(whole(rows[:, -1], where), {})
    if points is None:
        raise InputError("it has no Vertices, so it is cut short or empty. Export it again.")
    return Content(points, blocks, open_ended="end" not in keywords)
