"""The physical groups of a Gmsh file, which are read here and hidden from meshio.

meshio keeps only the first unnamed group of an entity, lets groups of different dimensions with
one name overwrite each other, and fails if some entities are in a group and others are not.
"""

import io
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from meshfree_pum.errors import InputError


@dataclass
class GmshGroups:
    """The name of each (dimension, group), and the groups of each (dimension, entity)."""

    names: dict[tuple[int, int], str] = field(default_factory=dict)
    entities: dict[tuple[int, int], list[int]] = field(default_factory=dict)


def is_binary_gmsh(data: bytes) -> bool:
    return re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:4096]) is not None


def take_groups(data: bytes) -> tuple[bytes, GmshGroups]:
    """The file without its sections on groups, and what those said."""
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d+)", data)
    if header is None:
        raise InputError(
            "it has no $MeshFormat header, so it is not a Gmsh mesh. Export it from Gmsh in "
            "format 4.1 or 2.2."
        )
    if b"$EndElements" not in data:
        raise InputError(
            "it has no complete $Elements section, so it is cut short or holds no mesh. Generate "
            "the mesh and save it again."
        )
    if b"$PartitionedEntities" in data:
        raise InputError("it is a partitioned Gmsh mesh. Save it without partitions.")
    groups = GmshGroups()
    data, names = _take_section(data[header.start() :], b"PhysicalNames")
    for line in filter(bytes.strip, names.strip().splitlines()[1:]):
        dim, tag, name = line.decode(errors="replace").split(maxsplit=2)
        groups.names[int(dim), int(tag)] = name.strip().removeprefix('"').removesuffix('"')
    data, entities = _take_section(data, b"Entities")
    if entities:
        take = _numbers(entities, binary=header[2] == b"1", size=int(header[3]))
        for dimension, count in enumerate(take("size", 4)):
            for _ in range(count):
                (entity,) = take("int", 1)
                take("double", 3 if dimension == 0 and header[1] != b"4.0" else 6)
                # A group's sign is the entity's orientation in it.
                groups.entities[dimension, entity] = [abs(t) for t in take("int", *take("size", 1))]
                if dimension > 0:
                    take("int", *take("size", 1))
    return data, groups


def _take_section(data: bytes, name: bytes) -> tuple[bytes, bytes]:
    """The file without that section, and the section's body."""
    start = re.search(rb"\$" + name + rb"[ \t\r]*\n", data)
    if start is None:
        return data, b""
    body, end, rest = data[start.end() :].partition(b"$End" + name)
    if not end:
        raise InputError(f"its ${name.decode()} section has no end. Export it again.")
    return data[: start.start()] + rest, body


def _numbers(body: bytes, binary: bool, size: int) -> Callable[[str, int], list[int]]:
    """A function that takes the next `count` integers from `body`, or skips that many doubles."""
    stream, words = io.BytesIO(body), iter(body.split())
    codes = {"int": "i", "double": "d", "size": "Q" if size == 8 else "I"}

    def take(kind: str, count: int) -> list[int]:
        if binary:
            layout = struct.Struct(f"={count}{codes[kind]}")
            values = layout.unpack(stream.read(layout.size))
        else:
            values = tuple(next(words) for _ in range(count))
        return [] if kind == "double" else [int(value) for value in values]

    return take
