"""Spaces for whole volumes on two workers: time, the process's peak memory, and a query.

    python benchmarks/volumes.py [WORD ...]

Only cases whose names hold one of the WORDs are run. Each runs in a process of its own, and so does
PyAMG beside it. The whole electrode needs 12 GiB.
"""

import sys
from pathlib import Path

import numpy as np
import psutil

import meshfree_pum as pum
from harness import (
    ACROSS,
    cg_to_error,
    cg_until,
    header,
    in_new_process,
    peak_gib,
    row,
    spe10,
    timed,
    warm_up,
)
from meshfree_pum.correctors.schedule import Schedule

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def flow(name, **options):
    raster = pum.read_raster(DATA / "volumes" / name, **options)
    return pum.Problem(raster.box, raster, 0.0, ACROSS)


def electrode(side):
    return flow("electrode.tiff", phases={"0": 1.0, "1-255": 0.0}, crop=",".join([f"0:{side}"] * 3))


# The problem, its backend, the tolerance, and whether wells are timed against PyAMG.
CASES = {
    "Cast iron, 100³": (
        lambda: flow("ggg40_100.raw", shape=(100,) * 3, phases={87: 129.0, 182: 80.4}),
        "grid",
        0.05,
        False,
    ),
    "All of SPE10": (lambda: spe10(DATA), "grid", 0.02, True),
    "Electrode, 64³": (lambda: electrode(64), "fv", 0.05, False),
    "Electrode, 128³": (lambda: electrode(128), "fv", 0.05, False),
    "Electrode, 256³": (lambda: electrode(256), "fv", 0.05, True),
}


def queries(fine, count):
    """Pairs of wells, each with ten probes, at random cells."""
    centroids = fine.operator.cells.centroids
    places = centroids[np.random.default_rng(0).integers(len(centroids), size=(count, 12))]
    return [(pum.Wells(x[:2], [1, -1]), x[2:]) for x in places]


def build(name):
    warm_up()
    problem, backend, tol, with_wells = CASES[name]
    forecasts, guard = [], Schedule.require_memory

    def watched(schedule):
        forecasts.append((psutil.Process().memory_info().rss + schedule.peak_bytes) / 2**30)
        guard(schedule)

    Schedule.require_memory = watched
    seconds, space = timed(
        lambda: pum.multiscale_space(
            pum.discretize(problem(), backend=backend), tol=tol, workers=2, progress=False
        )
    )
    error, basis = space.solve().estimate(), space.galerkin.basis.nbytes / 2**30
    figures = [space.fine.dim, space.dim, f"{space.patch_share:.1%}", error, seconds]
    row(name, *figures, basis, peak_gib(), max(forecasts))
    asked = queries(space.fine, 5 * with_wells)
    answers = [timed(lambda q=q: space.solve(q[0])(q[1]), 3) for q in asked]
    # Only the wells' own effect counts. The flow across the volume is far larger.
    rises = [u - space.solve()(q[1]) for q, (_, u) in zip(asked, answers, strict=True)]
    return seconds, [(spent, rise) for (spent, _), rise in zip(answers, rises, strict=True)]


def against_pyamg(name, built, answers):
    """Smoothed aggregation with CG, stopped as soon as its probes are as right as ours."""
    import pyamg
    from scipy import sparse

    fine = pum.discretize(CASES[name][0](), backend=CASES[name][1])
    free = ~fine.operator.fixed
    matrix = sparse.csr_matrix(fine.stiffness[free][:, free])
    matrix.eliminate_zeros()
    setup, levels = timed(lambda: pyamg.smoothed_aggregation_solver(matrix))
    cycle, own = levels.aspreconditioner(), fine.solve()
    load = (fine.system.balanced_load() - fine.stiffness @ fine.system.lift)[free]
    size = fine.operator.energy(own.values, 1.0) ** 0.5
    solve = cg_to_error(matrix, cycle, load, own.values[free], CASES[name][2], size)[1]
    errors, ratios = [], []
    for (wells, probes), (seconds, ours) in zip(queries(fine, len(answers)), answers, strict=True):
        exact = fine.solve(wells) - own
        rise = exact(probes)
        errors.append(abs(ours - rise).max() / np.ptp(rise))
        nodes, weights = fine.operator.cells.probe(probes)

        def close(x, nodes=nodes, weights=weights, rise=rise):
            values = np.zeros(fine.dim)
            values[free] = x
            return abs((values[nodes] * weights).sum(axis=1) - rise).max() <= errors[-1] * np.ptp(
                rise
            )

        load = fine.system.source_load(wells)[free]
        ratios.append(cg_until(matrix, cycle, load, close)[1] / seconds)
    query = np.median([seconds for seconds, _ in answers])
    spread = f"median {np.median(errors):.1%}, worst {max(errors):.1%}"
    return name, setup, solve, built / (setup + solve), query, spread, np.median(ratios)


def main(*words):
    names = "Nodes", "Functions", "Patch share", "Estimate", "Time, s"
    header("Volume", *names, "Basis, GiB", "Peak, GiB", "Forecast, GiB")
    results = {
        name: in_new_process(build, name)
        for name in CASES
        if not words or any(word in name for word in words)
    }
    names = "PyAMG set-up, s", "Its solve, s", "Build over both", "Our query, s"
    header("Volume", *names, "Its error at the probes", "PyAMG over ours")
    for name, (seconds, answers) in results.items():
        if answers:
            row(*in_new_process(against_pyamg, name, seconds, answers))


if __name__ == "__main__":
    main(*sys.argv[1:])
