"""Reservoir decks in the syntax of Eclipse and OPM Flow.

`parser` carries out the keywords, `reservoir` settles the geometry and the active cells, and
`connections` joins them. `reading` turns that into a `Deck`, or into a raster.
"""

from meshfree_pum.io.decks.keywords import is_deck
from meshfree_pum.io.decks.reading import check_dropped, read_deck, read_deck_raster

__all__ = ["check_dropped", "is_deck", "read_deck", "read_deck_raster"]
