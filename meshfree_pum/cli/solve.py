"""`meshfree-pum solve`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from meshfree_pum import plot
from meshfree_pum.cli import partitions
from meshfree_pum.cli.inputs import load_fine, no_path
from meshfree_pum.cli.outputs import check_outputs, new_figure, write_figure
from meshfree_pum.cli.report import Report
from meshfree_pum.cli.scheduler import connected
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace, Solution
from meshfree_pum.partitions import PU1
from meshfree_pum.space import defaults, multiscale_space


def run(args: Namespace, report: Report) -> None:
    """Solve the problem on a file, and write what was asked for."""
    for option in ("pu", "points", "save", "scheduler"):
        if args.fine and getattr(args, option) is not None:
            raise InputError(f"--{option} is for a multiscale space, and --fine builds none.")
    if args.pu == "hats" and isinstance(args.points, Path):
        raise InputError("Hat functions sit on a regular grid. Give --points a number.")
    outputs = {"out": args.out, "plot": args.plot, "save": args.save}
    check_outputs([args.file, args.points], **outputs)
    with connected(args.scheduler) as client:
        _solve(args, report, client, [path for path in outputs.values() if path])


def _solve(args: Namespace, report: Report, client: Any, written: list[str]) -> None:
    fine = load_fine(args, report)
    if args.fine:
        with report.stage("solve", "Solving on the fine space"):
            u = fine.solve()
    else:
        u = _multiscale(fine, args, report, client)

    low, high = np.min(u.values), np.max(u.values)
    report.add("Solution", _range(low, high), solution_range=[low, high])
    # With no path and nothing fed in, a computed flux is only rounding, of either sign.
    still = no_path(fine) and not args.source and not any(value for _, value in args.flux)
    fluxes = {str(where): 0.0 if still else u.flux(where) for where in fine.problem.boundary}
    report.keep(fluxes=fluxes)
    for where, flux in fluxes.items():
        text = f"{flux:+.6g} on {where} ({'in' if flux > 0 else 'out'})"
        report.add("Flux", text if flux else f"0 on {where}")
    _estimate(u, args, report)

    if written:
        with report.stage("write"):
            _write(u, args)
        report.add("Wrote", ", ".join(written))
    report.keep(written=written)
    report.add_times()


def _range(low: float, high: float) -> str:
    """Both ends, with the digits to show three of their difference, unless that is rounding."""
    share = (high - low) / (max(abs(low), abs(high)) or 1.0)
    digits = int(np.clip(3 - np.floor(np.log10(share)), 6, 15)) if share > 1e-14 else 6
    return f"{low:.{digits}g} to {high:.{digits}g}"


def _multiscale(fine: FineSpace, args: Namespace, report: Report, client: Any) -> Solution:
    pu1: PU1 | None = None
    with report.stage("build"):
        if args.pu == "hats":
            pu1 = partitions.hats(fine, args.points or defaults.point_count(fine))
        elif args.points is None:
            pu1 = defaults.partition(fine) if args.pu else None
        else:
            pu1 = partitions.shepard(fine, partitions.cloud(fine, args.points, args.decimal))
    with report.stage("build", "Building the multiscale space"):
        space = multiscale_space(
            fine,
            pu1,
            tol=args.tol,
            workers=args.workers,
            executor=client,
            keep_on_workers=client is not None,
        )
    kind = "meshfree, fitted to the coefficient" if pu1 is None else args.pu or "shepard"
    report.add_space(space, f"({kind})")
    with report.stage("solve"):
        return space.solve()


def _estimate(u: Solution, args: Namespace, report: Report) -> None:
    with report.stage("estimate"):
        estimate = u.estimate()
    met = bool(estimate <= args.tol)
    text = f"estimated {estimate:.2g} in energy, "
    text += "apart from the mesh's own" if args.fine else "relative to the fine solution"
    text += f"; tolerance {args.tol:g} {'met' if met else 'NOT MET'}"
    report.add("Error", text, estimated_error=estimate, tol=args.tol, tolerance_met=met)
    if not met and not report.warnings:
        remedy = "Lower the contrast" if args.fine else "Use more --points, or --fine"
        report.warn(f"The estimated error {estimate:.2g} is over {args.tol:g}. {remedy}.")


def _write(u: Solution, args: Namespace) -> None:
    if args.save:
        u.space.save(args.save)
    if args.out:
        u.write(args.out)
    if args.plot:
        figure = new_figure(15, 4.5)
        left, middle, right = figure.subplots(1, 3)
        plot.coefficient(u.space, left, plane=args.plane)
        plot.solution(u, middle, plane=args.plane)
        plot.flux(u, right, plane=args.plane)
        write_figure(figure, args.plot)
