"""The backend "fv": two-point finite volumes on pixels, voxels and reservoir decks."""

from typing import Any

from meshfree_pum.fine import Backend, FineSpace
from meshfree_pum.fine.volume_cells import Conduction
from meshfree_pum.fine.volumes import FiniteVolumes, VolumeTerms
from meshfree_pum.geometry import CellMesh
from meshfree_pum.problem import Deck, Problem
from meshfree_pum_fv import decks, voxels

__all__ = ["TwoPoint"]


class TwoPoint(Backend):
    """One unknown in each cell. A face conducts as the two half cells beside it, in series."""

    cell_shape = "box"

    def takes_decks(self) -> bool:
        return True

    def fine_space(self, problem: Problem, mesh: CellMesh) -> FineSpace:
        terms = VolumeTerms.of(problem, mesh, _conduction)
        return FineSpace(FiniteVolumes(problem, terms, problem.source, _conduction))


def _conduction(mesh: Any, coefficient: Any) -> Conduction:
    return (decks if isinstance(coefficient, Deck) else voxels).conduction(mesh, coefficient)
