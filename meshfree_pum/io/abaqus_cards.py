"""An Abaqus input file as keywords with their data lines, through any `*INCLUDE`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import MAX_TEXT_BYTES, open_input
from meshfree_pum.io.text import read_mesh_lines

_MAX_DEPTH = 20
_MAX_FILES = 10_000
_ITEM = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Card:
    """A keyword and its options, in capitals without spaces, and its data lines."""

    keyword: str
    options: dict[str, str]
    #: Where it stands, for messages: "*NODE on line 3".
    where: str
    lines: list[str] = field(default_factory=list)

    def need(self, option: str) -> str:
        """The value of an option that must be there."""
        if not self.options.get(option):
            raise InputError(f"{self.where} has no {option}=. Add it.")
        return self.options[option]


def items(line: str) -> list[str]:
    """The entries between commas, without their quotes, and without empty ones."""
    parts = _ITEM.findall(line) if '"' in line else line.split(",")
    return [item for part in parts if (item := part.replace('"', "").strip())]


class Deck:
    """The cards of a file and of those that it includes."""

    def __init__(self, stream: BinaryIO, path: Path) -> None:
        self.cards: list[Card] = []
        self._main, self._files, self._bytes = path, 0, 0
        lines = read_mesh_lines(stream)
        self.unterminated = bool(lines[-1].strip())
        last = next((line for line in reversed(lines) if line.strip()), "")
        self.says_end = re.match(r"\s*\*\*\s*end\s*$", last, re.IGNORECASE) is not None
        self.by_gmsh = any(line.startswith("******* E L E M E N T S") for line in lines)
        self.by_meshio = any(line.startswith("written by meshio") for line in lines[:5])
        self._read(lines, [path])

    def _read(self, lines: list[str], chain: list[Path]) -> None:
        origin = f" of {chain[-1].name}" if len(chain) > 1 else ""
        for number, line in _statements(lines):
            if not line.startswith("*"):
                if self.cards:
                    self.cards[-1].lines.append(line)
                continue
            name, *rest = items(line)
            pairs = [item.partition("=") for item in rest]
            options = {"".join(key.upper().split()): value.strip() for key, _, value in pairs}
            where = f"{name.upper():.40} on line {number}{origin}"
            card = Card("".join(name[1:].upper().split()), options, where)
            if card.keyword != "INCLUDE":
                self.cards.append(card)
            if card.keyword == "INCLUDE" or (
                card.keyword in ("NODE", "ELEMENT") and "INPUT" in options
            ):
                self._include(card, chain)

    def _include(self, card: Card, chain: list[Path]) -> None:
        name = card.need("INPUT").replace("\\", "/")
        places = [folder / name for folder in (self._main.parent, chain[-1].parent, Path())]
        path = next((place for place in places if place.is_file()), None)
        if path is None:
            raise InputError(
                f"{card.where} names {name}, which is not at {places[0]}. Put it there."
            )
        if any(path.samefile(outer) for outer in chain):
            raise InputError(f"{card.where} makes {name} include itself. Remove that line.")
        self._files, self._bytes = self._files + 1, self._bytes + path.stat().st_size
        if len(chain) > _MAX_DEPTH or self._files > _MAX_FILES or self._bytes > MAX_TEXT_BYTES:
            raise InputError(
                f"{card.where} passes the limit for included files: {_MAX_DEPTH} deep, "
                f"{_MAX_FILES:,} in all, {MAX_TEXT_BYTES:,} bytes. Export the mesh as one file."
            )
        with open_input(path) as stream:
            lines = read_mesh_lines(stream)
        self._read(lines, [*chain, path])


def _statements(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments. A keyword's line that ends in a comma may go on."""
    held: list[str] = []
    start = 0
    for number, raw in enumerate(lines, 1):
        line = raw.strip()
        if not line or line.startswith("**"):
            continue
        if held:
            goes_on = "=" in line or line.upper().split(",")[0] in ("GENERATE", "INTERNAL")
            if held[-1].endswith(",") and goes_on and not line.startswith("*"):
                held.append(line)
                continue
            yield start, "".join(held)
            held = []
        if line.startswith("*"):
            held, start = [line], number
        else:
            yield number, line
    if held:
        yield start, "".join(held)
