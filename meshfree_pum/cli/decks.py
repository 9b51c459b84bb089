"""A deck that no raster describes, on the command line."""

from argparse import Namespace

from meshfree_pum import io
from meshfree_pum.cli.report import Report, span
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import measure
from meshfree_pum.io.inputs import times
from meshfree_pum.problem import Deck

_RASTER_OPTIONS = ("phases", "grey", "axes", "floor", "crop")
_NEARLY_FULL = 0.95


def load_deck(args: Namespace, report: Report) -> Deck:
    """Read the deck with its own cells, and say what was read."""
    for option in _RASTER_OPTIONS:
        if getattr(args, option):
            raise InputError(
                f"--{option} is for rasters, but no raster describes the deck {args.file}. Leave "
                "it out, or give --size or --layer to take the permeabilities alone."
            )
    with report.stage("read"):
        deck = io.read_deck(args.file, shape=args.shape)
    size, format = deck.box.upper - deck.box.lower, "Eclipse deck, with its geometry and barriers"
    text = f"{args.file}: {format}; {times(deck.shape)} cells over {times(size.tolist())}"
    report.add("Read", text, file=args.file, format=format, shape=deck.shape, size=size)
    open_ = deck.permeability[deck.permeability > 0]
    nx, ny, nz = deck.shape
    holes = 1 - len(deck.volumes) / (nx * ny * nz)
    text = span(open_)
    text += f"; {100 * holes:.3g}% of the cells are inactive" * (holes > 0)
    report.add("Coefficient", text, coefficient_range=[open_.min(), open_.max()], holes=holes)
    share = float(deck.volumes.sum() / measure(deck.box))
    report.keep(rock_share=share)
    if share < _NEARLY_FULL:
        text = f"fills {100 * share:.2g}% of its bounding box"
        report.add("Rock", text + ", whose lengths and areas the figures use" * ("axis" in args))
    return deck
