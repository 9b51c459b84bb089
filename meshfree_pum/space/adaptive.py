"""Adapting a space until the problem's own solution meets a tolerance.

With a corrector for its source, that solution is exact on whole-domain patches. So its error comes
from the patches' size alone, and falls exponentially with their reach, at a rate that the
partition and the operator set. First those are chosen; then patches grow where the error is.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, chunks
from meshfree_pum.correctors import CorrectorProblem, Kind, Site
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine import FineSpace
from meshfree_pum.interpolation import Interpolation, Spectral
from meshfree_pum.linalg.sparse import pattern
from meshfree_pum.operators import Operator
from meshfree_pum.partitions import PU1, PU2, sample, split_clusters
from meshfree_pum.patches import PatchRule, Supports, Tiles, connected_patches
from meshfree_pum.runtime import Runner
from meshfree_pum.solvers import estimate_error
from meshfree_pum.space import defaults
from meshfree_pum.space.fitted import fit
from meshfree_pum.space.galerkin import CorrectedGalerkin, Traits
from meshfree_pum.space.recipe import Recipe, pose

# On a fitted partition the error is about exp(_OFFSET − _DECAY × reach), at any contrast.
_OFFSET = {"classical": {1: 1.0, 2: 0.7, 3: 2.5}, "superlocal": {1: 1.0, 2: 1.9, 3: 1.5}}
_DECAY = {"classical": {1: 1.2, 2: 1.7, 3: 2.8}, "superlocal": {1: 3.0, 2: 3.35, 3: 3.45}}
_AIM = 0.7  # of the tolerance, so that one more round is rarely needed
_THRESHOLD = {1: 6.0, 2: 6.0, 3: 0.8}  # in 3D, further modes cost more than larger patches
_HIGH_CONTRAST = 100.0
_MOST_ROUNDS = 12
_ROUNDING = 1e-8


class GivenPatches(PatchRule):
    """The patches that adapting ended on. They fit the PU2 that they were made for."""

    def __init__(self, patches: sparse.csr_array) -> None:
        self._patches = patches

    def extend(self, tiles: Tiles, supports: Supports) -> sparse.csr_array:
        return self._patches

    def __repr__(self) -> str:
        return f"GivenPatches({self._patches.shape[0]} adapted patches)"


class Trial(NamedTuple):
    recipe: Recipe
    galerkin: CorrectedGalerkin
    error: float
    correction: Floats  # only ever an indicator: it does not enter the space


def adapt(
    fine: FineSpace,
    pu1: PU1 | None,
    pu2: PU2 | None,
    rule: PatchRule | None,
    interpolation: Interpolation | None,
    kind: Kind,
    tol: float,
    runner: Runner,
    progress: bool | None,
    site: Site,
) -> tuple[Recipe, CorrectedGalerkin]:
    """The first space found that meets `tol`, or with a warning the best."""

    fitted, stalled = pu1 is None and pu2 is None and interpolation is None, False

    def attempt(recipe: Recipe, problem: CorrectorProblem, previous: Trial | None = None) -> Trial:
        # If larger patches gain nothing, rounding may be the cause.
        allowed = 0.0 if stalled else tol
        traits = Traits(recipe.sampled.pu1.shape[1], corrects_source=True, has_low_modes=fitted)
        old = previous.galerkin if previous else None
        galerkin = CorrectedGalerkin.build(
            fine.system, problem, traits, runner, progress, old, allowed=allowed, site=site
        )
        values, load = galerkin.expand(galerkin.solve_own()), fine.system.balanced_load()
        return Trial(recipe, galerkin, *estimate_error(galerkin.preconditioner, values, load))

    if fitted:
        starts = iter([fitted_start(fine, rule, kind, tol, runner)])
    else:
        pu1 = defaults.partition(fine) if pu1 is None else pu1
        starts = _own_starts(fine, pu1, pu2, rule, interpolation, kind, runner)
    trials = (attempt(*start) for start in starts)
    best = next(trials)
    # Within twice the tolerance, growth alone is cheaper than another start.
    while best.error > 2 * tol and (other := next(trials, None)):
        best = min(best, other, key=lambda trial: trial.error)

    latest, decay = best, _DECAY[kind.name][fine.operator.cells.dim]
    obstacle = "Ask for a larger tol, or iterate with space.solve(tol=...)."
    for _ in range(_MOST_ROUNDS):
        if best.error <= tol:
            break
        patches = _grown(latest, _AIM * tol / latest.error, decay)
        problem = latest.galerkin.problem
        if patches.nnz == problem.patches.nnz:
            obstacle = (
                "Its patches can grow no further, so rounding is the limit: ask for a larger tol."
            )
            break
        recipe = replace(latest.recipe, rule=GivenPatches(patches))
        try:
            grown = attempt(recipe, replace(problem, patches=patches), latest)
        except InputError as refusal:
            obstacle = f"Larger patches were refused: {refusal} Or use space.solve(tol=...)."
            break
        gained = math.log(latest.error / max(grown.error, 1e-300))
        stalled |= gained < 0.3
        decay *= min(max(gained / math.log(latest.error / (_AIM * tol)), 0.4), 1.0)
        latest, best = grown, min(best, grown, key=lambda trial: trial.error)
        if gained < 0.1 and best.error < _ROUNDING:
            obstacle = "That is the level of rounding errors: ask for a larger tol."
            break
    if not best.error <= tol:
        warn_accuracy(f"The estimated error is {best.error:.2g}, above tol={tol:g}. {obstacle}")
    return best.recipe, best.galerkin


def fitted_start(
    fine: FineSpace, rule: PatchRule | None, kind: Kind, tol: float, runner: Runner
) -> tuple[Recipe, CorrectorProblem]:
    """A fitted partition, with enough points that patches of the expected reach stay small."""
    dim = fine.operator.cells.dim
    reach = (_OFFSET[kind.name][dim] - math.log(_AIM * tol)) / _DECAY[kind.name][dim]
    size = max(defaults.points_within(reach, dim), 3**dim)  # a whole ring of cells
    # The margin is for the neighbours that every patch takes, and for growth.
    needed = 1.3 * size / defaults.LARGEST_SHARE[dim]
    few, many = (fine.dim // nodes for nodes in {1: (16, 16), 2: (45, 30), 3: (250, 65)}[dim])
    count = max(1, min(defaults.point_count(fine), few), min(math.ceil(needed), many))
    sampled, interpolation = fit(fine, count, _THRESHOLD[dim], runner)
    if rule is None:
        # A thin domain cuts the ball off along its short axes.
        across = defaults.lattice_shape(fine, count, interpolation.metric) / size ** (1 / dim)
        size *= np.minimum(across, 1).prod()
        # In a small cloud the boundary is near, and smaller patches often do. If they are far too
        # small, one shared factorisation of the whole domain is the cheapest, and exact.
        count = sampled.pu1.shape[1]
        size = min(size, defaults.LARGEST_SHARE[dim] * count) if size < count else 2.0 * count
        rule = defaults.NearestPoints(sampled, size, interpolation.metric)
    return pose(sampled, rule, interpolation, kind)


def _own_starts(
    fine: FineSpace,
    pu1: PU1,
    pu2: PU2 | None,
    rule: PatchRule | None,
    interpolation: Interpolation | None,
    kind: Kind,
    runner: Runner,
) -> Iterator[tuple[Recipe, CorrectorProblem]]:
    """The user's choices; then, at high contrast, their partition split, and enriched."""
    yield pose(sample(fine, pu1, pu2, runner), rule, interpolation, kind)
    conductivity = fine.operator.conductivity
    if interpolation is None and conductivity.max() > _HIGH_CONTRAST * conductivity.min():
        for split, operator in ((True, None), (False, Spectral())):
            try:
                partition = split_clusters(fine, pu1) if split else pu1
                yield pose(sample(fine, partition, pu2, runner), rule, operator, kind)
            except InputError:  # the mesh is too coarse for more functions; the user's own stand
                continue


def _cell_energies(operator: Operator, values: Floats) -> Floats:
    energies, values = np.empty(len(operator.cells)), values / abs(values).max()
    for part in chunks(len(energies)):
        matrices, row_sums = operator.on_cells(np.arange(part.start, part.stop))
        local = values[operator.cell_nodes[part]]
        level = local[:, :1]
        energies[part] = np.einsum("ca,cab,cb->c", local - level, matrices, local - level)
        if len(row_sums):
            energies[part] += (row_sums * (2 * local - level) * level).sum(axis=1)
    return abs(energies)


def _grown(trial: Trial, reduction: float, decay: float) -> sparse.csr_array:
    """Patches that should cut the error by `reduction`: the worst grow until all err alike."""
    recipe, problem = trial.recipe, trial.galerkin.problem
    tiles, patches, dim = recipe.tiles, problem.patches, problem.operator.cells.dim
    energies = np.bincount(tiles.of_cell, _cell_energies(problem.operator, trial.correction))
    indicators = patches @ energies / np.diff(patches.indptr)
    low, high = reduction**2 * indicators.mean(), indicators.max()
    for _ in range(40):
        level = math.sqrt(low) * math.sqrt(high)
        enough = np.minimum(indicators, level).sum() <= reduction**2 * indicators.sum()
        low, high = (level, high) if enough else (low, level)
    steps = np.log(np.maximum(indicators / low, 1.0)) / (2 * decay)

    nearest = defaults.NearestPoints(
        recipe.sampled, 1.0, getattr(recipe.interpolation, "metric", 1.0)
    )
    supports = Supports(tiles, problem.weights.matrix)
    reach = defaults.reach_of(patches @ nearest.content(tiles), dim)
    # A step of less than this may find no further tile, and one of more overshoots.
    steps = np.clip(steps, 0.3, reach)
    nearest.n = np.where(indicators > low, defaults.points_within(reach + steps, dim), 0.0)
    wider = connected_patches(tiles, supports.tiles, patches + nearest.extend(tiles, supports))
    # Around a hole the nearest tiles may be out of reach; the next layer never is.
    stuck = (indicators > low) & (np.diff(wider.indptr) == np.diff(patches.indptr))
    if wider.nnz == patches.nnz and not (patches[stuck] @ tiles.touching).nnz > patches[stuck].nnz:
        stuck[:] = True
    return pattern(wider + sparse.diags_array(stuck, dtype=bool) @ patches @ tiles.touching)
