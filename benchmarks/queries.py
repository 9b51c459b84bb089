"""Queries on the arc problem at h = 1/256 with 289 points, against the factorised fine space."""

import tempfile
from pathlib import Path

import numpy as np

import meshfree_pum as pum
from harness import header, row, shepard, side_by_side, timed, warm_up


def heat_step(space, steps):
    """The difference of two runs with the same step, in which the factorisation cancels."""
    dt = 1e-3
    short, long = (
        timed(lambda n=n: pum.heat(space, [0, n * dt], dt=dt), 3)[0] for n in (steps, 3 * steps)
    )
    return (long - short) / (2 * steps)


def well_queries(count):
    """Pairs of wells, each with ten probes at least 0.15 (two and a half spacings) from both."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        wells, probes = rng.random((2, 2)), rng.random((100, 2))
        away = np.linalg.norm(probes[:, None] - wells, axis=2).min(axis=1) > 0.15
        yield wells, probes[away][:10]


def main():
    warm_up()
    problem = pum.gallery.arc()
    fine, pu1 = pum.discretize(problem, 1 / 256), shepard(problem, 289)

    def build(coefficient=None, workers=None):
        changed = pum.Problem(problem.domain, coefficient, problem.source) if coefficient else None
        on = pum.discretize(changed, 1 / 256) if changed else fine
        return pum.multiscale_space(on, pu1, workers=workers, progress=False)

    built, space = timed(build, 3)
    factorised = timed(fine.solve)[0]
    print(f"{space}\nBuild {built:.3g} s; first fine solve {factorised:.3g} s")
    header("Work", "Fine, s", "Multiscale, s", "Ratio", "Error", "Break-even")

    def report(name, slow, fast, error, extra=0.0):
        row(name, slow, fast, round(slow / fast), error, round((built + extra) / (slow - fast)))

    mass = timed(lambda: space.mass)[0]
    error = pum.heat(space, [0, 0.2])[-1].errors(pum.heat(fine, [0, 0.2])[-1]).l2
    report("One heat step", heat_step(fine, 20), heat_step(space, 5000), f"{error:.2%}", mass)

    queries = list(well_queries(200))

    def readings(on):
        return np.array([on.solve(pum.Wells(wells, [1, -1]))(probes) for wells, probes in queries])

    exact, ours = readings(fine), readings(space)
    slow, fast = side_by_side([lambda: readings(fine), lambda: readings(space)], 9)
    errors = abs(ours - exact).max(axis=1) / np.ptp(exact, axis=1)
    spread = f"median {np.median(errors):.1%}, worst {errors.max():.1%}, "
    spread += f"{np.sum(errors > 0.05)} of {len(errors)} over 5%"
    report("A pair of wells at ten probes", slow / len(queries), fast / len(queries), spread)

    def smooth(x):
        return np.cos(np.pi * x[:, 0])

    slow, fast = side_by_side(
        [lambda: fine.solve(smooth).values, lambda: space.solve(smooth).values], 9
    )
    error = space.solve(smooth).errors(fine.solve(smooth)).energy
    row("A source function, all nodal values", slow, fast, slow / fast, f"{error:.1%}", "")

    slow, (exact, _) = timed(lambda: pum.eigenpairs(fine, 11))
    first, (ours, _) = timed(lambda: pum.eigenpairs(space, 11))  # with the space's test
    error = f"{(ours[1:] / exact[1:] - 1).max():.1%}"
    report("Ten eigenvalues, first call", slow, first, error, mass)
    report("The same, later", slow, timed(lambda: pum.eigenpairs(space, 11), 5)[0], error, mass)

    header("Work", "Fresh build, s", "This, s", "Ratio")
    for workers in (1, 2):
        old = build(workers=workers)
        for centre in ([0.5, 0.5], [0.2, 0.3]):

            def changed(x, centre=centre):
                return np.where(
                    np.linalg.norm(x - centre, axis=1) < 0.02, 5.0, problem.coefficient(x)
                )

            fresh, update = side_by_side(
                [lambda c=changed, w=workers: build(c, w), lambda c=changed, o=old: o.updated(c)], 5
            )
            row(f"`updated` at {centre}, workers={workers}", fresh, update, fresh / update)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "arc.pum")
        space.save(path)
        fresh, load = side_by_side([lambda: build(problem.coefficient), lambda: pum.load(path)], 5)
        row(f"`load` ({path.stat().st_size / 1e6:.0f} MB), workers=2", fresh, load, fresh / load)


if __name__ == "__main__":
    main()
