"""DOLFIN's XML meshes, with the markers in them or in the files that dolfin-convert puts beside."""

from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import open_input
from meshfree_pum.io.mesh_blocks import Block, Content, Labels, block_of, by_value, parsed, whole

_KINDS = {"interval": ("line", 2), "triangle": ("triangle", 3), "tetrahedron": ("tetra", 4)}


def read_dolfin(stream: BinaryIO, path: Path) -> Content:
    """The vertices and cells, with markers of cells and facets as groups."""
    root = _parse(stream)
    mesh = root if root.tag == "mesh" else root.find("mesh")
    if mesh is None or mesh.get("dim") not in ("1", "2", "3"):
        raise InputError("it is XML, but not a DOLFIN mesh. Check that this is the right file.")
    name = mesh.get("celltype", "")
    if name not in _KINDS:
        raise InputError(f"its cells are of the type {name!r:.40}, not read. Export simplices.")
    kind, corners = _KINDS[name]
    points = _in_order(mesh, "vertices", "vertex", list("xyz"[: int(mesh.attrib["dim"])]))
    cells = _in_order(mesh, "cells", name, [f"v{i}" for i in range(corners)])
    block = block_of(kind, whole(cells, "<cells>"))
    blocks = [block]
    for markers in mesh.iter("mesh_value_collection"):
        keys = ["cell_index", "local_entity", "value"]
        rows = whole(_attributes(markers, "value", keys), "<mesh_value_collection>")
        owners = Labels(np.arange(len(cells)), "cell").rows(rows[:, 0])
        if markers.get("dim") == str(block.dim):
            _mark(block, owners, rows[:, 2])
        elif markers.get("dim") == str(block.dim - 1):
            # Facet i lies opposite the cell's i-th vertex, in ascending order.
            others = np.arange(corners) != rows[:, 1:2] % corners
            facets = np.sort(block.cells[owners], axis=1)[others].reshape(-1, corners - 1)
            blocks.append(block_of(["vertex", "line", "triangle"][block.dim - 1], facets))
            blocks[-1].add_tags(rows[:, 2], {})
    beside = path.with_name(f"{path.stem}_physical_region.xml")
    if beside.is_file():
        with open_input(beside) as other:
            values = _in_order(_parse(other), "mesh_function", "entity", ["value"])
            if len(values) != len(cells):
                raise InputError(
                    f"it marks {len(values)} cells of {len(cells)}. Convert both again."
                )
            _mark(block, np.arange(len(cells)), whole(values[:, 0], "<mesh_function>"))
    return Content(points, blocks)


def _mark(block: Block, cells: Ints, values: Ints) -> None:
    for value, members in by_value(values):
        block.add(str(value), cells[members])


def _parse(stream: BinaryIO) -> ElementTree.Element:
    try:
        return ElementTree.parse(stream).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(
            f"it is not complete XML ({error}), so it is cut short or not a DOLFIN mesh. Export "
            "it again."
        ) from None


def _attributes(parent: ElementTree.Element, tag: str, keys: list[str]) -> Floats:
    words = [child.get(key, f"no {key}") for child in parent.iter(tag) for key in keys]
    return parsed(words, f"a <{tag}>").reshape(-1, len(keys))


def _in_order(root: ElementTree.Element, group: str, tag: str, keys: list[str]) -> Floats:
    """The attributes `keys` of each `tag` in `group`, by its index."""
    parent = root.find(group)
    if parent is None:
        raise InputError(f"it has no <{group}>. Export it again.")
    rows = _attributes(parent, tag, ["index", *keys])
    order = np.argsort(rows[:, 0])
    if parent.get("size") != str(len(rows)) or (rows[order, 0] != np.arange(len(rows))).any():
        raise InputError(
            f"its <{group}> does not list each index below its size once, so the file is damaged. "
            "Export it again."
        )
    return rows[order, 1:]
