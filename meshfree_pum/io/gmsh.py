"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

meshio loses groups that overlap or share a name, takes 4.0 for 4.1, and does not check 2.2's lines.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.io.mesh_blocks import Content, Labels, block_of, node_count, parsed, whole
from meshfree_pum.io.text import quoted, read_mesh_lines

_AGAIN = "Export it from Gmsh in format 4.1 or 2.2."
_HEADER = re.compile(rb"\$MeshFormat\s+(\d[\d.]{0,19})\s+([01])\s+([48])[ \t\r]*\n", re.IGNORECASE)
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_VERSIONS = {"4": "4.0", "4.0": "4.0", "4.1": "4.1"}
_REFUSED = {
    "partitionedentities": "it is a partitioned Gmsh mesh. Save it without partitions.",
    "parametricnodes": "it has Gmsh's $ParametricNodes. Save it without them, or in format 4.1.",
}
_CHUNK = re.compile(rb"(?s).{1,4000000}\S*")
#: Elements of one type: Gmsh's number for it, their nodes' labels, and their entity or groups.
_Run = tuple[int, Ints, tuple[int, int] | Ints]


class _Section:
    """Takes one number after another from a section, whether it is text or binary."""

    def __init__(self, name: str, body: bytes, size: int | None) -> None:
        self._where, self._at = f"its ${name} section", 0
        self._binary = size is not None
        self._types = {"int": "<i4", "size": f"<u{size}", "double": "<f8"}
        if self._binary:
            self._data: NDArray[Any] = np.frombuffer(body, np.uint8)
        else:
            chunks = [parsed(chunk[0].split(), self._where) for chunk in _CHUNK.finditer(body)]
            self._data = np.concatenate([np.empty(0), *chunks])

    def table(self, rows: int, *columns: tuple[str, int]) -> list[NDArray[Any]]:
        """An array (rows, width) for each (kind, width) of `columns`."""
        units = [np.dtype(self._types[kind]).itemsize if self._binary else 1 for kind, _ in columns]
        spans = [unit * width for unit, (_, width) in zip(units, columns, strict=True)]
        end = self._at + rows * sum(spans)
        if rows < 0 or min(spans) < 0 or end > len(self._data) or rows > len(self._data):
            raise self.damaged("holds fewer numbers than it announces")
        records = self._data[self._at : end].reshape(rows, sum(spans))
        self._at, start, arrays = end, 0, []
        for span, (kind, _) in zip(spans, columns, strict=True):
            part = records[:, start : start + span]
            part = np.ascontiguousarray(part).view(self._types[kind]) if self._binary else part
            arrays.append(part if kind == "double" else whole(part, self._where))
            start += span
        return arrays

    def take(self, kind: str, count: int = 1) -> list[Any]:
        """The next `count` numbers."""
        return self.table(count, (kind, 1))[0][:, 0].tolist()

    def rest(self) -> Ints:
        """All that is left, as integers."""
        left = len(self._data) - self._at
        return self.table(left // 4 if self._binary else left, ("int", 1))[0][:, 0]

    def finish(self) -> None:
        """Check that nothing is left over."""
        left = self._data[self._at :]
        if len(left.tobytes().strip() if self._binary else left):
            raise self.damaged("holds more numbers than it announces")

    def damaged(self, fault: str) -> InputError:
        """The error for a section that contradicts itself."""
        return InputError(f"{self._where} {fault}, so the file is damaged. {_AGAIN}")


def read_gmsh(stream: BinaryIO, path: Path) -> Content:
    """The nodes and cells, grouped by physical group."""
    data = stream.read()
    header = _HEADER.search(data)
    if header is None or (
        header[2] == b"0" and re.search(rb"[^\t\n -~]", data.replace(b"\r\n", b""))
    ):
        data = "\n".join(read_mesh_lines(stream)).encode()
        header = _HEADER.search(data)
    if header is None:
        if data.lstrip().startswith(b"$NOD"):
            raise InputError(f"it is in Gmsh's format 1, which is not read. {_AGAIN}")
        if re.match(rb"\s*\(\d", data):
            raise InputError("it is a Fluent mesh, not a Gmsh mesh. Export it as .inp or .vtu.")
        raise InputError(f"it has no $MeshFormat header, so it is not a Gmsh mesh. {_AGAIN}")
    stated = header[1].decode()
    version = "2" if stated.split(".")[0] == "2" else _VERSIONS.get(stated)
    if version is None:
        raise InputError(f"it is in Gmsh's format {stated}, which is not read. {_AGAIN}")
    size = int(header[3]) if header[2] == b"1" else None
    if size and data.startswith(b"\0\0\0\1", header.end()):
        raise InputError("it is a big-endian binary Gmsh mesh. Save it as text.")
    bodies = _sections(data, header.start())

    def section(name: str) -> tuple[_Section, int]:
        """In format 2.2 a count comes first, as text even in a binary file."""
        body, count = bodies[name.lower()], 0
        if version == "2":
            line, _, body = body.lstrip().partition(b"\n")
            (count,) = _Section(name, line, None).take("int")
        return _Section(name, body, size), count

    names = _names(bodies.get("physicalnames", b""))
    entities = {}
    if version == "2":
        labels, points = _nodes_2(*section("Nodes"))
        runs = list(_elements_2(*section("Elements"), binary=bool(size)))
    else:
        if "entities" in bodies:
            entities = _entities(section("Entities")[0], version)
        labels, points = _nodes_4(section("Nodes")[0], version)
        runs = list(_elements_4(section("Elements")[0], version))
    nodes, blocks = Labels(labels, "node"), []
    for number, cells, owner in runs:
        kind = _kind(number)
        cells = cells[:, [*range(8), 9, 8]] if kind == "tetra10" else cells
        block = block_of(kind, nodes.rows(cells))
        if isinstance(owner, tuple):
            for tag in entities.get(owner, []):
                block.add(names.get((block.dim, tag), str(tag)))
        else:
            block.add_tags(owner, names)
        blocks.append(block)
    unread = [f"${name}" for name in ("ElementData", "NodeData") if name.lower() in bodies]
    return Content(points, blocks, unread=unread)


def _sections(data: bytes, at: int) -> dict[str, bytes]:
    """Each section's body, by its name in lower case."""
    bodies: dict[str, bytes] = {}
    while start := _SECTION.search(data, at):
        end = re.compile(rb"\$End" + start[1][:80], re.IGNORECASE).search(data, start.end())
        name = start[1].decode()
        if end is None:
            raise InputError(f"its ${name:.40} section has no end, so it is cut short. {_AGAIN}")
        if name.lower() in _REFUSED:
            raise InputError(_REFUSED[name.lower()])
        body, at = data[start.end() : end.start()], end.end()
        if bodies.setdefault(name.lower(), body) != body and name.lower() in (
            "nodes",
            "elements",
            "entities",
            "physicalnames",
        ):
            raise InputError(f"it has several ${name} sections. Open it in Gmsh and save it again.")
    for name in ("Nodes", "Elements"):
        if name.lower() not in bodies:
            raise InputError(
                f"it has no ${name} section, so it is cut short or holds no mesh. Generate the "
                "mesh and save it again."
            )
    return bodies


def _names(body: bytes) -> dict[tuple[int, int], str]:
    names = {}
    for line in filter(bytes.strip, body.strip().splitlines()[1:]):
        text = line.decode(errors="replace").strip()
        if not (match := re.fullmatch(r"(\d)\s+-?(\d{1,18})\s+(.*)", text)):
            raise InputError(
                f"{quoted(text)} in $PhysicalNames lacks a dimension, number or name. {_AGAIN}"
            )
        if name := match[3].removeprefix('"').removesuffix('"'):
            names[int(match[1]), int(match[2])] = name
    return names


def _kind(number: int) -> str:
    from meshio.gmsh import gmsh_to_meshio_type  # slow to import

    if number not in gmsh_to_meshio_type:
        raise InputError(
            f"it holds elements of Gmsh's type {number}, which is not read. Export elements of "
            "first or second order."
        )
    return gmsh_to_meshio_type[number]


def _entities(section: _Section, version: str) -> dict[tuple[int, int], list[int]]:
    """The groups of each (dimension, entity)."""
    groups = {}
    for dim, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            (entity,) = section.take("int")
            section.take("double", 3 if dim == 0 and version == "4.1" else 6)
            # A group's sign is the entity's orientation in it.
            groups[dim, entity] = [abs(tag) for tag in section.take("int", *section.take("size"))]
            if dim > 0:
                section.take("int", *section.take("size"))
    section.finish()
    return groups


def _nodes_2(section: _Section, count: int) -> tuple[Ints, Floats]:
    labels, points = section.table(count, ("int", 1), ("double", 3))
    section.finish()
    return labels[:, 0], points


def _elements_2(section: _Section, count: int, binary: bool) -> Iterator[_Run]:
    """A line is (label, type, number of tags, tags, nodes).

    In binary, (type, number of elements, number of tags) stands before such lines without their
    second and third numbers; Gmsh writes it before every element.
    """
    numbers, at = section.rest(), 0
    while count > 0 and at + 3 < len(numbers):
        first, second, tags = numbers[at : at + 3].tolist()
        number, repeats = (first, second) if binary else (second, 1)
        nodes = node_count(_kind(number))
        width = 3 + repeats * (binary + tags + nodes)
        if tags < 0 or repeats < 1 or at + width > len(numbers):
            break
        records = _alike(numbers[at:], width, slice(0 if binary else 1, 3))
        rows = records[:, 3:].reshape(len(records) * repeats, -1)[:, int(binary) :]
        yield number, rows[:, tags:], abs(rows[:, 0]) * (tags > 0)
        at, count = at + records.size, count - len(rows)
    if count != 0 or at != len(numbers):
        raise section.damaged("does not hold the elements that it announces")


def _alike(numbers: Ints, width: int, key: slice) -> Ints:
    """The records (n, width) at the start of `numbers` that agree with the first in `key`."""
    records = numbers[: len(numbers) // width * width].reshape(-1, width)
    count = 1
    while count < len(records):
        same = (records[count : 2 * count, key] == records[0, key]).all(axis=1)
        if not same.all():
            return records[: count + int(same.argmin())]
        count *= 2
    return records


def _block_heads(section: _Section, version: str) -> Iterator[tuple[int, int, int, int]]:
    """Each block's dimension, entity, third number and length. The caller takes its body."""
    blocks, total, *_ = section.take("size", 4 if version == "4.1" else 2)
    for _ in range(blocks):
        first, second, third = section.take("int", 3)
        (count,) = section.take("size")
        total -= count
        yield (first, second, third, count) if version == "4.1" else (second, first, third, count)
    if total > 0:
        raise section.damaged("holds fewer entries than it announces")
    section.finish()


def _nodes_4(section: _Section, version: str) -> tuple[Ints, Floats]:
    labels, points = [np.empty((0, 1), np.int64)], [np.empty((0, 3))]
    for dim, _, parametric, count in _block_heads(section, version):
        if not 0 <= dim <= 3:
            raise section.damaged(f"has an entity of dimension {dim}")
        coordinates = ("double", 3 + dim * bool(parametric))
        if version == "4.1":
            parts = section.table(count, ("size", 1)) + section.table(count, coordinates)
        else:
            parts = section.table(count, ("int", 1), coordinates)
        labels.append(parts[0])
        points.append(parts[1][:, :3])
    return np.concatenate(labels)[:, 0], np.concatenate(points)


def _elements_4(section: _Section, version: str) -> Iterator[_Run]:
    for dim, entity, number, count in _block_heads(section, version):
        width = 1 + node_count(_kind(number))
        (rows,) = section.table(count, ("size" if version == "4.1" else "int", width))
        yield number, rows[:, 1:], (dim, entity)
