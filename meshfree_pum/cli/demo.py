"""`meshfree-pum demo`."""

from argparse import Namespace

import numpy as np
from matplotlib.patches import Rectangle

from meshfree_pum import gallery, plot
from meshfree_pum.arrays import Floats
from meshfree_pum.cli import partitions
from meshfree_pum.cli.ahead import compiling_ahead
from meshfree_pum.cli.outputs import check_outputs, new_figure, write_figure
from meshfree_pum.cli.report import Report
from meshfree_pum.fine import Solution, discretize
from meshfree_pum.space import multiscale_space


def run(args: Namespace, report: Report) -> None:
    """Solve the arc problem on a cloud of points, and compare with the fine solution."""
    check_outputs([], plot=args.plot)
    with compiling_ahead(args.workers):
        _show(args, report)


def _show(args: Namespace, report: Report) -> None:
    report.add("Problem", "a rough coefficient on the unit square, cut by an insulating arc")
    with report.stage("assemble"):
        fine = discretize(gallery.arc(), h=1 / args.cells)
    report.add("Fine space", f"{fine.dim:,} nodes (h = 1/{args.cells})", nodes=fine.dim)
    with report.stage("build", "Building the multiscale space"):
        points = partitions.cloud(fine, args.points)
        space = multiscale_space(fine, partitions.shepard(fine, points), workers=args.workers)
    report.add_space(space, f"on {len(points):,} points")
    with report.stage("solve"):
        u = space.solve()
    with report.stage("fine solve"):
        reference = fine.solve()
    errors = u.errors(reference)
    report.add(
        "Error",
        f"energy {errors.energy:.3g}, H1 {errors.h1:.3g}, L2 {errors.l2:.3g}, relative to the "
        "fine solution",
        errors={"energy": errors.energy, "h1": errors.h1, "l2": errors.l2},
    )
    report.add_times()
    _draw(u, points, errors.energy, args.plot)
    report.add("Wrote", args.plot, written=[args.plot])


def _draw(u: Solution, points: Floats, error: float, path: str) -> None:
    figure = new_figure(10, 8.6)
    axes = figure.subplots(2, 2).ravel()
    # A function beside the arc shows best how the corrector fits it to the coefficient.
    j = int(np.linalg.norm(points - (0.36, 0.64), axis=1).argmin())
    plot.coefficient(u.space, axes[0]).set_title("Coefficient")
    plot.partition(u.space, axes[1]).set_title(f"Shepard functions on {len(points)} points")
    plot.basis_function(u.space, j, axes[2], resolution=1200)
    reach = 3 / np.sqrt(len(points))
    low, high = np.clip([points[j] - reach, points[j] + reach], 0, 1)
    axes[2].plot(*points.T, "o", color="0.15", markersize=3)
    axes[2].set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes[2].set_title("A corrected basis function, in the box above")
    for ax in axes[:2]:
        ax.add_patch(Rectangle(tuple(low), *(high - low), fill=False, color="crimson", lw=1.5))
    plot.solution(u, axes[3]).set_title(f"Solution (energy error {100 * error:.2g}%)")
    for ax in axes:
        ax.set(xlabel="", ylabel="", xticks=[], yticks=[])
    write_figure(figure, path)
