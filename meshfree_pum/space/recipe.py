"""From the user's partitions, rule and operator to a blueprint."""

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from meshfree_pum.correctors import Layout, Runner
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine import FineSpace
from meshfree_pum.interpolation import CellMeans, Clement, Interpolation, Spectral, coarse_pair
from meshfree_pum.interpolation.pairing import unchecked_pair
from meshfree_pum.linalg.sparse import pattern
from meshfree_pum.partitions import (
    PU1,
    PU2,
    CellPartition,
    NodalPartition,
    Sampled,
    Shepard,
    Voronoi,
    sample,
)
from meshfree_pum.partitions.sampling import is_built_in
from meshfree_pum.patches import PatchRule, Tiles, patches_for
from meshfree_pum.space.blueprint import Blueprint
from meshfree_pum.space.defaults import NearestPoints
from meshfree_pum.space.fitted import FittedSpectral
from meshfree_pum.space.galerkin import CorrectedGalerkin
from meshfree_pum.space.multiscale import MultiscaleSpace


@dataclass(frozen=True, eq=False)
class Recipe:
    """The objects that a space was made from, with every default filled in."""

    pu1: PU1
    interpolation: Interpolation
    rule: PatchRule
    sampled: Sampled
    tiles: Tiles

    @property
    def pu2(self) -> PU2:
        sampled = self.sampled
        if sampled._partition is not None:
            return sampled._partition
        labels = sampled.pu2_origin[sampled.pu2.indices]
        return CellPartition(sampled.fine._system, labels, sampled._counts and sampled._counts[1])

    def updated(self, space: MultiscaleSpace, coefficient: object) -> MultiscaleSpace:
        start, old = time.perf_counter(), space._galerkin
        fine = FineSpace(old.system.with_coefficient(coefficient)[0])
        recipe = replace(self, sampled=replace(self.sampled, fine=fine))
        blueprint = old.blueprint.changed(system=fine._system)
        if type(self.interpolation) not in (Clement, CellMeans):  # which ignore the coefficient
            _, functions, constraints = _pair(
                recipe.sampled, self.pu1, self.interpolation, old.runner
            )
            blueprint = blueprint.changed(
                functions=functions, constraints=constraints, has_low_modes=False
            )
        galerkin = CorrectedGalerkin.build(blueprint, old.runner, None, old)
        new = MultiscaleSpace(fine, galerkin, recipe, time.perf_counter() - start, space._tol)
        if space._tol is not None and (error := new.solve().estimate()) > space._tol:
            warn_accuracy(
                f"With the new coefficient the estimated error is {error:.2g}, above tol="
                f"{space._tol:g}. Adapt a new space with multiscale_space(space.fine, tol="
                f"{space._tol:g}), or iterate with space.solve(tol={space._tol:g})."
            )
        return new


def prepare(
    fine: FineSpace,
    pu1: PU1,
    pu2: PU2 | None,
    rule: PatchRule | None,
    interpolation: Interpolation | None,
    runner: Runner,
) -> tuple[Recipe, Blueprint]:
    """Fill in the defaults, and check everything that can be checked before the costly work."""
    own_cells = pu2 is None and isinstance(pu1, Shepard)
    sampled = sample(fine, pu1, Voronoi(pu1.points) if own_cells else pu2, runner)  # type: ignore[attr-defined]
    return prepare_sampled(sampled, pu1, rule, interpolation, runner)


def prepare_sampled(
    sampled: Sampled,
    pu1: PU1,
    rule: PatchRule | None,
    interpolation: Interpolation | None,
    runner: Runner,
) -> tuple[Recipe, Blueprint]:
    system = sampled.fine._system

    def localise() -> tuple[PatchRule, Tiles, sparse.csr_array, Layout]:
        chosen = NearestPoints(sampled) if rule is None else rule
        tiles, _, patches = patches_for(sampled, chosen)
        return chosen, tiles, patches, Layout(system, tiles.of_cell, tiles.centers)

    apart = all(part is None or is_built_in(part) for part in (rule, sampled._partition))
    (operator, functions, constraints), (chosen, tiles, patches, layout) = (
        runner if apart else Runner(1)
    ).both(lambda: _pair(sampled, pu1, interpolation, runner), localise)
    blueprint = Blueprint(
        system,
        functions,
        constraints,
        sampled.pu1.shape[1],
        sampled.pu2,
        tiles.of_cell,
        tiles.centers,
        pattern(patches),
    )
    vars(blueprint)["layout"] = layout
    return Recipe(pu1, operator, chosen, sampled, tiles), blueprint


def _pair(
    sampled: Sampled, pu1: PU1, interpolation: Interpolation | None, runner: Runner
) -> tuple[Interpolation, sparse.csr_array, sparse.csr_array]:
    if isinstance(interpolation, Spectral):
        interpolation._pair(sampled, runner)  # on the user's workers; `coarse_pair` finds it done
    if interpolation is not None:
        # A fitted partition is made of the modes that constrain it, so the two pair by design.
        fitted = isinstance(interpolation, FittedSpectral) and interpolation._fits(sampled)
        return interpolation, *(unchecked_pair if fitted else coarse_pair)(sampled, interpolation)
    pu2, split = sampled._partition, isinstance(pu1, NodalPartition)
    voronoi = isinstance(pu1, Shepard) and isinstance(pu2, Voronoi)
    if (pu2 is None and not split) or (voronoi and np.array_equal(pu1.points, pu2.points)):  # type: ignore
        try:
            return CellMeans(), *coarse_pair(sampled, CellMeans())
        except InputError:  # a cell too small for the fine mesh, say; Clément needs no cells
            pass
    interpolation = Clement(lumped=split)
    return interpolation, *coarse_pair(sampled, interpolation)
