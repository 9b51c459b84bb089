"""One sample of a family, from a new θ to a flux, against the quickest fine solve for that θ."""

import numpy as np

import meshfree_pum as pum
from harness import ACROSS, UNIT_SQUARE, data_folder, header, row, spe10, timed, warm_up
from meshfree_pum.analyses.effective import Sample

SIGMA, SAMPLES = 0.5, 20


def cases(data):
    """A name, the fine space, the hats, and the options of the build."""
    arc = pum.Problem(UNIT_SQUARE, pum.gallery.arc().coefficient, 0.0, ACROSS)
    fine, hats = pum.discretize(arc, 1 / 256, "grid"), pum.Hats(UNIT_SQUARE.mesh((5, 6)))
    yield "Arc", fine, hats, {}
    yield "Arc", fine, hats, {"tol": 0.01}
    block = spe10(data, slice(20, 52), slice(48), slice(32))
    fine, hats = pum.discretize(block, backend="grid"), pum.Hats(block.domain.mesh((2, 3, 2)))
    for tol in (0.05, 0.01):
        yield "SPE10, 32 × 48 × 32", fine, hats, {"tol": tol}


def fine_times(family, theta):
    """Seconds for the member's own fine space, and for multigrid to 1% on the scaled raster."""
    direct = timed(lambda: family(theta).fine.solve().flux("ymin"), 3)[0]
    fine = family(theta).fine
    box, shape = fine.problem.domain, fine.mesh.shape
    centres = fine.operator.cells.centroids
    values = fine.operator.material.reshape(*shape, *fine.operator.material.shape[1:])
    assert np.array_equal(np.lexsort(centres.T[::-1]), np.arange(len(centres)))
    iterated, value = timed(
        lambda: Sample(pum.Raster(values, box), 0.01).conductivity(1, "grid"), 3
    )
    sides = box.upper - box.lower
    assert np.isclose(value * sides.prod() / sides[1] ** 2, fine.solve().flux("ymin"), rtol=0.01)
    return direct, iterated


def main():
    data = data_folder(__doc__)
    warm_up()
    header(
        "Problem", "tol", "Hats", "Functions", "Set-up, s", "A sample, ms", "fine.solve, ms",
        "Effective conductivity, ms", "Ratio", "Flux error", "Energy error", "Break-even",
    )  # fmt: skip
    for name, fine, hats, options in cases(data):

        def prepare(fine=fine, hats=hats, options=options):
            family = pum.multiscale_space(fine, progress=False, **options).parametrized(hats)
            family(np.ones(family.size)).solve().flux("ymin")
            return family

        setup, family = timed(prepare)
        thetas = np.random.default_rng(0).lognormal(0, SIGMA, (SAMPLES, family.size))

        def samples(family=family, thetas=thetas):
            return np.array([family(theta).solve().flux("ymin") for theta in thetas])

        seconds, flows = timed(samples, 5)
        slow, fast = fine_times(family, thetas[0]), seconds / SAMPLES
        exact = [family(theta).fine.solve() for theta in thetas]
        errors = abs(flows / [u.flux("ymin") for u in exact] - 1)
        energy = [family(theta).solve().estimate() for theta in thetas[:5]]
        row(
            name, options.get("tol", ""), family.size, family(thetas[0]).dim, setup, 1e3 * fast,
            *(round(1e3 * each) for each in slow), round(min(slow) / fast),
            f"mean {errors.mean():.2%}, worst {errors.max():.2%}", np.mean(energy),
            round(setup / (min(slow) - fast)),
        )  # fmt: skip


if __name__ == "__main__":
    main()
