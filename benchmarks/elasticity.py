"""Elastic composites under their own weight: tolerances, and queries against the fine space."""

import numpy as np

import meshfree_pum as pum
from harness import UNIT_SQUARE, data_folder, header, row, side_by_side, timed, warm_up

CLAMPED = {"xmin": pum.Dirichlet(0)}


def composites(data):
    """Triples of a name, a fine space and a tolerance."""
    for contrast in (20.0, 1e4):
        phases = {85: 1.0, 170: contrast, 255: 1.0}
        image = pum.read_raster(data / "images" / "three_phase_518.tiff", phases=phases)
        problem = pum.Elasticity(UNIT_SQUARE, image.values[:256, -256:], 0.3, (0, -1), CLAMPED)
        yield f"Image, contrast {contrast:g}", pum.discretize(problem), 0.01
    # Graphite in iron, in GPa.
    iron = pum.read_raster(data / "volumes" / "ggg40_100.raw", shape=(100,) * 3).values
    young = np.where(iron[:32, -32:, :32] == 87, 39.7, 210.0)
    problem = pum.Elasticity(pum.Box([0] * 3, [1] * 3), young, 0.3, (0, 0, -1), CLAMPED)
    yield "Cast iron, 32³", pum.discretize(problem, backend="grid"), 0.02


def point_loads(count):
    """A unit force in any direction, and ten probes at least 0.15 from it."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        point, angle, probes = rng.random((1, 2)), rng.uniform(0, 2 * np.pi), rng.random((100, 2))
        away = np.linalg.norm(probes - point, axis=1) > 0.15
        yield point, [[np.cos(angle), np.sin(angle)]], probes[away][:10]


def queries(name, space):
    """Rows of the second table. The break-even counts the build, less the fine factorisation."""
    fine, loads = space.fine, list(point_loads(40))
    fresh = pum.discretize(fine.problem)
    invested = space.build_time - timed(fresh.solve)[0]

    def readings(on):
        return np.array([on.solve(pum.Wells(x, force))(probes) for x, force, probes in loads])

    exact, ours = readings(fine), readings(space)
    slow, fast = side_by_side([lambda: readings(fine), lambda: readings(space)], 3) / len(loads)
    errors = abs(ours - exact).max(axis=(1, 2)) / abs(exact).max(axis=(1, 2))
    spread = f"median {np.median(errors):.2%}, worst {errors.max():.2%}"
    even = np.ceil(invested / (slow - fast))
    yield name, "A point load at ten probes", slow, fast, round(slow / fast), spread, int(even)

    # The first call also makes the mass matrix, reduces the pencil and sets up the space's test.
    first = timed(lambda: pum.eigenpairs(space, 10))[0]
    (slow, (exact, _)), (fast, (ours, _)) = (
        timed(lambda on=on: pum.eigenpairs(on, 10), 5) for on in (fine, space)
    )
    worst = f"worst {(ours / exact - 1).max():.2%}"
    even = np.ceil((invested + first - fast) / (slow - fast))
    yield name, "Ten vibration modes", slow, fast, round(slow / fast), worst, int(even)
    yield name, "The same, first call", slow, first, slow / first, worst, ""


def main(data):
    warm_up()
    header("Body", "Unknowns", "tol", "Error", "Functions", "Patch share", "Build, s")
    later = []
    for name, fine, tol in composites(data):
        space = pum.multiscale_space(fine, tol=tol, progress=False)
        error, size = space.solve().errors(fine.solve()).energy, space.dim / fine.dim
        functions, share = f"{space.dim:,} ({size:.1%})", f"{space.patch_share:.0%}"
        row(name, f"{fine.dim:,}", tol, error, functions, share, space.build_time)
        later += queries(name, space) if fine.mesh.dim == 2 else []
    header("Body", "Work", "Fine, s", "Multiscale, s", "Ratio", "Error", "Break-even")
    for cells in later:
        row(*cells)


if __name__ == "__main__":
    main(data_folder(__doc__))
