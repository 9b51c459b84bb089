"""A deck made ready for flow along its axes."""

import numpy as np

from meshfree_pum.analyses.effective.progress import Progress
from meshfree_pum.analyses.effective.sample import Sample, goal_for, warn_if_wide
from meshfree_pum.analyses.effective.two_point import Side, through_network
from meshfree_pum.errors import InputError
from meshfree_pum.fine import Backend, find_backend
from meshfree_pum.geometry import pieces
from meshfree_pum.problem import Deck, Raster
from meshfree_pum.solvers import as_tolerance


class DeckSample:
    """As `Sample`, on a deck's own connections. Lengths and areas are those of its box."""

    def __init__(self, deck: Deck, tol: float, progress: Progress | None = None) -> None:
        self._deck, self._tol, self._progress = deck, as_tolerance(tol), progress or Progress()

    def conductivity(self, axis: int, backend: str | Backend = "fv") -> float:
        deck, title = self._deck, f"along {'xyz'[axis]}"
        if not find_backend(backend).takes_decks():
            raster = voxels_of(deck, f"The backend {backend!r}")
            return Sample(raster, self._tol).conductivity(axis, backend)
        sides = deck.box.upper - deck.box.lower
        bracket = through_network(
            len(deck.volumes),
            deck.pairs,
            deck.transmissibilities,
            *self._ends(axis),
            goal=goal_for(self._tol, len(deck.volumes), 3),
            watch=lambda text: self._progress.say(f"{title}: {text}"),
        ).times(float(sides[axis] ** 2 / sides.prod()))
        warn_if_wide(bracket, self._tol, title)
        return bracket.lower

    def island_cells(self, axis: int) -> int:
        """The number of cells with no path to either of the axis's two sides."""
        piece = pieces(self._deck.mesh)[1]
        reached = np.concatenate(
            [piece[end.cells[end.conductances > 0]] for end in self._ends(axis)]
        )
        return int(np.count_nonzero(~np.isin(piece, reached)))

    def _ends(self, axis: int) -> tuple[Side, Side]:
        inlet, outlet = (self._deck.sides["xyz"[axis] + end] for end in ("min", "max"))
        return Side(inlet.cells, inlet.transmissibilities), Side(
            outlet.cells, outlet.transmissibilities
        )


def voxels_of(deck: Deck, user: str) -> Raster:
    if deck.raster is None:
        raise InputError(
            f"{user} needs equal voxels, but this deck has unequal cells, faults or multipliers. "
            "Its effective conductivity comes from the backend 'fv' alone."
        )
    return deck.raster
