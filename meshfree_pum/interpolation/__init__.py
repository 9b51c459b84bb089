"""The quasi-interpolation operator I: its constraints, and their pairing with the coarse basis."""

from meshfree_pum.interpolation.base import Interpolation
from meshfree_pum.interpolation.cell_means import CellMeans
from meshfree_pum.interpolation.clement import Clement
from meshfree_pum.interpolation.defaults import chosen_pair
from meshfree_pum.interpolation.pairing import coarse_pair
from meshfree_pum.interpolation.polynomials import Polynomials
from meshfree_pum.interpolation.spectral import Spectral

__all__ = [
    "CellMeans",
    "Clement",
    "Interpolation",
    "Polynomials",
    "Spectral",
    "chosen_pair",
    "coarse_pair",
]
