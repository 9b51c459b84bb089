"""`meshfree-pum effective`."""

from argparse import Namespace

import numpy as np
from scipy import ndimage

from meshfree_pum.analyses import effective_conductivity
from meshfree_pum.cli.inputs import is_mesh, load_raster
from meshfree_pum.cli.report import Report
from meshfree_pum.errors import InputError
from meshfree_pum.problem import Raster, hole_pixels


def run(args: Namespace, report: Report) -> None:
    """Print the effective conductivity along each axis."""
    if is_mesh(args.file):
        raise InputError(
            f"effective needs a raster, but {args.file} is a mesh. For a mesh, 'meshfree-pum "
            "solve' gives the flux between two of its boundaries."
        )
    raster = load_raster(args, report)
    with report.stage("solve", "Solving along each axis"):
        conductivity = effective_conductivity(raster, tol=args.tol)
    left_out = _island_pixels(raster)
    report.keep(conductivity=conductivity, left_out=left_out, tol=args.tol)
    for axis, value, islands in zip("xyz", conductivity, left_out, strict=False):
        notes = ["no path across"] * bool(value == 0)
        notes += [f"{islands:,} cell{'s' * (islands > 1)} in islands left out"] * (islands > 0)
        report.add(f"Along {axis}", f"{value:.6g}" + f" ({'; '.join(notes)})" * bool(notes))
    verdict = "NOT MET" if report.warnings else "met"
    report.add("Tolerance", f"{args.tol:g} {verdict}, apart from the mesh's own error")
    report.add_times()


def _island_pixels(raster: Raster) -> list[int]:
    """For each axis, the number of solid pixels with no path to either of its two faces."""
    holes = hole_pixels(raster)
    if holes is None:
        return [0] * raster.box.dim
    labels = ndimage.label(~holes)[0]
    return [
        int(np.sum(~holes & ~np.isin(labels, np.unique(labels.take([0, -1], axis)))))
        for axis in range(labels.ndim)
    ]
