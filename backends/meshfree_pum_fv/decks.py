"""A deck's connections as stars."""

from typing import Any

import numpy as np

from meshfree_pum.arrays import Ints
from meshfree_pum.fine.volume_cells import Conduction
from meshfree_pum.operators.loose import ranks_within
from meshfree_pum.problem import Deck

# Partitions take logarithms of the material. The connections keep a tight direction's zero.
_TIGHT = 1e-12


def conduction(mesh: Any, deck: Deck) -> Conduction:
    """For a mesh of some of the deck's pieces."""
    cells = mesh.layout.numbers
    number = np.full(len(deck.volumes), -1)
    number[cells] = np.arange(len(cells))
    kept = (number[deck.pairs] >= 0).all(axis=1)
    owner, other = _shared_out(number[deck.pairs[kept, 0]], number[deck.pairs[kept, 1]], len(cells))
    slot = 1 + ranks_within(owner)
    stars = np.repeat(np.arange(len(cells))[:, None], slot.max(initial=1) + 1, axis=1)
    conductances = np.zeros(stars.shape)
    stars[owner, slot], conductances[owner, slot] = other, deck.transmissibilities[kept]
    halves = [side.transmissibilities[number[side.cells] >= 0] for side in deck.sides.values()]
    a = deck.permeability[cells]
    if deck.net_to_gross is not None:
        a[:, :2] *= deck.net_to_gross[cells, None]
    material = np.maximum(a, _TIGHT * a.max(axis=1, keepdims=True))
    return Conduction(stars, conductances, np.concatenate(halves), material)


def _shared_out(owner: Ints, other: Ints, count: int) -> tuple[Ints, Ints]:
    """Hand connections over to their other cell, in place, to shrink the largest star.

    Every star is padded to that size, and a cell at a fault may touch dozens.
    """
    while True:
        sizes = np.bincount(owner, minlength=count)
        moved = np.flatnonzero(sizes[owner] > np.maximum(sizes[other] + 1, 3))
        if not len(moved):
            return owner, other
        # With one move for each giver and each taker, the sum of the squared sizes falls.
        for end in (other, owner):
            moved = moved[np.unique(end[moved], return_index=True)[1]]
        owner[moved], other[moved] = other[moved], owner[moved]
