"""One thread's time from a problem to the Galerkin matrix, against the error that it buys."""

import numpy as np
from threadpoolctl import threadpool_limits

import meshfree_pum as pum
from harness import header, row, timed, warm_up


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
    """(name, problem, h, backend, a function that makes the PU1, other options)."""
    flat, solid = pum.gallery.arc(), arc_3d()
    for n, size, kind in ((17, 37, "classical"), (17, 37, "superlocal"), (12, 21, "superlocal")):
        options = {"patches": pum.Nearest(size), "correctors": kind}
        name = f"256², grid, {n}² points, `Nearest({size})`, {kind}"
        yield name, flat, 1 / 256, "grid", lambda n=n: lattice(flat, n), options
    yield "256², every default", flat, 1 / 256, "skfem", lambda: None, {}
    yield "32³, grid, every other default", solid, 1 / 32, "grid", lambda: None, {}


def main():
    warm_up()
    header("Setting", "Functions", "Patch share", "Energy error", "Time, s")
    for name, problem, h, backend, partition, options in cases():

        def build(problem=problem, h=h, backend=backend, partition=partition, options=options):
            fine = pum.discretize(problem, h, backend)
            return pum.multiscale_space(fine, partition(), workers=1, progress=False, **options)

        with threadpool_limits(1):
            seconds, space = timed(build, 5)
        error = space.solve().errors(space.fine.solve()).energy
        row(name, space.dim, f"{space.patch_share:.1%}", error, seconds)


if __name__ == "__main__":
    main()
