"""Abaqus's element types: their shapes, their data lines and their faces."""

import re

import numpy as np

from meshfree_pum.arrays import Ints
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.io.abaqus_cards import Card
from meshfree_pum.io.mesh_blocks import node_count, parsed, shape_of, whole
from meshfree_pum.io.text import quoted

_LINES = {2: "line", 3: "line3"}
_PLANES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_SOLIDS |= {20: "hexahedron20", 27: "hexahedron27"}
# A family's name is followed by the number of nodes, and then by letters that do not change it.
_FAMILIES = [
    (r"(?:(?:C|DC|DCC|AC|EMC|Q|COH)3D|SC|CSS)(\d\d?)[A-Z]*", _SOLIDS),
    (r"(?:CPS|CPEG?|(?:C|DC|DCC|CG|AC)AX|(?:DC|DCC|AC|EMC|COH)2D)(\d)[A-Z]*", _PLANES),
    (r"(?:(?:M|R|SFM)3D|DS|STRI|S)(\d)[A-Z]*5?", _PLANES),
    (r"(?:T[23]D|(?:DC|DCC|AC)1D|R2D)(\d)[A-Z]*", _LINES),
]
# The corners of the faces S1, S2, …
_FACES = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "wedge": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [
        *([0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1]),
        *([1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]),
    ],
}
# The same with their mid-edge nodes, where a cell is cut at those.
_QUADRATIC_FACES = {
    "triangle6": ("line3", [[0, 1, 3], [1, 2, 4], [2, 0, 5]]),
    "tetra10": (
        "triangle6",
        [[0, 1, 2, 4, 5, 6], [0, 3, 1, 7, 8, 4], [1, 3, 2, 8, 9, 5], [2, 3, 0, 9, 7, 6]],
    ),
}


def read_elements(card: Card, by_meshio: bool) -> tuple[str, Ints, Ints]:
    """The kind, the labels (n,) and the nodes' labels (n, nodes) of an `*ELEMENT` card.

    meshio calls every quadrilateral CAX4P and every quadratic line B33H, with its middle last.
    """
    name = card.need("TYPE").upper()
    kind = {"CAX4P": "quad", "B33H": "line3"}.get(name) if by_meshio else None
    kind = kind or _kind(name, card)
    if "AX" in name and not by_meshio:
        warn_accuracy(
            f"{card.where} has the axisymmetric type {name}, which is read as a plane section. For "
            "a body of revolution, multiply the coefficient and the source by the radius, x."
        )
    width = 1 + node_count(kind)
    words: list[str] = []
    for line in card.lines:
        entries = line.replace(",", " ").split()
        # A beam may name one more node, which only turns its cross-section.
        entries = entries[:width] if name.startswith("B") and len(entries) == width + 1 else entries
        if len(words) % width + len(entries) > width:
            raise InputError(
                f"under {card.where}, the line {quoted(line)} or the one before it does not fit a "
                f"{name}, which has a number and {width - 1} nodes. Correct the line or the type."
            )
        words += entries
    if len(words) % width:
        raise InputError(
            f"the last element under {card.where} lacks nodes, so the file is cut short. Export "
            "it again."
        )
    rows = whole(parsed(words, card.where), card.where).reshape(-1, width)
    cells = rows[:, [1, 3, 2]] if kind == "line3" and not by_meshio else rows[:, 1:]
    return kind, rows[:, 0], cells


def _kind(name: str, card: Card) -> str:
    if beam := re.fullmatch(r"B[23]([123])[A-Z]*", name):
        return "line3" if beam[1] == "2" else "line"
    for pattern, kinds in _FAMILIES:
        if (match := re.fullmatch(pattern, name)) and int(match[1]) in kinds:
            return kinds[int(match[1])]
    raise InputError(
        f"{card.where} has the type {name:.20}, which is not a solid, plane, shell or line element "
        "that is read here. Remove these elements, or export others."
    )


def faces_of(kind: str, cells: Ints, face: int, where: str) -> tuple[str, Ints]:
    """The kind and the nodes of the face S`face` of each cell."""
    name, faces = _QUADRATIC_FACES.get(kind, ("", _FACES[shape_of(kind)]))
    if not 1 <= face <= len(faces):
        raise InputError(
            f"{where} names face {face} of a {kind}, which has {len(faces)}. Correct it."
        )
    nodes = np.array(faces[face - 1])
    return name or ["vertex", "line", "triangle", "quad"][len(nodes) - 1], cells[:, nodes]
