"""One thread's time from a problem to the Galerkin matrix, against the error that it buys."""

import numpy as np
from threadpoolctl import threadpool_limits

import meshfree_pum as pum
from harness import header, row, shepard, timed, warm_up


def arc_3d():
    """The arc coefficient on slanted planes of the unit cube, with the source x − ½."""
    arc = pum.gallery.arc().coefficient

    def coefficient(x):
        return arc(np.column_stack([x[:, 0], 0.7 * x[:, 1] + 0.3 * x[:, 2]]))

    return pum.Problem(pum.Box([0] * 3, [1] * 3), coefficient, lambda x: x[:, 0] - 0.5)


def lattice(problem, n):
    """Shepard functions on n points a side, in the middles of equal boxes."""
    d = problem.domain.dim
    points = (np.indices((n,) * d).reshape(d, -1).T + 0.5) / n
    return pum.Shepard.covering(problem.domain, points)


def cases():
    """(name, problem, h, backend, a function that makes the PU1, the patch rule)."""
    flat, solid = pum.gallery.arc(), arc_3d()
    for n, size in ((16, 25), (17, 37)):
        name, rule = f"256², grid, {n}² lattice, Nearest({size})", pum.Nearest(size)
        yield name, flat, 1 / 256, "grid", lambda n=n: lattice(flat, n), rule
    yield "256², every default", flat, 1 / 256, "skfem", lambda: None, None
    yield "256², point_cloud of 289", flat, 1 / 256, "skfem", lambda: shepard(flat, 289), None
    name = "32³, grid, 8³ lattice, Layers(1)"
    yield name, solid, 1 / 32, "grid", lambda: lattice(solid, 8), pum.Layers(1)
    yield "32³, every default", solid, 1 / 32, "skfem", lambda: None, None


def main():
    warm_up()
    header("Setting", "Functions", "Patch share", "Energy error", "Time, s")
    for name, problem, h, backend, partition, rule in cases():

        def build(problem=problem, h=h, backend=backend, partition=partition, rule=rule):
            fine = pum.discretize(problem, h, backend)
            return pum.multiscale_space(fine, partition(), patches=rule, workers=1, progress=False)

        with threadpool_limits(1):
            seconds, space = timed(build, 5)
        error = space.solve().errors(space.fine.solve()).energy
        row(name, space.dim, f"{space.patch_share:.1%}", error, seconds)


if __name__ == "__main__":
    main()
