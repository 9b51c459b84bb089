"""A mesh file's nodes, cells and groups, as meshio reads them, without its prints and exits."""

import io
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.io.gmsh import GmshGroups, is_binary_gmsh, take_groups
from meshfree_pum.io.inputs import decoding
from meshfree_pum.io.text import read_lines

# meshio's module for each suffix. Several of its other readers never return from a cut-off file.
FORMATS = {
    ".msh": "gmsh",
    ".vtu": "vtu",
    ".vtk": "vtk",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".inp": "abaqus",
    ".mesh": "medit",
    ".vol": "netgen",
    ".xml": "dolfin",
    ".obj": "obj",
    ".stl": "stl",
}
TEXT_FORMATS = ("gmsh", "vtk", "abaqus", "medit")
TAG_ARRAYS = ("gmsh:physical", "medit:ref", "netgen:index", "CellEntityIds")
# Complaints that lose no cell: about Gmsh's partition numbers, and Medit's ridges and tangents.
HARMLESS = (
    r"Warning: (The file contains tag data that couldn't be processed"
    r"|Meshio doesn't know keyword \w+\. Skipping)\."
)


@dataclass(frozen=True)
class Block:
    """Cells (n, nodes) of one kind, and a mask (n,) for each group that holds some of them."""

    kind: str
    dim: int
    cells: Ints
    groups: dict[str, Bools] = field(default_factory=dict)


def read_blocks(stream: BinaryIO, path: Path) -> tuple[Floats, list[Block]]:
    """The nodes and the non-empty blocks of cells in the file `path`, which is open as `stream`."""
    format = FORMATS.get(path.suffix.lower())
    if format is None:
        raise InputError(
            f"{path.suffix!r} is not the suffix of a mesh format that is read here: "
            f"{', '.join(FORMATS)}. `meshio convert` turns many other formats into these."
        )
    with decoding("mesh file"), TemporaryDirectory() as folder:
        original = data = stream.read()
        if format in TEXT_FORMATS and not _is_ready(data):
            data = _plain_text(stream)
        data, gmsh = take_groups(data) if format == "gmsh" else (data, GmshGroups())
        if data is not original:
            path = Path(folder, "mesh" + path.suffix.lower())
            path.write_bytes(data)
        if format == "abaqus":
            _check_abaqus(data)
        mesh = _read_quietly(format, path)
        if format in ("vtk", "vtu"):
            _check_vtk(data, sum(map(len, mesh.cells)))
        blocks = [_block(mesh, i, gmsh) for i, cells in enumerate(mesh.cells) if len(cells)]
    return mesh.points, blocks


def _check_vtk(data: bytes, found: int) -> None:
    """meshio keeps only the last piece of a file, and as many cells as there are cell types."""
    counts = re.findall(rb"""(?:NumberOfCells\s*=\s*["']|\nCELL_TYPES)\s*(\d+)""", data)
    if found < (claimed := sum(map(int, counts))):
        raise InputError(
            f"it announces {claimed} cells, but meshio finds {found}. It is cut short, or holds "
            "several pieces; save it again, in one piece."
        )


def _check_abaqus(data: bytes) -> None:
    """meshio keeps only the last list of nodes, and gives the i-th ELSET to the i-th *ELEMENT."""
    if len(re.findall(rb"(?im)^\*node\s*(?:,|$)", data)) > 1:
        raise InputError(
            "it has several *NODE sections. Merge its parts into one, and export that."
        )
    headers = re.findall(rb"(?im)^\*element\s*,.*", data)
    names = [name for line in headers for name in re.findall(rb"(?i)elset\s*=\s*([^,\r]+)", line)]
    if names and len(set(names)) < len(headers):
        raise InputError(
            "meshio would mix up its element sets. Give every *ELEMENT line an ELSET of its own, "
            "or none of them, and define shared sets with *ELSET."
        )


def _is_ready(data: bytes) -> bool:
    """Whether meshio can take these bytes as they are: a binary file, or plain ASCII text."""
    if is_binary_gmsh(data) or re.match(rb"# vtk.*\n.*\n\s*BINARY", data, re.IGNORECASE):
        return True
    return data.isascii() and not re.search(rb"\A\s|\r(?!\n)|[\0\x1a]", data)


def _plain_text(stream: BinaryIO) -> bytes:
    try:
        lines = read_lines(stream)
    except InputError:
        raise InputError(
            "it is neither text of at most 1 GiB nor the binary form of the format that its suffix "
            "names. Check the suffix, or export the mesh again."
        ) from None
    return ("\n".join(lines).strip() + "\n").encode()


def _read_quietly(format: str, path: Path) -> Any:
    import meshio  # slow to import

    printed = io.StringIO()
    try:
        # `meshio.read` prints and exits where the format's own reader raises.
        with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh = getattr(meshio, format).read(str(path))
    except ImportError as error:
        raise InputError(
            f"this format needs the package {error.name}: pip install {error.name}."
        ) from error
    except (SystemExit, meshio.ReadError, MemoryError) as error:
        cause = str(error) or "it does not have that format's layout"
        raise InputError(
            f"meshio refuses it as {format} ({cause:.200}). Export it again."
        ) from None
    # meshio reports cells that it skips, and a file that is cut short, only by printing.
    text = " ".join(re.sub(r"\x1b\[[0-9;]*m", "", printed.getvalue()).split())
    if complaint := re.sub(HARMLESS, "", text).strip():
        raise InputError(
            f"meshio could read only a part of it ({complaint:.200}). Export it again, with "
            "triangles or tetrahedra."
        )
    return mesh


def _block(mesh: Any, index: int, gmsh: GmshGroups) -> Block:
    source = mesh.cells[index]
    if source.type.startswith("polyhedron"):
        raise InputError("it holds general polyhedra, which cannot be cut here. Export tetrahedra.")
    block = Block(source.type, source.dim, np.asarray(source.data).astype(np.int64))

    def add(name: str, members: Any) -> None:
        if np.size(members):
            block.groups.setdefault(name, np.zeros(len(source), dtype=bool))[members] = True

    # Files that meshio has converted from Gmsh's keep the names as field data.
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,)
    } | gmsh.names
    for key in TAG_ARRAYS:
        if key in mesh.cell_data:
            tags = np.ravel(mesh.cell_data[key][index]).astype(np.int64)
            for tag in np.unique(tags[tags != 0]).tolist():
                add(names.get((block.dim, tag), str(tag)), tags == tag)
    if gmsh.entities:
        entity = int(mesh.cell_data["gmsh:geometrical"][index][0])
        for tag in gmsh.entities.get((block.dim, entity), []):
            add(names.get((block.dim, tag), str(tag)), np.arange(len(source)))
    for name, members in mesh.cell_sets.items():
        if name.startswith("gmsh:"):
            continue
        # An Abaqus set that is made of other sets arrives as a list of them.
        for part in members if all(isinstance(m, list) for m in members) else [members]:
            if index < len(part) and part[index] is not None:
                add(name, np.asarray(part[index], dtype=np.int64))
    return block
