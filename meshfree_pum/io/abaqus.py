"""Abaqus and CalculiX input files: parts, their instances, sets and surfaces.

meshio stops a list at a comment, mixes up sets and ignores instances, so they are read here.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.io.abaqus_assembly import Assembly, Members, NamedSet, Scope
from meshfree_pum.io.abaqus_cards import Card, Deck, items
from meshfree_pum.io.abaqus_elements import read_elements
from meshfree_pum.io.mesh_blocks import (
    Content,
    check_mesh_size,
    parsed,
    whole,
)
from meshfree_pum.io.text import quoted

_MAX_COPIES = 250_000
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_COUPLINGS = ("EQUATION", "MPC", "CONTACTPAIR", "EMBEDDEDELEMENT", "GAPCONDUCTANCE")
_MATERIALS = ("CONDUCTIVITY", "PERMEABILITY", "DIFFUSIVITY", "ELECTRICALCONDUCTIVITY")


def read_abaqus(stream: BinaryIO, path: Path) -> Content:
    """The instances in their places. Element sets and surfaces become groups."""
    deck = Deck(stream, path)
    model = _Model(deck)
    content = Assembly(model.root, list(model.instances.values())).content()
    keywords = {card.keyword for card in deck.cards}
    for keyword in keywords.intersection(_COUPLINGS):
        where = next(card.where for card in deck.cards if card.keyword == keyword)
        warn_accuracy(
            f"{path} couples nodes by {where}, which is left out: cells are joined only where "
            "they share nodes. If it matters for the flow, merge those nodes."
        )
    last = deck.cards[-1] if deck.cards else Card("", {}, "")
    amid_elements = last.keyword == "ELEMENT" or (
        not last.lines and "ELEMENT".startswith(last.keyword)
    )
    return replace(
        content,
        unread=[f"*{keyword}" for keyword in _MATERIALS if keyword in keywords],
        open_ended=amid_elements and not deck.says_end,
        unterminated=deck.unterminated,
        spare_nodes=len(content.points) // 2 if deck.by_gmsh else 0,
    )


class _Model:
    """Runs through the cards, and keeps what they define."""

    def __init__(self, deck: Deck) -> None:
        self.root = self._scope = Scope()
        self.instances: dict[str, Scope] = {}
        self._parts: dict[str, Scope] = {}
        self._by_meshio = deck.by_meshio
        self._size = self._copies = 0
        opened: list[Card] = []
        for card in deck.cards:
            if card.keyword in ("PART", "ASSEMBLY", "INSTANCE"):
                opened.append(card)
            elif opened and card.keyword == "END" + opened[-1].keyword:
                opened.pop()
            self._apply(card)
        if opened:
            raise InputError(
                f"{opened[-1].where} has no *END {opened[-1].keyword}, so the file is cut short. "
                "Export it again; if it is whole, add that line."
            )
        if not self.instances and len(self._parts) > 1:
            raise InputError(
                "it has several parts, and no *INSTANCE that places them: it is cut short, or the "
                "assembly is empty. Export the model with its assembly."
            )
        self.instances = self.instances or self._parts

    def _apply(self, card: Card) -> None:
        _refuse_unsupported(card)
        scope = self._scope
        match card.keyword:
            case "PART":
                name = card.options.get("NAME", "")
                self._scope = _define(self._parts, Scope(name, part=name), card)
            case "INSTANCE":
                self._scope = _define(self.instances, self._instance(card), card)
            case "ENDPART" | "ENDINSTANCE":
                self._scope = self.root
            case "NODE" if card.lines:
                scope.nodes.append(_nodes(card))
                if name := card.options.get("NSET", ""):
                    scope.set_named("NSET", name)[Members(scope.nodes[-1][0])] = None
            case "ELEMENT" if card.lines:
                scope.elements.append(read_elements(card, self._by_meshio))
                if name := card.options.get("ELSET", ""):
                    scope.set_named("ELSET", name)[Members(scope.elements[-1][1])] = None
            case "ELSET" | "NSET":
                members = self._listed(card)
                scope.set_named(card.keyword, card.need(card.keyword)).update(members)
            case "SURFACE":
                self._surface(card)

    def _instance(self, card: Card) -> Scope:
        part = self._parts.get(card.need("PART").upper())
        if part is None:
            raise InputError(f"{card.where} names a part that is not defined above it. Define it.")
        self._size += sum(len(labels) for labels, _ in part.nodes)
        self._size += sum(len(labels) for _, labels, _ in part.elements)
        check_mesh_size(self._size, "its instances")
        self._count_copies(
            len(part.elements) + sum(len(s.members) for s in part.sets.values()), card
        )
        sets = {key: NamedSet(value.name, dict(value.members)) for key, value in part.sets.items()}
        copy = Scope(card.need("NAME"), [*part.nodes], [*part.elements], sets, part=part.name)
        lines = [_row(line, card) for line in card.lines]
        if [len(line) for line in lines] not in ([], [1], [2], [3], [3, 7]):
            raise InputError(
                f"{card.where} is not followed by a translation of 3 numbers and a rotation of 7. "
                "Correct its data lines."
            )
        if lines:
            copy.shift[: len(lines[0])] = lines[0]
        if len(lines) == 2 and lines[1][6] != 0:
            # The translation comes first, and then the turn about the axis from a to b.
            a, b, degrees = lines[1][:3], lines[1][3:6], lines[1][6]
            copy.rotation = _rotation(b - a, degrees, card)
            copy.shift = a + copy.rotation @ (copy.shift - a)
        return copy

    def _count_copies(self, count: int, card: Card) -> None:
        """Sets within sets can multiply far beyond the file's size."""
        self._copies += count
        if self._copies > _MAX_COPIES:
            raise InputError(
                f"by {card.where}, sets and instances have taken in other lists over "
                f"{_MAX_COPIES:,} times, the limit. Export it with fewer sets, or without parts."
            )

    def _listed(self, card: Card) -> dict[Members, None]:
        instance = card.options.get("INSTANCE", "").upper() or None
        if card.keyword == "NSET" and "ELSET" in card.options:
            warn_accuracy(
                f"The set made by {card.where} from an ELSET is left out. List its nodes."
            )
        if "GENERATE" not in card.options:
            words = [word for line in card.lines for word in items(line)]
            return self._members(card.keyword, words, instance, card)
        members: dict[Members, None] = {}
        for line in card.lines:
            numbers = whole(parsed(items(line), card.where), card.where).tolist()
            if len(numbers) not in (2, 3) or min(numbers[2:], default=1) < 1:
                raise InputError(
                    f"{quoted(line)} under {card.where} is not a first number, a last one and a "
                    "step. Correct it."
                )
            members[Members(range(numbers[0], numbers[1] + 1, *numbers[2:]), instance)] = None
        return members

    def _members(
        self, keyword: str, words: list[str], instance: str | None, card: Card
    ) -> dict[Members, None]:
        """Resolve numbers and the names of sets, either of which may be `instance.name`."""
        if instance is not None and instance not in self.instances:
            raise InputError(f"{card.where} names an instance that is not defined. Define it.")
        members: dict[Members, None] = {}
        numbers: dict[str | None, list[str]] = {}
        for word in dict.fromkeys(words):
            owner, name = instance, word.upper()
            prefix, dot, rest = name.partition(".")
            if dot and prefix in self.instances:
                owner, name = prefix, rest
            sets = (self._scope if owner is None else self.instances[owner]).sets
            if name.isdecimal():
                numbers.setdefault(owner, []).append(name)
            elif (keyword, name) in sets:
                self._count_copies(len(sets[keyword, name].members), card)
                for old in sets[keyword, name].members:
                    members[old if owner is None else replace(old, instance=owner)] = None
            else:
                raise InputError(
                    f"{card.where} lists {quoted(word)}, which is neither a number nor an "
                    f"{keyword} defined above it. Define it first."
                )
        for owner, labels in numbers.items():
            members[Members(whole(parsed(labels, card.where), card.where), owner)] = None
        return members

    def _surface(self, card: Card) -> None:
        name, kind = card.need("NAME"), card.options.get("TYPE", "ELEMENT").upper()
        rows = [row for line in card.lines if (row := items(line))]
        if kind == "NODE":
            nodes = self._members("NSET", [row[0] for row in rows], None, card)
            self._scope.set_named("NSET", name).update(nodes)
            return
        sides: dict[str, list[str]] = {}
        for row in rows:
            sides.setdefault("".join(row[1:2]).upper(), []).append(row[0])
        if kind != "ELEMENT" or not all(re.fullmatch(r"[SE][1-9]|SPOS|SNEG", s) for s in sides):
            warn_accuracy(
                f"The surface {name} ({card.where}) is left out, as it does not list elements "
                "with their faces S1, S2, … Define it so, or as a set of nodes."
            )
            return
        for side, words in sides.items():
            face = int(side[1]) if side[1].isdigit() else 0
            for old in self._members("ELSET", words, None, card):
                self._scope.set_named("SURFACE", name)[replace(old, face=face)] = None


def _refuse_unsupported(card: Card) -> None:
    if card.keyword == "TIE":
        raise InputError(
            f"{card.where} joins surfaces that share no nodes, which is not supported. Merge the "
            "instances into one part with a conforming mesh, and export that."
        )
    local = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
    if card.keyword in _GENERATORS or local or (card.keyword == "SYSTEM" and card.lines):
        raise InputError(
            f"{card.where}{' with SYSTEM=' * local} makes or moves nodes or elements by a rule "
            "that is not read. Import the file into Abaqus/CAE, and write it with parts and "
            "assemblies, which lists them all."
        )


def _define(scopes: dict[str, Scope], scope: Scope, card: Card) -> Scope:
    if scopes.setdefault(scope.name.upper(), scope) is not scope:
        raise InputError(f"{card.where} repeats the name {scope.name}. Give each its own.")
    return scope


def _row(line: str, card: Card) -> Floats:
    return parsed([word.strip() or "0" for word in line.rstrip(", ").split(",")], card.where)


def _nodes(card: Card) -> tuple[Ints, Floats]:
    """Coordinates that are left out are zero, and a normal may follow them."""
    words: list[str] = []
    for line in card.lines:
        entries = line.split(",") if "," in line else line.split()
        words += [word.strip() or "0" for word in (*entries, "", "", "")[:4]]
    rows = parsed(words, card.where).reshape(-1, 4)
    return whole(rows[:, 0], card.where), rows[:, 1:]


def _rotation(axis: Floats, degrees: float, card: Card) -> Floats:
    from scipy.spatial.transform import Rotation

    length = np.linalg.norm(axis)
    if not 0 < length < np.inf:
        raise InputError(f"{card.where} turns about an axis of no length. Correct its data lines.")
    return Rotation.from_rotvec(axis / length * (degrees % 360), degrees=True).as_matrix()
