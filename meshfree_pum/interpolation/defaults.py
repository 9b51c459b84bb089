"""The operator that a build takes when the user names none."""

from contextlib import suppress

from meshfree_pum.errors import InputError
from meshfree_pum.interpolation.base import Interpolation
from meshfree_pum.interpolation.cell_means import CellMeans
from meshfree_pum.interpolation.clement import Clement
from meshfree_pum.interpolation.pairing import coarse_pair
from meshfree_pum.operators.enrichment import Pair
from meshfree_pum.partitions import Sampled


def chosen_pair(
    sampled: Sampled, interpolation: Interpolation | None
) -> tuple[Interpolation, Pair]:
    """The given operator or the default one, with its Φ and C."""
    if interpolation is None:
        if sampled.given_pu1.has_a_cell_each_in(sampled.given_pu2):
            with suppress(InputError):  # a cell too small for the fine mesh; Clément needs no cells
                return CellMeans(), coarse_pair(sampled, CellMeans())
        interpolation = Clement(lumped=sampled.given_pu1.needs_lumping())
    return interpolation, coarse_pair(sampled, interpolation)
