"""`meshfree-pum compare`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from meshfree_pum import plot
from meshfree_pum.cli import partitions
from meshfree_pum.cli.inputs import load_fine
from meshfree_pum.cli.outputs import check_outputs, new_figure, write_figure
from meshfree_pum.cli.report import Report
from meshfree_pum.fine import FineSpace, Solution, discretize
from meshfree_pum.geometry import Box
from meshfree_pum.partitions import PU1, sample
from meshfree_pum.problem import Dirichlet, Problem
from meshfree_pum.runtime import clock
from meshfree_pum.space import defaults, multiscale_space

_COLUMNS = "{:<14}{:>9}{:>13}{:>14}{:>10}{:>10}"


def run(args: Namespace, report: Report) -> None:
    """Build spaces of hat and Shepard functions of like sizes, and measure both exactly."""
    check_outputs([args.file, *(args.points or [])], plot=args.plot)
    fine = load_fine(args, report)
    usual = defaults.point_count(fine)
    sizes = args.points or sorted({max(usual // k, 2**fine.mesh.dim) for k in (4, 2, 1)})
    pairs = [_pair(fine, size, args) for size in sizes]
    with report.stage("fine solve", "Solving on the fine space"):
        reference = fine.solve()

    with report.stage("warm-up", "Loading the kernels"):
        _warm_up(fine.mesh.dim, args.workers)

    report.add("", "")
    titles = ("interpolation", "functions", "patch share", "energy error", "L2 error", "build")
    report.add("partition", _COLUMNS.format(*titles))
    rows: list[dict[str, Any]] = []
    last: dict[str, Solution] = {}
    for pair in pairs:
        for name, pu1 in pair.items():
            start = clock()
            with report.stage("build"):
                space = multiscale_space(fine, pu1, workers=args.workers)
            seconds = clock() - start
            last[name] = space.solve()
            errors = last[name].errors(reference)
            operator = type(space.interpolation).__name__
            figures = {
                "interpolation": operator,
                "dim": space.dim,
                "patch_share": space.patch_share,
                "seconds": seconds,
            }
            rows.append({"partition": name, "energy": errors.energy, "l2": errors.l2} | figures)
            cells = f"{space.patch_share:.1%}", f"{errors.energy:.3g}", f"{errors.l2:.3g}"
            report.add(name, _COLUMNS.format(operator, space.dim, *cells, f"{seconds:.2f} s"))
    report.add("", "", rows=rows)
    too_coarse = any(row["patch_share"] > 0.99 or row["dim"] >= fine.dim for row in rows)
    report.keep(too_coarse=too_coarse)
    if too_coarse:
        report.add(
            "Note",
            "Where patches cover the whole domain, or the functions are as many as the fine nodes, "
            "the errors may be mere rounding and do not rank the partitions. Refine the mesh with "
            "--h, and give more --points.",
        )
    _draw(rows, last, reference, args)
    report.add("Wrote", args.plot, written=[args.plot])
    report.add_times()


def _warm_up(dim: int, workers: int | None) -> None:
    """Build two tiny spaces, so that the table's first times do not include compiling."""
    box = Box(np.zeros(dim), np.ones(dim))
    tiny = discretize(Problem(box, 1.0, 1.0, {"all": Dirichlet(0.0)}), 1 / 8, "grid")
    for pu1 in (partitions.hats(tiny, 2**dim), partitions.shepard(tiny, partitions.cloud(tiny, 2))):
        multiscale_space(tiny, pu1, workers=workers)


def _pair(fine: FineSpace, size: int | Path, args: Namespace) -> dict[str, PU1]:
    """A grid cannot have every number of vertices, so a generated cloud follows the grid's."""
    if isinstance(size, Path):
        points = partitions.cloud(fine, size, args.decimal)
        hats = partitions.hats(fine, len(points))
    else:
        hats = partitions.hats(fine, size)
        points = partitions.cloud(fine, sample(fine, hats, None).pu1.shape[1])
    return {"hats": hats, "shepard": partitions.shepard(fine, points)}


def _draw(
    rows: list[dict[str, Any]], last: dict[str, Solution], reference: Solution, args: Namespace
) -> None:
    figure = new_figure(15, 8.5)
    axes = figure.subplots(2, 3)
    plot.coefficient(reference.space, axes[0, 0], plane=args.plane)
    peak = max(np.abs(u.values - reference.values).max() for u in last.values()) or 1.0
    scale: dict[str, Any] = {"vmin": -peak, "vmax": peak} if reference.space.mesh.dim > 1 else {}
    for column, (name, u) in enumerate(last.items(), 1):
        plot.partition(u.space, axes[0, column], plane=args.plane)
        ax = plot.error(u, reference, axes[1, column], plane=args.plane, **scale)
        ax.set_title(f"{ax.get_title()}: {name}, {u.space.dim} functions")
        curve = sorted((row["dim"], row["energy"]) for row in rows if row["partition"] == name)
        axes[1, 0].plot(*zip(*curve, strict=True), "o-", label=name)
    # Without the share, a small space would seem to win for nothing.
    ticks = np.mean([[(row["dim"], row["patch_share"]) for row in rows[i::2]] for i in (0, 1)], 0)
    axes[1, 0].set_xticks(ticks[:, 0], [f"{dim:.0f}\n{share:.0%}" for dim, share in ticks])
    axes[1, 0].set(xlabel="functions, and patch share", ylabel="relative energy error")
    axes[1, 0].set_title("Error against size")
    axes[1, 0].set_yscale("log" if all(row["energy"] > 0 for row in rows) else "linear")
    axes[1, 0].legend()
    write_figure(figure, args.plot)
