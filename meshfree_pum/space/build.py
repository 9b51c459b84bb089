"""The two ways in: a space, or a solution in one call."""

from typing import Any

from meshfree_pum.cluster import ClusterSite
from meshfree_pum.correctors import HERE, KINDS, Kind
from meshfree_pum.errors import InputError, interruptible
from meshfree_pum.fine import FineSpace, Solution, discretize
from meshfree_pum.interpolation import Interpolation
from meshfree_pum.partitions import PU1, PU2, sample
from meshfree_pum.patches import PatchRule, require_rule
from meshfree_pum.problem import Problem
from meshfree_pum.runtime import Runner, clock, single_blas_thread
from meshfree_pum.solvers import as_tolerance
from meshfree_pum.space import defaults
from meshfree_pum.space.adaptive import adapt, fitted_start
from meshfree_pum.space.galerkin import CorrectedGalerkin, Traits, warn_of_contrast
from meshfree_pum.space.multiscale import MultiscaleSpace
from meshfree_pum.space.recipe import pose

_USUAL_ERROR = {1: 0.01, 2: 0.01, 3: 0.1}  # what a default fitted space is sized for


def multiscale_space(
    fine: FineSpace,
    pu1: PU1 | None = None,
    *,
    pu2: PU2 | None = None,
    patches: PatchRule | None = None,
    interpolation: Interpolation | None = None,
    correctors: str | None = None,
    tol: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    keep_on_workers: bool = False,
) -> MultiscaleSpace:
    """Correct a partition of unity by local fine-scale problems: the costly step, done once.

    `pu1` spans the coarse space. By default it is meshfree: Shepard functions on a few hundred
    points; or, with `tol`, a contrast above 5,000, a strong anisotropy or a vector problem,
    functions fitted to the coefficient. `pu2` localises the correctors; by default, one cell for
    each function of `pu1`. `patches` extends those cells; by default to about two and a half
    spacings. `interpolation` is `CellMeans()` on those default cells, `Clement(lumped=True)` after
    `split_clusters`, and otherwise `Clement()`.

    `correctors` is "classical", the paper's, or "superlocal", which are far more accurate on the
    same patches. By default they are classical if you give `patches` and no `tol`.

    With `tol`, the space adapts until the relative energy error of `space.solve()` against the
    fine solution is at most that, or else an `AccuracyWarning` gives the error that it reached.

    The work runs on `workers` threads (by default one for each core), or on `executor`: any
    `concurrent.futures.Executor`, or a Dask `Client`. `progress` shows a bar; by default, on a
    terminal. With `keep_on_workers` and a Dask `Client`, the basis stays on the cluster, and the
    space lives only as long as the client.
    """
    start = clock()
    if not isinstance(fine, FineSpace):
        raise InputError(f"fine is a {type(fine).__name__}. Pass discretize(problem, h).")
    if not (progress is None or isinstance(progress, bool)):
        raise InputError(f"progress is {progress!r}. Give True or False, or leave it out.")
    if not isinstance(keep_on_workers, bool):
        raise InputError(f"keep_on_workers is {keep_on_workers!r}. Give True or False.")
    kind = _kind(correctors, patches, tol)
    runner = Runner(workers, executor)
    site = ClusterSite(executor) if keep_on_workers else HERE
    fine.system.balanced_load()
    with interruptible(), single_blas_thread():
        if tol is not None:
            tol = as_tolerance(tol)
            recipe, galerkin = adapt(
                fine, pu1, pu2, patches, interpolation, kind, tol, runner, progress, site
            )
        else:
            warn_of_contrast(fine.operator)
            chosen = any(choice is not None for choice in (pu1, pu2, interpolation))
            fitted = not chosen and not defaults.suits_shepard(fine.operator)
            if fitted:
                usual = _USUAL_ERROR[fine.operator.cells.dim]
                recipe, problem = fitted_start(fine, patches, kind, usual, runner)
            else:
                pu1 = defaults.partition(fine) if pu1 is None else pu1
                recipe, problem = pose(sample(fine, pu1, pu2, runner), patches, interpolation, kind)
            traits = Traits(recipe.sampled.pu1.shape[1], has_low_modes=fitted)
            galerkin = CorrectedGalerkin.build(
                fine.system, problem, traits, runner, progress, site=site
            )
    return MultiscaleSpace(fine, galerkin, recipe, clock() - start, tol)


def _kind(correctors: Any, patches: Any, tol: Any) -> Kind:
    if patches is not None:
        require_rule(patches)
    if correctors is None:
        correctors = (
            patches.default_correctors() if patches is not None and tol is None else "superlocal"
        )
    if not (isinstance(correctors, str) and correctors in KINDS):
        raise InputError(
            f"correctors is {correctors!r}. Give one of {list(KINDS)}, or leave it out."
        )
    return KINDS[correctors]


def solve(problem: Problem, h: float | None = None, tol: float = 0.05) -> Solution:
    """A multiscale solution within `tol` of the fine one in energy; `u.space` is for reuse."""
    tol = as_tolerance(tol)
    return multiscale_space(discretize(problem, h), tol=tol).solve()
