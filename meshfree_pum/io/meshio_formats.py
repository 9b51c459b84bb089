"""The formats that meshio reads for us: VTK, XDMF and Netgen.

meshio prints a line and goes on where it skips cells. Catching that would swap the whole process's
streams, so whatever makes it print is refused or taken out before it gets there.
"""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.mesh_blocks import Block, Content, check_mesh_size, parsed, whole
from meshfree_pum.io.text import read_mesh_lines

_TAG_ARRAYS = ("gmsh:physical", "medit:ref", "netgen:index", "CellEntityIds")
_BOOKKEEPING = re.compile(r"(gmsh|medit|netgen|obj):.*|CellEntityIds|vtk.*")
_VTK_TYPES = [1, 3, 5, 7, 9, 10, 12, 13, 14, 21, 22, 23, 24, 25, 26, 27, 28, 29, 32, 35]
_VTK_NAMES = {2: "poly-vertex", 4: "poly-line", 6: "triangle strip", 8: "pixel", 11: "voxel"}
_VTK_NAMES |= {42: "general polyhedron"} | dict.fromkeys(range(68, 82), "Lagrange or Bézier")
# In format 5.1 VTK writes these types too, and meshio knows them only by their sizes.
_SIZED = {b"char": b"int8", b"short": b"int16", b"long": b"int64", b"vtkIdType": b"int32"}
_SIZED |= {b"unsigned_char": b"uint8", b"unsigned_short": b"uint16", b"unsigned_int": b"uint32"}
_SIZED |= {b"unsigned_long": b"uint64"}
_TYPED_LINE = re.compile(
    rb"(\n(?:SCALARS [!-~]{1,99}|[!-~]{1,99} \d{1,9} \d{1,18}) )(%s)\b" % b"|".join(_SIZED)
)
_NETGEN_CELLS = r"pointelements|edgesegments(gi[23]?)?|surfaceelements(gi|uv)?|volumeelements"
_NETGEN_NAMES = ("materials", "bcnames", "cd2names", "cd3names")


def read_vtk(stream: BinaryIO, path: Path) -> Content:
    """A legacy VTK file."""
    import meshio  # slow to import

    data = stream.read()
    binary = re.match(rb"# vtk.*\n.*\n\s*BINARY", data, re.IGNORECASE) is not None
    if binary:
        data += b"\n"  # which meshio needs after the last array, and Gmsh leaves out
    else:
        data = ("\n".join(read_mesh_lines(stream)).strip() + "\n").encode()
    if grid := re.search(rb"(?im)^ *DIMENSIONS((?:[ \t]+\d{1,18}){3})", data):
        check_mesh_size(math.prod(max(1, int(n)) for n in grid[1].split()), "its DIMENSIONS")
        # Grids are the same in format 5.1, where meshio expects a list of cells.
        data = data.replace(b"Version 5.1", b"Version 4.2", 1).replace(b" vtktypeint64", b" long")
    elif data.startswith(b"# vtk DataFile Version 5.1"):
        data = _TYPED_LINE.sub(lambda line: line[1] + b"vtktype" + _SIZED[line[2]], data)
    announced = 0
    if types := re.search(rb"(?im)^ *CELL_TYPES +(\d{1,18})[ \t\r]*\n", data):
        announced, rest = int(types[1]), data[types.end() :]
        if binary:
            _check_types(np.frombuffer(rest, ">i4", min(announced, len(rest) // 4)))
        else:
            words = re.split(rb"[A-Za-z]", rest, maxsplit=1)[0].split()
            _check_types(whole(parsed(words, "CELL_TYPES"), "CELL_TYPES"))
    with TemporaryDirectory() as folder, _explained("vtk"):
        Path(folder, "mesh.vtk").write_bytes(data)
        content = _content(meshio.vtk.read(str(Path(folder, "mesh.vtk"))))
    # Format 5.1 lists the cells' nodes apart from their types, which meshio does not compare.
    listed = re.search(rb"\nCELLS +\d+ +(\d{1,18})\s+OFFSETS", data)
    if listed and int(listed[1]) > sum(block.cells.size for block in content.blocks):
        raise InputError(
            "its cells have more nodes than their types allow, so it is cut short or damaged. "
            "Export it again."
        )
    return _counted(content, announced)


def read_vtu(stream: BinaryIO, path: Path) -> Content:
    """A VTK file in XML."""
    import meshio
    from meshio._exceptions import CorruptionError
    from meshio.vtu._vtu import VtuReader

    class Reader(VtuReader):
        def read_data(self, element: Any) -> Any:
            try:
                array = super().read_data(element)
            except CorruptionError as error:
                raise meshio.ReadError(str(error)) from None
            if element.get("Name") == "types" and array.dtype.kind in "iu":
                _check_types(array)
            return array

    data = stream.read()
    counts = re.findall(rb"""NumberOfCells\s*=\s*["']\s*(\d{1,18})""", data)
    with _explained("vtu"):
        file = Reader(str(path))
        mesh = meshio.Mesh(
            file.points, file.cells, file.point_data, file.cell_data, file.field_data
        )
        content = _content(mesh)
    return _counted(content, sum(map(int, counts)))


def read_xdmf(stream: BinaryIO, path: Path) -> Content:
    """An XDMF file with one grid."""
    import meshio

    with _explained("xdmf"):
        return _content(meshio.xdmf.read(str(path)))


def read_netgen(stream: BinaryIO, path: Path) -> Content:
    """Netgen's text format. Names are read here, as meshio keeps one index for each name."""
    import meshio

    sections: dict[str, list[str]] = {}
    body: list[str] = []
    lines = read_mesh_lines(stream)
    for line in map(str.strip, lines):
        if re.fullmatch(r"[a-z]\w+", line):
            body = sections.setdefault(line, [])
        elif line and not line.startswith("#"):
            body.append(" ".join(line.split()))
        if line == "endmesh":
            break
    if "mesh3d" not in sections:
        raise InputError(
            "it does not start with mesh3d, so it is not a Netgen mesh. If it holds raw voxels, "
            "give it the suffix .raw."
        )
    if "endmesh" not in sections and lines[-1].strip():
        raise InputError(
            "it ends amid a line, with no endmesh, so it is cut short. Export it again."
        )
    kept = ["mesh3d"]
    for name, (count, *rows) in ((name, body or ["-"]) for name, body in sections.items()):
        if name == "dimension":
            kept += [name, count]
        elif name == "points" or re.fullmatch(_NETGEN_CELLS, name):
            if name == "edgesegmentsgi2" and count == str(len(rows) / 2).removesuffix(".0"):
                rows = rows[::2]  # old versions give each segment a second line
            if count != str(len(rows)):
                raise InputError(
                    f"its section {name} announces {count:.20} lines and has {len(rows)}, so the "
                    "file is cut short or damaged. Export it again."
                )
            if name == "edgesegmentsgi3":  # newer than meshio: two nodes first, an index last
                name, rows = "edgesegments", [_old_segment(row) for row in rows]
            kept += [name, count, *rows]
        elif re.match(r"(edge|surface|volume)(segments|elements)", name):
            raise InputError(f"its section {name:.40} is not read. Export it in Gmsh's format.")
    with _explained("netgen"):
        mesh = meshio.netgen.read(io.StringIO("\n".join(kept) + "\n"))
        names = {
            (mesh.points.shape[1] - codim, int(line.split()[0])): line.split(maxsplit=1)[1]
            for codim, section in enumerate(_NETGEN_NAMES)
            for line in sections.get(section, [])[1:]
            if " " in line
        }
        return _content(mesh, names)


def _old_segment(row: str) -> str:
    numbers = row.split()
    index = whole(parsed(numbers[-1:], "an edge segment"), "an edge segment")[0]
    return " ".join([str(index + 1), "0", *numbers[:2]])


@contextmanager
def _explained(format: str) -> Iterator[None]:
    """meshio raises nearly any exception, on some sound files as on damaged ones."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"this format needs the package {error.name}: pip install {error.name}."
        ) from error
    except Exception as error:
        cause = str(error) or "it does not have that format's layout"
        raise InputError(
            f"meshio refuses it as {format} ({cause:.200}). It is cut short, or uses a part of the "
            "format that meshio lacks. Export it again, as one unstructured grid."
        ) from error


def _check_types(types: NDArray[Any]) -> None:
    if len(unknown := np.setdiff1d(types, _VTK_TYPES)):
        name = f" ({_VTK_NAMES[unknown[0]]})" if unknown[0] in _VTK_NAMES else ""
        raise InputError(
            f"it holds cells of VTK's type {unknown[0]}{name}, so meshio could read only a part of "
            "it. Cut them into triangles or tetrahedra, as ParaView's Tetrahedralize does."
        )


def _counted(content: Content, announced: int) -> Content:
    """meshio keeps only the last piece of a file, and as many cells as there are cell types."""
    if (found := sum(len(block.cells) for block in content.blocks)) < announced:
        raise InputError(
            f"it announces {announced} cells, but meshio finds {found}. It is cut short, or holds "
            "several pieces; save it again, in one piece."
        )
    return content


def _content(mesh: Any, names: dict[tuple[int, int], str] | None = None) -> Content:
    # Files that meshio has converted from Gmsh's keep the names as field data.
    names = names or {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,)
    }
    blocks = []
    for index, source in enumerate(mesh.cells):
        cells = whole(np.asarray(source.data), "its cells").reshape(
            len(source), -1 if len(source) else 1
        )
        block = Block(source.type, source.dim, cells)
        for key, values in mesh.cell_data.items():
            if key in _TAG_ARRAYS:
                block.add_tags(whole(np.ravel(values[index]), key), names)
            elif not _BOOKKEEPING.fullmatch(key):
                block.data[key] = values[index]
        blocks.append(block)
    unread = [f"point data {key!r}" for key in mesh.point_data if not _BOOKKEEPING.fullmatch(key)]
    return Content(np.asarray(mesh.points, np.float64), blocks, unread=unread)
