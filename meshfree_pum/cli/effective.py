"""`meshfree-pum effective`."""

import math
from argparse import Namespace

import numpy as np

from meshfree_pum.analyses.effective import Progress, Sample
from meshfree_pum.analyses.effective.reservoir import DeckSample, voxels_of
from meshfree_pum.analyses.effective.voxels import pieces, touching
from meshfree_pum.cli.inputs import is_mesh, load_cells
from meshfree_pum.cli.report import Report
from meshfree_pum.errors import InputError
from meshfree_pum.fine import find_backend
from meshfree_pum.problem import Deck, Raster

_BOUNDS = {"fv": "a lower bound, by finite volumes", "grid": "an upper bound, by finite elements"}
_FAR_APART = 2.0
Figures = dict[str, list[float]]  # for each backend, along each axis that was asked for


def run(args: Namespace, report: Report) -> None:
    """Print the effective conductivity along each axis, between its bounds."""
    if is_mesh(args.file):
        raise InputError(
            f"effective needs a raster, but {args.file} is a mesh. For a mesh, 'meshfree-pum "
            "solve' gives the flux between two of its boundaries."
        )
    if args.backend not in (None, *_BOUNDS):
        find_backend(args.backend)
    raster = load_cells(args, report)
    axes = _axes(args.axis, raster.box.dim)
    if isinstance(raster, Deck):
        _of_deck(raster, axes, args, report)
        return
    with report.stage("solve", "Solving along each axis"):
        sample = Sample(raster, args.tol, args.refine, Progress(show=True))
        backends = [args.backend or "grid"]
        if args.backend is None and not sample.full_tensor:
            backends.insert(0, "fv")
        figures = {name: [sample.conductivity(axis, name) for axis in axes] for name in backends}
    _add_figures(report, axes, figures, _island_pixels(raster, axes))
    _add_tortuosity(report, raster, axes, figures)
    _add_verdict(report, args.tol)
    if len(figures) == 2:
        _caution_if_far_apart(report, axes, figures, args.refine)


def _of_deck(deck: Deck, axes: list[int], args: Namespace, report: Report) -> None:
    """The two-point figure alone. On cells that are not voxels it is no bound."""
    if args.refine > 1:
        voxels_of(deck, "--refine")
    with report.stage("solve", "Solving along each axis"):
        sample = DeckSample(deck, args.tol, Progress(show=True))
        values = [sample.conductivity(axis, args.backend or "fv") for axis in axes]
    method = "finite volumes on the deck's own connections"
    _add_figures(report, axes, {method: values}, [sample.island_cells(a) for a in axes], method)
    report.keep(porosity=None, tortuosity=None, tortuosity_lower=None, tortuosity_upper=None)
    _add_verdict(report, args.tol)


def _add_verdict(report: Report, tol: float) -> None:
    verdict = "NOT MET" if report.warnings else "met"
    text = f"{tol:g} {verdict}, apart from the mesh's own error"
    report.add("Tolerance", text, tol=tol, tolerance_met=not report.warnings)
    report.add_times()


def _axes(names: list[str] | None, dim: int) -> list[int]:
    axes = ["xyz".index(name) for name in dict.fromkeys(names or "xyz"[:dim])]
    if max(axes) >= dim:
        raise InputError(
            f"--axis {'xyz'[max(axes)]} was given, but the raster is {dim}D. Its axes are: "
            f"{', '.join('xyz'[:dim])}."
        )
    return axes


def _add_figures(
    report: Report,
    axes: list[int],
    figures: Figures,
    left_out: list[int],
    method: str | None = None,
) -> None:
    *others, last = figures
    report.keep(
        axes=["xyz"[axis] for axis in axes],
        conductivity=figures[last],
        lower=figures.get("fv"),
        upper=figures.get("grid"),
        left_out=left_out,
    )
    both = "from a lower bound, by finite volumes, to an upper bound, by finite elements"
    report.add("Method", both if others else _BOUNDS.get(last, method or f"the backend {last}"))
    for axis, islands, *values in zip(axes, left_out, *figures.values(), strict=True):
        notes = ["no path across"] * (max(values) == 0)
        notes += [f"{islands:,} cell{'s' * (islands > 1)} in islands left out"] * (islands > 0)
        text = _span(values, 6) + f" ({'; '.join(notes)})" * bool(notes)
        report.add(f"Along {'xyz'[axis]}", text)


def _add_tortuosity(report: Report, raster: Raster, axes: list[int], figures: Figures) -> None:
    """For one conducting phase: its share ε, and the factor τ in k_effective = k ε / τ."""
    phase, conducting = raster.values.max(), np.count_nonzero(raster.values)
    if raster.values.ndim > raster.box.dim + 1 or np.sum(raster.values == phase) < conducting:
        report.keep(porosity=None, tortuosity=None, tortuosity_lower=None, tortuosity_upper=None)
        return
    porosity = conducting / raster.values.size
    factors = {
        name: [porosity * phase / value if value else math.inf for value in values]
        for name, values in reversed(figures.items())
    }
    report.add("Porosity", f"{porosity:.4g}", porosity=porosity)
    parts = [
        f"{_span(values, 4)} along {'xyz'[axis]}"
        for axis, *values in zip(axes, *factors.values(), strict=True)
    ]
    report.add(
        "Tortuosity",
        ", ".join(parts),
        tortuosity=next(iter(factors.values())),
        tortuosity_lower=factors.get("grid"),
        tortuosity_upper=factors.get("fv"),
    )


def _caution_if_far_apart(report: Report, axes: list[int], figures: Figures, refine: int) -> None:
    parts = [
        f"{_span([lower, upper], 3)} along {'xyz'[axis]}"
        for axis, lower, upper in zip(axes, figures["fv"], figures["grid"], strict=True)
        if upper > _FAR_APART * lower
    ]
    if parts:
        report.caution(
            f"The bounds are more than a factor of two apart: {', '.join(parts)}. The flow passes "
            "through features of a voxel or two, such as corners where good conductors meet. "
            f"--refine {2 * refine} narrows the bounds; a smaller --tol does not."
        )


def _span(values: list[float], digits: int) -> str:
    """As in "1.5 to 2", or one number where both read the same."""
    return " to ".join(dict.fromkeys(f"{value:.{digits}g}" for value in values))


def _island_pixels(raster: Raster, axes: list[int]) -> list[int]:
    """For each axis, the number of solid pixels with no path to either of its two faces."""
    labels = pieces(raster)
    sizes = np.bincount(labels.ravel())
    return [int(sizes[1:][~np.logical_or(*touching(labels, axis))[1:]].sum()) for axis in axes]
