"""OBJ and STL files, which hold flat 2D meshes here."""

import re
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.mesh_blocks import Content, block_of, parsed, whole
from meshfree_pum.io.text import quoted, read_mesh_lines

_MAX_GROUPS = 100
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_obj(stream: BinaryIO, path: Path) -> Content:
    """Faces and lines, grouped by their groups, objects and materials."""
    lines = read_mesh_lines(stream)
    coordinates: list[str] = []
    # Each cell's kind, groups, nodes, and the number of vertices above it.
    cells: list[tuple[str, tuple[str, ...], list[str], int]] = []
    current: dict[str, list[str]] = {}
    names: tuple[str, ...] = ()
    for line in "\n".join(lines).replace("\\\n", " ").split("\n"):
        keyword, *words = line.partition("#")[0].split() or [""]
        keyword = keyword.lower()
        if len(words) < {"v": 2, "f": 3, "l": 2}.get(keyword, 0):
            raise InputError(
                f"the line {quoted(line)} lacks numbers, so the file is cut short or damaged. "
                "Export it again."
            )
        if keyword == "v":
            coordinates += [*words, "0"][:3]
        elif keyword in ("f", "l"):
            nodes, above = [word.partition("/")[0] for word in words], len(coordinates) // 3
            if keyword == "l":
                cells += [("line", names, nodes[i : i + 2], above) for i in range(len(nodes) - 1)]
            elif len(nodes) > 4:
                raise InputError(
                    f"it holds a polygon of {len(nodes)} corners, which cannot be cut here. Export "
                    "triangles."
                )
            else:
                cells.append(("triangle" if len(nodes) == 3 else "quad", names, nodes, above))
        elif keyword in ("g", "o", "usemtl"):
            current[keyword] = words if keyword == "g" else [" ".join(words)]
            if len(current[keyword]) > _MAX_GROUPS:
                raise InputError(f"a line names over {_MAX_GROUPS} groups, the limit. Keep fewer.")
            names = tuple(name for group in current.values() for name in group if name)
        elif keyword in ("surf", "call"):
            raise InputError(f"its statement {keyword!r} is not read. Export triangles.")
    blocks = []
    for (kind, names), group in groupby(cells, key=lambda cell: cell[:2]):
        run = list(group)
        numbers = whole(parsed([word for cell in run for word in cell[2]], "a face"), "a face")
        numbers = numbers.reshape(len(run), -1)
        # Negative numbers count back from the last vertex so far.
        counts = np.array([cell[3] for cell in run])[:, None]
        blocks.append(block_of(kind, np.where(numbers < 0, numbers + counts, numbers - 1)))
        for name in names:
            blocks[-1].add(name)
    points = parsed(coordinates, "a vertex").reshape(-1, 3)
    last = next((line.strip() for line in reversed(lines) if line.strip()), "")
    open_ended = re.match(r"#\s*(end|eof)\b", last, re.IGNORECASE) is None
    return Content(points, blocks, open_ended=open_ended, unterminated=bool(lines[-1].strip()))


def read_stl(stream: BinaryIO, path: Path) -> Content:
    """Triangles, joined where their corners are equal. Several solids become groups."""
    data = stream.read()
    if not data:
        raise InputError("it is empty. Export it again.")
    count = int.from_bytes(data[80:84], "little")
    if len(data) == 84 + count * _FACET.itemsize:
        return _joined(np.frombuffer(data, _FACET, offset=84)["corners"].astype(np.float64), [])
    try:
        lines = read_mesh_lines(stream)
    except InputError:
        lines = []
    if not any(re.match(r"\s*(solid|facet)", line, re.IGNORECASE) for line in lines[:20]):
        raise InputError(
            f"it is not a text STL, and as a binary one of {count:,} triangles it needs "
            f"{84 + count * _FACET.itemsize:,} bytes, not {len(data):,}. It is cut short, or not "
            "an STL file; export it again."
        )
    return _text_stl(lines)


def _text_stl(lines: list[str]) -> Content:
    coordinates: list[str] = []
    solids: list[tuple[str, int]] = []
    corners, closed = 0, False
    for number, line in enumerate(lines, 1):
        keyword, *words = line.split() or ["#"]
        keyword = keyword.lower()
        if keyword == "solid":
            solids.append((" ".join(words) or str(len(solids) + 1), len(coordinates) // 9))
        elif keyword == "vertex":
            coordinates += words
            corners += 1
        if (keyword == "vertex" and len(words) != 3) or (keyword == "endloop" and corners != 3):
            raise InputError(
                f"the facet at line {number} does not have three corners of three numbers, so the "
                "file is cut short or damaged. Export it again."
            )
        corners = 0 if keyword == "endloop" else corners
        if keyword in ("solid", "facet", "vertex", "endsolid", "end"):
            closed = keyword.startswith("end")
    if corners or not closed:
        raise InputError("it does not end with `endsolid`, so it is cut short. Export it again.")
    return _joined(parsed(coordinates, "a vertex"), solids if len(solids) > 1 else [])


def _joined(corners: Floats, solids: list[tuple[str, int]]) -> Content:
    """Number the distinct corners in the order of their first use."""
    corners = corners.reshape(-1, 3) + 0.0  # -0 is 0
    _, first, label = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    block = block_of("triangle", np.argsort(np.argsort(first))[label.ravel()].reshape(-1, 3))
    starts = [start for _, start in solids] + [len(block.cells)]
    for (name, start), end in zip(solids, starts[1:], strict=True):
        block.add(name, np.arange(start, end))
    return Content(corners[np.sort(first)], [block])
