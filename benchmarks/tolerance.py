"""multiscale_space(fine, tol=...) on the hard problems, and Polynomials on an unseen source."""

import warnings
from itertools import product

import numpy as np

import meshfree_pum as pum
from harness import data_folder, hard_problems, header, row, shepard, warm_up


def smooth_sources(box):
    """Five products of cosines, each with mean zero."""
    waves = [(1, 0, 0), (0, 1, 0), (1, 1, 1), (2, 1, 0), (1, 3, 0)]

    def source(wave):
        numbers = np.pi * np.array(wave[: box.dim]) / (box.upper - box.lower)
        return lambda x: np.cos((x - box.lower) * numbers).prod(axis=1)

    return [source(wave) for wave in waves]


def worst_other_source(space, **options):
    """The largest error of the sources' own effect, which boundary data would otherwise hide."""
    fine, sources = space.fine, smooth_sources(space.fine.problem.domain)
    exact, ours = fine.solve_many([0.0, *sources]), space.solve_many([0.0, *sources], **options)

    def energy(values):
        return values @ (fine.stiffness @ values)

    effects = [[u.values - us[0].values for u in us[1:]] for us in (ours, exact)]
    return max(float(np.sqrt(energy(u - v) / energy(v))) for u, v in zip(*effects, strict=True))


def tolerances(data):
    header(
        "Problem", "tol", "Error", "Functions", "Cells in a patch", "Patch share", "Time, s",
        "Other sources, corrected", "Not corrected",
    )  # fmt: skip
    for name, fine in hard_problems(data):
        reference = fine.solve()
        for tol in (0.01, 1e-4, 1e-6) if fine.mesh.dim == 2 else (0.01,):
            space = pum.multiscale_space(fine, tol=tol, progress=False)
            patches = space.galerkin.problem.patches
            row(
                name, tol, space.solve().errors(reference).energy, space.dim,
                round(patches.nnz / patches.shape[0]), f"{space.patch_share:.0%}", space.build_time,
                worst_other_source(space, source_correctors=True), worst_other_source(space),
            )  # fmt: skip


def polynomials():
    """100 Shepard points on the arc, patches of 19 cells, and no source corrector."""

    def unseen(x):
        return np.cos(3 * np.pi * x[:, 0]) * np.cos(np.pi * x[:, 1])

    fine = pum.discretize(pum.gallery.arc(), 1 / 256)
    pu1, reference = shepard(fine.problem, 100), fine.solve(unseen)
    exact = pum.eigenpairs(fine, 11)[0][1:]
    header("Degree", "Correctors", "Functions", "Patch share", "Error", "Worst of ten eigenvalues")
    for degree, kind in product(range(3), ("classical", "superlocal")):
        space = pum.multiscale_space(
            fine, pu1, patches=pum.Nearest(19), interpolation=pum.Polynomials(degree),
            correctors=kind, progress=False,
        )  # fmt: skip
        with warnings.catch_warnings(action="ignore", category=pum.AccuracyWarning):
            worst = max(pum.eigenpairs(space, 11)[0][1:] / exact - 1)
        error = space.solve(unseen).errors(reference).energy
        row(degree, kind, space.dim, f"{space.patch_share:.0%}", error, f"{worst:.2%}")


def main():
    data = data_folder(__doc__)
    warm_up()
    tolerances(data)
    polynomials()


if __name__ == "__main__":
    main()
